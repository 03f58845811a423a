"""The report: one HTML page that needs no network, and its tables. It reads results only, never an agent file."""

import base64
from importlib.resources import files
from itertools import cycle
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from maint_envs.display.maps import policy_title
from maint_envs.display.text import notes_by_name
from maint_envs.reports import figures, statistics, text_tables
from maint_envs.reports.map_figures import map_figure
from maint_envs.reports.ownership import write_own
from maint_envs.reports.standings import (
    COLUMNS,
    Result,
    Standing,
    gap_range,
    gaps_by_agent,
    overall_rows,
    span,
    spread_rows,
    standings,
    unfinished_rows,
    worst_rows,
)
from maint_envs.reports.suite_ranking import suite_sections

Curve = list[tuple[int, float]]

_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7b3294", "#8c6d31"]


def write_report(results: list[Result], folder: Path) -> list[Path]:
    """The files follow from the results alone, so those of an earlier report are replaced."""
    everywhere = standings(results)
    agents = dict.fromkeys(agent for standing in everywhere for agent in standing.agents)
    colours = dict(zip(agents, cycle(_COLOURS), strict=False))
    overview = []
    if len(everywhere) > 1 and gaps_by_agent(everywhere):
        overview = _overview(everywhere, colours)
    template = jinja2.Template(files("maint_envs.reports").joinpath("page.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        suites=suite_sections(results),
        unfinished=unfinished_rows(results),
        spread=spread_rows(results),
        worst=worst_rows(results),
        overall=overall_rows(everywhere),
        overview=[_image(figure) for figure in overview],
        environments=[_environment(standing, colours) for standing in everywhere],
        versions=next((result["versions"] for result in results if "versions" in result), {}),
    )
    contents = {
        "report.html": page.encode(),
        "report.md": text_tables.markdown(results).encode(),
        "report.csv": text_tables.csv(results).encode(),
        "report.tex": text_tables.latex(results).encode(),
    }
    if overview:
        contents["report.png"] = figures.image_bytes(overview[0])
    return write_own(folder, contents)


def _image(figure: Figure) -> dict[str, str]:
    return {"text": figure.get_suptitle(), "data": base64.b64encode(figures.image_bytes(figure)).decode()}


def _overview(everywhere: list[Standing], colours: dict[str, str]) -> list[Figure]:
    gaps = gaps_by_agent(everywhere)
    thresholds = np.geomspace(figures.LEAST_GAP, 1, 151)
    rules = {each.name: [min(each.heuristic_gaps.values())] for each in everywhere if each.heuristic_gaps}
    profiles = {agent: statistics.profile(list(by_env.values()), thresholds) for agent, by_env in gaps.items()}
    return [
        figures.overview_figure({"best heuristic": rules} | gaps, colours),
        figures.profile_figure(thresholds, profiles, colours),
    ]


def _environment(standing: Standing, colours: dict[str, str]) -> dict[str, object]:
    curves: dict[str, list[Curve]] = {}
    notes: dict[str, list[str]] = {}
    for agent, runs in standing.agents.items():
        if standing.gaps(agent):
            curves[agent] = [run["curve"] for run in runs]
        notes[agent] = [note for run in runs for note in run["notes"]]
    for name, score in standing.reference["heuristics"].items():
        if score.get("trap"):
            notes[name] = score["notes"]

    optimum = standing.reference.get("optimum") or {}
    maps = [(policy_title(optimum.get("exact", False)), standing.reference.get("policy_map"))]
    explanations = []
    for agent in standing.agents:
        run = standing.median_run(agent)
        title = f"{agent}, seed {run['seed']}"
        maps.append((title, run.get("policy_map")))
        if "gap_map" in run:
            explanations.append(_explanation(title, run))
    all_maps = [policy_map for _, policy_map in maps if policy_map]
    return {
        "name": standing.name,
        "optimum": standing.optimum_text(),
        "rows": [COLUMNS, *standing.rows()],
        "notes": notes_by_name(notes),
        "curves": [_image(_curves_figure(standing, curves, colours))] if curves else [],
        "maps": [_image(map_figure(policy_map, title, all_maps)) for title, policy_map in maps if policy_map],
        "explanations": explanations,
    }


def _curves_figure(standing: Standing, curves: dict[str, list[Curve]], colours: dict[str, str]) -> Figure:
    scores = standing.reference["heuristics"].items()
    heuristics = {name: float(score["gap"]) for name, score in scores if score["gap"] is not None}
    label = "gap" if standing.reference["optimum"]["exact"] else "gap to the solver's policy"
    return figures.curves_figure(curves, heuristics, colours, label)


def _explanation(title: str, run: Result) -> dict[str, object]:
    image = None
    if run["mistakes"]:
        image = _image(map_figure(run["gap_map"], f"{title}: where the gap arises"))
    return {"title": f"{title}: gap {span(gap_range(run))}", "image": image, "mistakes": run["mistakes"][:5]}

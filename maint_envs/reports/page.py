"""The report: one HTML page that needs no network, and its tables. It reads results only, never an agent file."""

import base64
from importlib.resources import files
from itertools import cycle
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from maint_envs.reports import figures, statistics, text_tables
from maint_envs.reports.map_figures import map_figure
from maint_envs.reports.ownership import write_own
from maint_envs.reports.standings import (
    COLUMNS,
    Result,
    Standing,
    gaps_by_agent,
    overall_rows,
    percent,
    spread_rows,
    standings,
    unfinished_rows,
    worst_rows,
)

REPORT_FILES = ("report.html", "report.md", "report.csv", "report.tex", "report.png")
_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7b3294", "#8c6d31"]


def write_report(results: list[Result], folder: Path) -> list[Path]:
    """The files follow from the results alone, so those of an earlier report are replaced."""
    everywhere = standings(results)
    agents = dict.fromkeys(agent for standing in everywhere for agent in standing.agents)
    colours = dict(zip(agents, cycle(_COLOURS), strict=False))
    overview = _overview(everywhere, colours) if len(everywhere) > 1 and gaps_by_agent(everywhere) else []
    template = jinja2.Template(files("maint_envs.reports").joinpath("page.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        unfinished=unfinished_rows(results),
        spread=spread_rows(results),
        worst=worst_rows(results),
        overall=overall_rows(everywhere),
        overview=[_image(figure) for figure in overview],
        environments=[_environment(standing, colours) for standing in everywhere],
        versions=next((result["versions"] for result in results if "versions" in result), {}),
    )
    tables = text_tables.markdown(results), text_tables.csv(results), text_tables.latex(results)
    contents = [*(text.encode() for text in (page, *tables)), *map(figures.image_bytes, overview[:1])]
    return write_own(folder, dict(zip(REPORT_FILES, contents, strict=False)))


def _image(figure: Figure) -> dict[str, str]:
    return {"text": figure.get_suptitle(), "data": base64.b64encode(figures.image_bytes(figure)).decode()}


def _overview(everywhere: list[Standing], colours: dict[str, str]) -> list[Figure]:
    gaps, thresholds = gaps_by_agent(everywhere), np.geomspace(figures.LEAST_GAP, 1, 151)
    rules = {each.name: [min(each.heuristic_gaps.values())] for each in everywhere if each.heuristic_gaps}
    profiles = {agent: statistics.profile(list(by_env.values()), thresholds) for agent, by_env in gaps.items()}
    return [
        figures.overview_figure({"best heuristic": rules} | gaps, colours),
        figures.profile_figure(thresholds, profiles, colours),
    ]


def _environment(standing: Standing, colours: dict[str, str]) -> dict[str, object]:
    curves = {agent: [run["curve"] for run in runs] for agent, runs in standing.agents.items() if standing.gaps(agent)}
    shown = {agent: standing.median_run(agent) for agent in standing.agents}
    titles = {agent: f"{agent}, seed {run['seed']}" for agent, run in shown.items()}
    drawn = [("optimal policy", standing.reference), *((titles[agent], run) for agent, run in shown.items())]
    maps = [(title, source["policy_map"]) for title, source in drawn if source.get("policy_map")]
    return {
        "name": standing.name,
        "optimum": standing.optimum_text(),
        "rows": [COLUMNS, *standing.rows()],
        "notes": sorted(
            {f"{agent}: {note}" for agent, runs in standing.agents.items() for r in runs for note in r["notes"]}
        ),
        "curves": [_image(figures.curves_figure(curves, standing.heuristic_gaps, colours))] if curves else [],
        "maps": [_image(map_figure(each, title, [other for _, other in maps])) for title, each in maps],
        "explanations": [
            {
                "title": f"{titles[agent]}: gap {percent(run['gap'])}",
                "image": _image(map_figure(run["gap_map"], f"{titles[agent]}: where the gap arises"))
                if run["mistakes"]
                else None,
                "mistakes": run["mistakes"][:5],
            }
            for agent, run in shown.items()
            if "gap_map" in run
        ],
    }

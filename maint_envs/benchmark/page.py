"""The report: one HTML page that needs no network, its tables and its figures. It never reads an agent file."""

import base64
import re
from importlib.resources import files
from itertools import cycle
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from maint_envs.benchmark.figures import (
    LEAST_GAP,
    cost_curves_figure,
    curves_figure,
    gap_limits,
    map_figure,
    overview_figure,
    profile_figure,
)
from maint_envs.benchmark.folders import folder_name
from maint_envs.benchmark.own_files import write_own
from maint_envs.benchmark.standings import (
    Result,
    Standing,
    cost_and_interval,
    gap_range,
    gaps_by_agent,
    overall_rows,
    profile,
    span,
    spread_rows,
    standings,
    unfinished_rows,
    worst_rows,
)
from maint_envs.benchmark.tables import csv, curves_csv, latex, markdown, stored_outcomes, suite_sections
from maint_envs.core.display import notes_by_name
from maint_envs.core.figures import image_bytes
from maint_envs.core.views import policy_title

FIGURES = "report-figures"
_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7b3294", "#8c6d31", "#999999"]


class _Gallery:
    """Takes each figure of the page, and keeps it as a PDF too."""

    def __init__(self, everywhere: list[Standing]) -> None:
        own = [agent for standing in everywhere for agent in standing.agents]
        stored = [agent for standing in everywhere for agent in stored_outcomes(standing)]
        self.colours = dict(zip(dict.fromkeys(own + stored), cycle(_COLOURS), strict=False))
        self.files: dict[str, bytes] = {}

    def image(self, figure: Figure, *words: str) -> dict[str, str]:
        """Return what the page needs. The words make up the file's name."""
        stem = "-".join(map(folder_name, words))
        while f"{FIGURES}/{stem}.pdf".casefold() in map(str.casefold, self.files):
            stem += "_"
        self.files[f"{FIGURES}/{stem}.pdf"] = image_bytes(figure, "pdf")
        return {"text": figure.get_suptitle(), "data": base64.b64encode(image_bytes(figure)).decode()}


def write_report(results: list[Result], folder: Path) -> list[Path]:
    """Write the report. Its files follow from the results alone, so those of an earlier report are replaced."""
    everywhere = standings(results)
    gallery = _Gallery(everywhere)
    overview = []
    if len(everywhere) > 1 and gaps_by_agent(everywhere):
        overview = _overview(everywhere, gallery)
    template = jinja2.Template(files("maint_envs.benchmark").joinpath("page.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        words=re.compile("(?<=[a-z])(?=[A-Z])").split,  # a long id may break between those
        suites=suite_sections(results),
        unfinished=unfinished_rows(results),
        spread=spread_rows(results),
        worst=worst_rows(results),
        overall=overall_rows(everywhere),
        overview=overview,
        environments=[_environment(standing, gallery) for standing in everywhere],
        versions=next((result["versions"] for result in results if "versions" in result), {}),
    )
    contents = {
        "report.html": page.encode(),
        "report.md": markdown(results).encode(),
        "report.csv": csv(results).encode(),
        "report-curves.csv": curves_csv(results).encode(),
        "report.tex": latex(results).encode(),
    }
    if overview:
        contents["report.png"] = base64.b64decode(overview[0]["data"])
    return write_own(folder, contents | gallery.files)


def _overview(everywhere: list[Standing], gallery: _Gallery) -> list[dict[str, str]]:
    gaps = gaps_by_agent(everywhere)
    own = set(gaps)
    for standing in everywhere:
        for agent, outcomes in stored_outcomes(standing).items():
            gaps.setdefault(agent, {})[standing.name] = [(each.gap, each.highest_gap) for each in outcomes]
    rules = {each.name: [min(each.heuristic_gaps.values())] for each in everywhere if each.heuristic_gaps}
    tops = [top for by_env in gaps.values() for seeds in by_env.values() for _, top in seeds]
    thresholds = np.geomspace(*gap_limits(tops), 151)
    profiles = {agent: profile(list(by_env.values()), thresholds.clip(LEAST_GAP)) for agent, by_env in gaps.items()}
    return [
        gallery.image(overview_figure({"best heuristic": rules} | gaps, gallery.colours), "gaps"),
        gallery.image(profile_figure(thresholds, profiles, gallery.colours, gaps.keys() - own), "profile"),
    ]


def _environment(standing: Standing, gallery: _Gallery) -> dict[str, object]:
    notes = {agent: [note for run in runs for note in run["notes"]] for agent, runs in standing.agents.items()}
    for name, score in standing.reference["heuristics"].items():
        if score.get("trap"):
            notes[name] = score["notes"]

    optimum = standing.reference.get("optimum") or {}
    maps = [("solver", policy_title(optimum.get("exact", False)), standing.reference.get("policy_map"))]
    explanations = []
    for agent in standing.agents:
        run = standing.median_run(agent)
        title = f"{agent}, seed {run['seed']}"
        maps.append((agent, title, run.get("policy_map")))
        if "gap_map" in run:
            image = None
            if run["mistakes"]:
                figure = map_figure(run["gap_map"], f"{title}: where the gap arises")
                image = gallery.image(figure, standing.name, "gap", agent)
            heading = f"{title}: gap {span(gap_range(run))}"
            explanations.append({"title": heading, "image": image, "mistakes": run["mistakes"][:5]})

    all_maps = [policy_map for _, _, policy_map in maps if policy_map]
    return {
        "name": standing.name,
        "caption": standing.caption(),
        "rows": standing.rows(),
        "notes": notes_by_name(notes),
        "curves": gallery.image(_curves_figure(standing, gallery.colours), standing.name, "curves"),
        "maps": [
            gallery.image(map_figure(policy_map, title, all_maps), standing.name, "policy", whose)
            for whose, title, policy_map in maps
            if policy_map
        ],
        "explanations": explanations,
    }


def _curves_figure(standing: Standing, colours: dict[str, str]) -> Figure:
    scores = standing.reference["heuristics"]
    if not standing.has_gaps:
        costs = {agent: [standing.cost_curve(run) for run in runs] for agent, runs in standing.agents.items()}
        best = standing.best_heuristic
        return cost_curves_figure(costs, best, cost_and_interval(scores[best]), colours)

    curves = {agent: [run["curve"] for run in runs] for agent, runs in standing.agents.items()}
    heuristics = {name: float(score["gap"]) for name, score in scores.items()}
    label = "gap" if standing.reference["optimum"]["exact"] else "gap to the solver's policy"
    stored = {
        agent: [(each.model_steps, each.gap) for each in outcomes]
        for agent, outcomes in stored_outcomes(standing).items()
    }
    return curves_figure(curves, heuristics, colours, label, stored)

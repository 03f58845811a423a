"""The report: one HTML page that needs no network, and its tables. It reads results only, never an agent file."""

import base64
import hashlib
import json
import os
import warnings
from importlib.resources import files
from itertools import cycle
from pathlib import Path

import jinja2
import numpy as np
from filelock import FileLock
from matplotlib.figure import Figure

from maint_envs.benchmark.figures import LEAST_GAP, curves_figure, map_figure, overview_figure, profile_figure
from maint_envs.benchmark.standings import (
    COLUMNS,
    Result,
    Standing,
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
from maint_envs.benchmark.tables import csv, latex, markdown, suite_sections
from maint_envs.core.display import notes_by_name
from maint_envs.core.figures import image_bytes
from maint_envs.core.files import check_version, json_text, write_file
from maint_envs.core.views import policy_title

# Writing a report's files without replacing any that it did not write, or that someone has edited since.


LEDGER = ".report.json"
FORMAT_VERSION = 1
# How the files of the first release begin, which kept no ledger.
_FIRST_RELEASE = {
    "report.md": b"# Optimality gaps\n\nAn agent's gap is the median over its seeds.\n",
    "report.csv": b"environment,policy,seed,status,gap,cost,optimum,method,steps,seconds,gap_low,gap_high\n",
    "report.tex": b"\\begin{table}\n\\centering\\small\n\\caption{",
    "report.html": b"<!doctype html>",
}


def write_own(folder: Path, contents: dict[str, bytes]) -> list[Path]:
    """Write the report's files. Where a name is taken by another's file, the report's gets a number."""
    with FileLock(folder / ".report.lock"):  # `report` may be run while a benchmark ends
        return _write_own(folder, contents)


def _write_own(folder: Path, contents: dict[str, bytes]) -> list[Path]:
    ledger = _read_ledger(folder)
    paths = [_free_path(folder / name, ledger) for name in contents]
    # The ledger goes first and keeps the old digests, so that after a crash either version is known.
    digests = dict(ledger or {})
    for path, content in zip(paths, contents.values(), strict=True):
        digests[path.name] = [_digest(content)]
        if path.exists():
            digests[path.name].append(_digest(path.read_bytes()))
    write_file(folder / LEDGER, json_text({"format_version": FORMAT_VERSION, "files": digests}), overwrite=True)

    for path, (name, content) in zip(paths, contents.items(), strict=True):
        if path.name != name:
            warnings.warn(f"{folder / name} is not the report's own, and is kept; see {path.name}", stacklevel=2)
        write_file(path, content, overwrite=True)
    return paths


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_ledger(folder: Path) -> dict[str, list[str]] | None:
    try:
        document = json.loads((folder / LEDGER).read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    check_version(document.get("format_version"), FORMAT_VERSION, folder / LEDGER)
    return document["files"]


def _free_path(path: Path, ledger: dict[str, list[str]] | None) -> Path:
    candidate = path
    number = 1
    while os.path.lexists(candidate) and not _is_own(candidate, ledger):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def _is_own(path: Path, ledger: dict[str, list[str]] | None) -> bool:
    if not path.is_file() or path.is_symlink():
        return False
    if ledger is None:
        return _is_of_first_release(path)
    return _digest(path.read_bytes()) in ledger.get(path.name, ())


def _is_of_first_release(path: Path) -> bool:
    content = path.read_bytes()
    if path.name == "report.png":  # the page holds the same picture
        page = path.with_name("report.html")
        return bool(content) and page.is_file() and base64.b64encode(content) in page.read_bytes()
    beginning = _FIRST_RELEASE.get(path.name)
    if beginning is None or not content.lstrip().lower().startswith(beginning.lower()):
        return False
    if path.suffix == ".html" and b"<h1>Optimality gaps</h1>" not in content:
        return False
    return path.suffix == ".csv" or b"scored by" in content or b"what happened" in content


# The page


Curve = list[tuple[int, float]]

_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7b3294", "#8c6d31"]


def write_report(results: list[Result], folder: Path) -> list[Path]:
    """Write the report. Its files follow from the results alone, so those of an earlier report are replaced."""
    everywhere = standings(results)
    agents = dict.fromkeys(agent for standing in everywhere for agent in standing.agents)
    colours = dict(zip(agents, cycle(_COLOURS), strict=False))
    overview = []
    if len(everywhere) > 1 and gaps_by_agent(everywhere):
        overview = _overview(everywhere, colours)
    template = jinja2.Template(files("maint_envs.benchmark").joinpath("page.html").read_text("utf-8"), autoescape=True)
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
        "report.md": markdown(results).encode(),
        "report.csv": csv(results).encode(),
        "report.tex": latex(results).encode(),
    }
    if overview:
        contents["report.png"] = image_bytes(overview[0])
    return write_own(folder, contents)


def _image(figure: Figure) -> dict[str, str]:
    return {"text": figure.get_suptitle(), "data": base64.b64encode(image_bytes(figure)).decode()}


def _overview(everywhere: list[Standing], colours: dict[str, str]) -> list[Figure]:
    gaps = gaps_by_agent(everywhere)
    thresholds = np.geomspace(LEAST_GAP, 1, 151)
    rules = {each.name: [min(each.heuristic_gaps.values())] for each in everywhere if each.heuristic_gaps}
    profiles = {agent: profile(list(by_env.values()), thresholds) for agent, by_env in gaps.items()}
    return [
        overview_figure({"best heuristic": rules} | gaps, colours),
        profile_figure(thresholds, profiles, colours),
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
    return curves_figure(curves, heuristics, colours, label)


def _explanation(title: str, run: Result) -> dict[str, object]:
    image = None
    if run["mistakes"]:
        image = _image(map_figure(run["gap_map"], f"{title}: where the gap arises"))
    return {"title": f"{title}: gap {span(gap_range(run))}", "image": image, "mistakes": run["mistakes"][:5]}

"""Running an experiment into a folder, resumably. Only this process writes there, and each file whole."""

import hashlib
import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from maint_envs.core.types import Document
from maint_envs.experiments.runs import RESULT, Run, is_finished, read_json, store
from maint_envs.experiments.workers import on_cluster, on_this_machine
from maint_envs.formats.files import check_writable, json_text, write_file

FORMAT_VERSION = 1
MANIFEST = "experiment.json"
_OBJECTIVE = ("discount", "reward_rate")
_STATUSES = ("finished", "failed", "not finished")
_RESERVED_ON_WINDOWS = r"con|prn|aux|nul|com\d|lpt\d"


def run_benchmark(runs: list[Run], folder: Path, workers: int | None = None, scheduler: str | None = None) -> int:
    """Carry out the runs that are not finished yet, failed ones included, and return how many those were."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another benchmark is running in {folder}") from None
    with lock:
        runs, places = _claim(folder, runs)
        left = [run for run in runs if not is_finished(folder / places[run.key])]
        if left:
            results = on_cluster(left, scheduler) if scheduler else on_this_machine(left, workers)
            for run, files in tqdm(results, "runs", len(runs), initial=len(runs) - len(left), unit="run", disable=None):
                store(folder / places[run.key], files)
    return len(left)


def read_results(folder: Path) -> list[Document]:
    """Every run under a folder, once however many copies there are, with those that are planned but not finished."""
    found: dict[Path, Document] = {}
    for manifest in sorted(folder.rglob(MANIFEST)):
        for place, run in read_json(manifest, FORMAT_VERSION)["runs"].items():
            found[manifest.parent / place / RESULT] = run | {"status": "not finished"}
    found |= {path: read_json(path) for path in sorted(folder.rglob(RESULT))}
    if not found:
        raise ValueError(f"{folder} holds no {RESULT}; name a folder that `train` or `benchmark` wrote")
    distinct: dict[str, Document] = {}
    for result in found.values():
        key = json.dumps(_identity(result), sort_keys=True)
        if key not in distinct or _STATUSES.index(result["status"]) < _STATUSES.index(distinct[key]["status"]):
            distinct[key] = result
    return list(distinct.values())


def _place(run: Run) -> str:
    return f"{folder_name(run.env)}/{folder_name(run.agent)}/seed-{run.seed}"


def folder_name(name: str) -> str:
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    usable = safe == name and not re.fullmatch(_RESERVED_ON_WINDOWS, name, re.IGNORECASE)
    return name if usable else f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _claim(folder: Path, runs: list[Run]) -> tuple[list[Run], dict[tuple[str, str, int], str]]:
    """Add the runs to the folder's plan, unless they contradict it; return them as it has them, and their places."""
    if not (folder / MANIFEST).exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise FileExistsError(f"{folder} holds other files; choose a new or empty folder")
    made = read_json(folder / MANIFEST, FORMAT_VERSION)["runs"] if (folder / MANIFEST).exists() else {}
    places = {(run["env"], run["agent"], run["seed"]): place for place, run in made.items()}
    by_env = {run["env"].casefold(): run for run in made.values()}
    by_pair = {(run["env"].casefold(), run["agent"].casefold()): run for run in made.values()}
    planned, runs = (
        dict(made),
        [_as_stored(run, by_pair.get((run.env.casefold(), run.agent.casefold()))) for run in runs],
    )
    for run in runs:
        asked = _identity(run.record())
        earlier = by_pair.get((run.env.casefold(), run.agent.casefold()))
        if earlier is None and (same_env := by_env.get(run.env.casefold())):
            earlier = asked | {name: same_env[name] for name in ("env", "model")}
        if earlier and (difference := _difference(earlier, asked)):
            raise ValueError(
                f"{folder} was made with other settings ({run.env}, {run.agent} had {difference}); "
                "choose another folder, or another name in an experiment file"
            )
        planned.setdefault(places.setdefault(run.key, _place(run)), asked | {"given": list(run.given)})
    if planned != made:
        write_file(folder / MANIFEST, json_text({"format_version": FORMAT_VERSION, "runs": planned}, indent=1), True)
    return runs, places


def _as_stored(run: Run, earlier: Document | None) -> Run:
    """The same command goes on with the settings that the folder began with, whatever the rule gives today."""
    if earlier is None or earlier["algo"] != run.algo or not set(earlier.get("given", ())) <= set(run.given):
        return run
    stored, now = earlier["settings"], json.loads(json_text(run.settings))
    if stored == now or any(stored.get(name) != now.get(name) for name in (*run.given, *_OBJECTIVE)):
        return run
    differing = ", ".join(f"{name}={value}" for name, value in stored.items() if now.get(name) != value)
    warnings.warn(
        f"{run.agent} on {run.env} keeps the folder's settings" + f": {differing}" * bool(differing), stacklevel=2
    )
    return replace(run, settings=stored)


def _identity(record: Document) -> Document:
    """What makes a run the one it is, with its model as a digest."""
    found = {name: record[name] for name in ("format_version", "env", "agent", "model", "algo", "settings", "seed")}
    if isinstance(found["model"], dict):
        found["model"] = hashlib.sha256(json_text(found["model"]).encode()).hexdigest()
    return json.loads(json_text(found))


def _difference(made: Document, asked: Document) -> str | None:
    before, now = (
        {**side, **side["settings"], "settings": None, "seed": None, "given": None} for side in (made, asked)
    )
    key = next((key for key in before | now if before.get(key) != now.get(key)), None)
    return key and ("other model parameters" if key == "model" else f"{key}={before.get(key)!r}, not {now.get(key)!r}")

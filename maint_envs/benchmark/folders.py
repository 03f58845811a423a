"""Running an experiment into a folder, resumably. Only this process writes there, and each file whole."""

import hashlib
import json
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from maint_envs.agents.storage import RESULT, has_first_kind_of_digest, read_json
from maint_envs.benchmark.runs import Run, RunKey, is_finished, reference_of, store
from maint_envs.benchmark.workers import on_cluster, on_this_machine
from maint_envs.core.files import check_writable, json_text, write_file
from maint_envs.core.types import Document
from maint_envs.migrations import DELETED_SETTING

# experiment.json: the runs that belong in a benchmark's folder, each under its *place*, which is its subfolder.


FORMAT_VERSION = 1
MANIFEST = "experiment.json"
_OBJECTIVE = ("discount", "reward_rate")
_IDENTITY = ("format_version", "env", "agent", "model", "algo", "settings", "seed")
_RESERVED_ON_WINDOWS = r"con|prn|aux|nul|com\d|lpt\d"


def read_manifest(folder: Path) -> dict[str, Document]:
    return read_json(folder / MANIFEST, FORMAT_VERSION)["runs"]


def add_to_manifest(folder: Path, runs: list[Run]) -> tuple[list[Run], dict[RunKey, str]]:
    """Add the runs to the folder's plan, unless they contradict it; return them as it has them, and their places."""
    if (folder / MANIFEST).exists():
        stored = read_manifest(folder)
    elif any(not path.name.startswith(".") for path in folder.iterdir()):
        raise FileExistsError(f"{folder} holds other files; choose a new or empty folder")
    else:
        stored = {}
    places = {(record["env"], record["agent"], record["seed"]): place for place, record in stored.items()}
    # Names that differ only in case would share a folder on some systems.
    by_env = {record["env"].casefold(): record for record in stored.values()}
    by_pair = {(record["env"].casefold(), record["agent"].casefold()): record for record in stored.values()}

    planned = dict(stored)
    accepted = []
    for run in runs:
        same_pair = by_pair.get((run.env.casefold(), run.agent.casefold()))
        if same_pair is not None:
            run = _with_stored_settings(run, same_pair)
        same_env = by_env.get(run.env.casefold())
        if same_env is not None and has_first_kind_of_digest(same_env) and _gives_the_stored_costs(run, folder, stored):
            run = replace(run, code=same_env["code"])
        asked = identity(run.record())
        difference = _contradiction(asked, same_pair, same_env)
        if difference:
            raise ValueError(
                f"{folder} was made with other settings ({run.env}, {run.agent} had {difference}); "
                "choose another folder, or another name in an experiment file"
            )
        place = places.setdefault(run.key, f"{folder_name(run.env)}/{folder_name(run.agent)}/seed-{run.seed}")
        if place not in stored and any((folder / place).glob("*")):
            raise FileExistsError(f"{folder / place} holds other files; move them, or choose another folder")
        planned.setdefault(place, asked | {"given": list(run.given)})
        accepted.append(run)

    if planned != stored:
        text = json_text({"format_version": FORMAT_VERSION, "runs": planned}, indent=1)
        write_file(folder / MANIFEST, text, overwrite=True)
    return accepted, places


def folder_name(name: str) -> str:
    """Return the name itself if every system takes it, and otherwise a safe one that is still its own."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    if safe == name and not re.fullmatch(_RESERVED_ON_WINDOWS, name, re.IGNORECASE):
        return name
    return f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def identity(record: Document) -> Document:
    """Return what makes a run the one it is, with its model as a digest."""
    found = {name: record[name] for name in _IDENTITY}
    found |= {name: record[name] for name in ("code", "suite") if name in record}
    if isinstance(found["model"], dict):
        found["model"] = hashlib.sha256(json_text(found["model"]).encode()).hexdigest()
    return json.loads(json_text(found))


def _gives_the_stored_costs(run: Run, folder: Path, stored: dict[str, Document]) -> bool:
    """Return whether the optimum and the heuristics cost what they did in the first finished run on this model."""
    for place, record in stored.items():
        if record["env"] == run.env and is_finished(folder / place):
            before = _costs_in(read_json(folder / place / RESULT)["reference"])
            now = _costs_in(reference_of(run.model, record["settings"].get("discount")))
            return before.keys() == now.keys() and all(math.isclose(before[name], now[name]) for name in now)
    return True


def _costs_in(reference: Document) -> dict[str, float]:
    scores = reference["heuristics"] | {"the optimum": reference.get("optimum")}
    return {name: score["cost"] for name, score in scores.items() if score}


def _with_stored_settings(run: Run, earlier: Document) -> Run:
    """Keep the settings that the folder began with, whatever the rule gives today, so that the same command goes on."""
    if earlier["algo"] != run.algo or not set(earlier.get("given", ())) <= {*run.given, DELETED_SETTING}:
        return run
    stored = earlier["settings"]
    today = json.loads(json_text(run.settings))
    asks_for_another = any(stored.get(name) != today.get(name) for name in (*run.given, *_OBJECTIVE))
    if stored == today or asks_for_another:
        return run

    message = f"{run.agent} on {run.env} keeps the folder's settings"
    differing = [f"{name}={value}" for name, value in stored.items() if today.get(name) != value]
    if differing:
        message += ": " + ", ".join(differing)
    warnings.warn(message, stacklevel=2)
    return replace(run, settings=stored)


def _contradiction(asked: Document, same_pair: Document | None, same_env: Document | None) -> str | None:
    """Return the first thing in which a run differs from stored ones with its names. Seeds may differ."""
    if same_pair is not None:
        earlier = same_pair
    elif same_env is not None:
        earlier = asked | {"env": same_env["env"], "model": same_env["model"], "code": same_env.get("code")}
    else:
        return None

    before = _compared_entries(earlier)
    now = _compared_entries(asked)
    for name in before | now:
        if before.get(name) != now.get(name):
            if name == "model":
                return "other model parameters"
            if name == "code":
                return "other code in its model"
            return f"{name}={before.get(name)!r}, not {now.get(name)!r}"
    return None


def _compared_entries(record: Document) -> Document:
    entries = record | record["settings"]
    return {
        name: value for name, value in entries.items() if name not in ("settings", "seed", "given", DELETED_SETTING)
    }


# Keeping two commands from writing one folder.


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and hold its lock. The system frees the lock however the process ends."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another command is running in {folder}; wait for it, or choose another --out") from None
    with lock:
        yield


def refuse_folder_of_benchmark(folder: Path) -> None:
    """Refuse a benchmark's own folder, and those that it has planned for its runs."""
    folder = folder.resolve()
    for above in (folder, *folder.parents[2:3]):  # a run lies three levels down
        if (above / MANIFEST).is_file() and folder in (above, *(above / place for place in read_manifest(above))):
            raise ValueError(f"{folder} belongs to the benchmark in {above}; choose another --out")


# Running and reading


_BEST_STATUS_FIRST = ("finished", "failed", "not finished")


def run_benchmark(runs: list[Run], folder: Path, workers: int | None = None, scheduler: str | None = None) -> int:
    """Carry out the runs that are not finished yet, failed ones included, and return how many those were."""
    with claimed(folder):
        runs, places = add_to_manifest(folder, runs)
        left = [run for run in runs if not is_finished(folder / places[run.key])]
        if left:
            results = on_cluster(left, scheduler) if scheduler else on_this_machine(left, workers)
            for run, files in tqdm(results, "runs", len(runs), initial=len(runs) - len(left), unit="run", disable=None):
                store(folder / places[run.key], files)
    return len(left)


def read_results(folder: Path) -> list[Document]:
    """Return every run under a folder, once however many copies there are, with those that are planned but not
    finished.
    """
    by_path: dict[Path, Document] = {}
    for manifest in sorted(folder.rglob(MANIFEST)):
        for place, planned in read_manifest(manifest.parent).items():
            by_path[manifest.parent / place / RESULT] = planned | {"status": "not finished"}
    for path in sorted(folder.rglob(RESULT)):
        by_path[path] = read_json(path)
    if not by_path:
        raise ValueError(f"{folder} holds no {RESULT}; name a folder that `train` or `benchmark` wrote")

    copies: dict[str, list[Document]] = {}
    for result in by_path.values():
        copies.setdefault(json.dumps(identity(result), sort_keys=True), []).append(result)
    return [min(same, key=lambda result: _BEST_STATUS_FIRST.index(result["status"])) for same in copies.values()]

"""Running an experiment into a folder, resumably. Only this process writes there, and each file whole."""

import hashlib
import json
import re
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from maint_envs.core.types import Document
from maint_envs.experiments.runs import RESULT, Run, is_finished, read_json, store
from maint_envs.experiments.workers import on_cluster, on_this_machine
from maint_envs.formats.files import json_text, write_file

FORMAT_VERSION = 1
MANIFEST = "experiment.json"


def run_benchmark(runs: list[Run], folder: Path, workers: int | None = None, scheduler: str | None = None) -> int:
    """Carry out the runs that are not finished yet, failed ones included, and return how many those were."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise ValueError(f"another benchmark is running in {folder}") from None
    with lock:
        _claim(folder, runs)
        left = [run for run in runs if not is_finished(folder / _place(run))]
        if left:
            results = on_cluster(left, scheduler) if scheduler else on_this_machine(left, workers)
            for run, files in tqdm(results, "runs", len(runs), initial=len(runs) - len(left), unit="run", disable=None):
                store(folder / _place(run), files)
    return len(left)


def read_results(folder: Path) -> list[Document]:
    """The results of an experiment, with its unfinished runs marked; or all the results under any other folder."""
    if (folder / MANIFEST).exists():
        planned = read_json(folder / MANIFEST, FORMAT_VERSION)["runs"]
        return [
            read_json(path) if (path := folder / place / RESULT).exists() else run | {"status": "not finished"}
            for place, run in planned.items()
        ]
    paths = sorted(folder.rglob(RESULT))
    if not paths:
        raise ValueError(f"{folder} holds no {RESULT}; name a folder that `train` or `benchmark` wrote")
    return [read_json(path) for path in paths]


def _place(run: Run) -> str:
    return f"{folder_name(run.env)}/{folder_name(run.agent)}/seed-{run.seed}"


def folder_name(name: str) -> str:
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    return name if safe == name else f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _claim(folder: Path, runs: list[Run]) -> None:
    """Record what the folder is for, or check that this is what it was made for."""
    planned = {_place(run): _identity(run) for run in runs}
    if not (folder / MANIFEST).exists():
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise FileExistsError(f"{folder} holds other files; choose a new or empty folder")
        write_file(folder / MANIFEST, json_text({"format_version": FORMAT_VERSION, "runs": planned}, indent=1))
        return
    made = read_json(folder / MANIFEST, FORMAT_VERSION)["runs"]
    if made != planned:
        raise ValueError(f"{folder} was made with other settings ({_difference(made, planned)}); choose another folder")


def _identity(run: Run) -> Document:
    record = run.record()
    record["model"] = hashlib.sha256(json_text(record["model"]).encode()).hexdigest()
    return json.loads(json_text(record))


def _difference(made: Document, asked: Document) -> str:
    if made.keys() != asked.keys():
        return f"its environments, agents or seeds differ, as in {min(made.keys() ^ asked.keys())}"
    place = next(place for place in made if made[place] != asked[place])
    before, now = ({**side[place], **side[place]["settings"], "settings": None} for side in (made, asked))
    key = next(key for key in before | now if before.get(key) != now.get(key))
    return f"{place} had " + (
        "other model parameters" if key == "model" else f"{key}={before.get(key)!r}, not {now.get(key)!r}"
    )

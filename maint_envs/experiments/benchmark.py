"""Running an experiment into a folder, resumably. Only this process writes there, and each file whole."""

import json
from pathlib import Path

from tqdm import tqdm

from maint_envs.agents.stored_runs import RESULT, read_json
from maint_envs.experiments.folders import claimed
from maint_envs.experiments.manifest import MANIFEST, add_to_manifest, identity, read_manifest
from maint_envs.experiments.runs import Run, is_finished, store
from maint_envs.experiments.workers import on_cluster, on_this_machine
from maint_envs.types import Document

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
    """Every run under a folder, once however many copies there are, with those that are planned but not finished."""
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

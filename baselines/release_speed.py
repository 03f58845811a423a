"""The solvers and environments beside an earlier commit's: python baselines/release_speed.py COMMIT [ID...]

Each version runs in a process of its own, and the two take turns at every task, so that both meet the same load on
the machine. A ratio is the median over the turns of our time divided by theirs. It needs Linux and git.
"""

import io
import multiprocessing
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

from measuring import print_header, print_row, time_once
from stepping import single_timer, vector_timer

ROOT = Path(__file__).parent.parent
TASKS = ("solve", "single steps", "vector steps")
TURNS = 9
LEAST_SECONDS = 0.2
MOST_RATIO = 1.1
LARGE_MODEL = "MultiBufferInstallation"  # a new install solves in plain Python until such a model has been compiled
SOLVE_OPTIONS: dict[str, dict[str, Any]] = {"Fleet": {"effort": 0.1}, "InspectedSystem": {"effort": 0.03}}


def import_from(folder: str) -> None:
    """A process imports the package here for the first time, so that each gets its own version."""
    sys.path.insert(0, folder)
    import maint_envs

    if not Path(maint_envs.__file__).is_relative_to(folder):
        raise RuntimeError(f"maint_envs came from {maint_envs.__file__}, and not from {folder}")


def model_names() -> list[str]:
    from maint_envs.catalog import BUILT_IN

    return list(BUILT_IN)


def solve_anew(name: str) -> None:
    import maint_envs as me
    from maint_envs.catalog import model_class

    me.solve(model_class(name).with_defaults(), progress=False, **SOLVE_OPTIONS.get(name, {}))


@cache
def prepared(task: str, name: str) -> Callable[[], object]:
    env_id = f"maint_envs/{name}-v0"
    work: Callable[[], object]
    if task == "solve":
        work = partial(solve_anew, name)
    elif task == "single steps":
        work = single_timer(env_id, steps=5000)
    else:
        work = vector_timer(env_id, steps=50)
    work()  # compiles
    return work


def least_time(task: str, name: str) -> float:
    work = prepared(task, name)
    seconds: list[float] = []
    while sum(seconds) < LEAST_SECONDS:
        seconds.append(time_once(work).seconds)
    return min(seconds)


def process_for(folder: str) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), import_from, (folder,))


def time_ratio(ours: ProcessPoolExecutor, theirs: ProcessPoolExecutor, task: str, name: str) -> float:
    ratios = []
    for _ in range(TURNS):
        our_seconds = ours.submit(least_time, task, name).result()
        their_seconds = theirs.submit(least_time, task, name).result()
        ratios.append(our_seconds / their_seconds)
    return statistics.median(ratios)


def unpack(commit: str, folder: str) -> None:
    archive = subprocess.run(["git", "archive", commit, "maint_envs"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def main(commit: str, names: list[str]) -> None:
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, folder)
        with process_for(str(ROOT.resolve())) as ours, process_for(folder) as theirs:
            ours.submit(solve_anew, LARGE_MODEL).result()
            print_header("id", *TASKS)
            for name in names or theirs.submit(model_names).result():
                ratios = [time_ratio(ours, theirs, task, name) for task in TASKS]
                print_row(name, *(f"{ratio:.2f}" for ratio in ratios))
                worst = max(worst, *ratios)
    if worst > MOST_RATIO:
        raise SystemExit(f"a task takes {worst:.2f} times as long as in {commit}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(commit=sys.argv[1], names=sys.argv[2:])

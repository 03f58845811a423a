"""The first answer on a new install beside later ones: python baselines/first_answer.py

Each time is that of a whole `maint-envs solve` in a new process. A new install is an empty folder for Numba's cache.
The later run finds the solver compiled there, as it is once any larger model has been solved. A small step
model should have its first answer about as soon as a built-in one.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import print_header, print_row, time_once

SMALL_MODEL = "TimedRepairInstallation"
LARGER_MODEL = "MultiBufferInstallation"
STEP_MODEL = str(Path(__file__).parents[1] / "examples/pumps.py")
TURNS = 5
MOST_RATIO = 2.5
MOST_RATIO_OF_STEP_MODEL = 1.5


def seconds_to_solve(name: str, cache_folder: str) -> float:
    command = [sys.executable, "-m", "maint_envs", "solve", name]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache_folder}
    return time_once(partial(subprocess.run, command, env=environment, capture_output=True, check=True)).seconds


def seconds_on_a_new_install(name: str) -> float:
    with tempfile.TemporaryDirectory() as empty_cache:
        return seconds_to_solve(name, empty_cache)


def main() -> None:
    turns = []
    with tempfile.TemporaryDirectory() as filled_cache:
        larger_first = seconds_to_solve(LARGER_MODEL, filled_cache)
        larger_later = seconds_to_solve(LARGER_MODEL, filled_cache)
        for name in (SMALL_MODEL, STEP_MODEL):
            seconds_to_solve(name, filled_cache)  # compiles whatever the larger model had no use for
        for _ in range(TURNS):
            first_runs = [seconds_on_a_new_install(name) for name in (SMALL_MODEL, STEP_MODEL)]
            later_runs = [seconds_to_solve(name, filled_cache) for name in (SMALL_MODEL, STEP_MODEL)]
            turns.append([*first_runs, *later_runs])

    first, step_first, later, step_later = map(statistics.median, zip(*turns, strict=True))
    print_header("model", "first run, seconds", "later run, seconds", "ratio")
    print_row(SMALL_MODEL, f"{first:.1f}", f"{later:.1f}", f"{first / later:.2f}")
    print_row("pumps.py", f"{step_first:.1f}", f"{step_later:.1f}", f"{step_first / step_later:.2f}")
    print_row(LARGER_MODEL, f"{larger_first:.1f}", f"{larger_later:.1f}", f"{larger_first / larger_later:.2f}")
    print(f"\nThe first run of pumps.py takes {step_first / first:.2f} times as long as that of {SMALL_MODEL}.")
    if first > MOST_RATIO * later:
        raise SystemExit(f"the first answer takes over {MOST_RATIO} times as long as a later one")
    if step_first > MOST_RATIO_OF_STEP_MODEL * first:
        raise SystemExit(f"the step model takes over {MOST_RATIO_OF_STEP_MODEL} times as long as the built-in one")


if __name__ == "__main__":
    main()

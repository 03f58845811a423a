"""The first answer on a new install beside later ones: python baselines/first_answer.py

Each time is that of a whole `maint-envs solve` in a new process. A new install is an empty folder for Numba's cache.
The later run finds the solver compiled there, as it is once any larger model has been solved.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

from measuring import print_header, print_row, time_once

SMALL_MODEL = "TimedRepairInstallation"
LARGER_MODEL = "MultiBufferInstallation"
TURNS = 5
MOST_RATIO = 2.5


def seconds_to_solve(name: str, cache_folder: str) -> float:
    command = [sys.executable, "-m", "maint_envs", "solve", name]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache_folder}
    return time_once(partial(subprocess.run, command, env=environment, capture_output=True, check=True)).seconds


def main() -> None:
    first_runs = []
    later_runs = []
    with tempfile.TemporaryDirectory() as filled_cache:
        larger_first = seconds_to_solve(LARGER_MODEL, filled_cache)
        larger_later = seconds_to_solve(LARGER_MODEL, filled_cache)
        seconds_to_solve(SMALL_MODEL, filled_cache)  # compiles whatever the larger model had no use for
        for _ in range(TURNS):
            with tempfile.TemporaryDirectory() as empty_cache:
                first_runs.append(seconds_to_solve(SMALL_MODEL, empty_cache))
            later_runs.append(seconds_to_solve(SMALL_MODEL, filled_cache))

    first = statistics.median(first_runs)
    later = statistics.median(later_runs)
    print_header("model", "first run, seconds", "later run, seconds", "ratio")
    print_row(SMALL_MODEL, f"{first:.1f}", f"{later:.1f}", f"{first / later:.2f}")
    print_row(LARGER_MODEL, f"{larger_first:.1f}", f"{larger_later:.1f}", f"{larger_first / larger_later:.2f}")
    if first > MOST_RATIO * later:
        raise SystemExit(f"the first answer takes over {MOST_RATIO} times as long as a later one")


if __name__ == "__main__":
    main()

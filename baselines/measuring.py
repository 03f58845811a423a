"""What the benchmarks share: clocks, peak memory and Markdown tables."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple


class Timing(NamedTuple):
    seconds: float
    result: Any


def time_once(work: Callable[[], Any]) -> Timing:
    began = time.perf_counter()
    result = work()
    return Timing(time.perf_counter() - began, result)


def median_time(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """A first run, which may compile, is left out."""
    result = work()
    seconds = [time_once(work).seconds for _ in range(repeats)]
    return Timing(statistics.median(seconds), result)


def peak_megabytes() -> float:
    """Of this process so far, on Linux."""
    import resource  # Windows has no such module, and can still run the other benchmarks

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that the peak memory is that of this call alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def first_argument(default: float) -> Any:
    """The script's one optional argument, which has the type of its default."""
    if len(sys.argv) > 1:
        return type(default)(sys.argv[1])
    return default


def print_header(*columns: str) -> None:
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

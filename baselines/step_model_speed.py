"""Step models beside DynaPlex and CartPole: python baselines/step_model_speed.py (needs Linux and the extra [bench]).

Both solvers list the states of the lost-sales problem and solve it to 1e-6, on one core. A *first run* is a whole new
process, with its imports and its compiling. A *later run* is one more in that process.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial

from measuring import in_new_process, peak_megabytes, print_header, print_row, time_once

PENALTY = 9.0
TOLERANCE = 1e-6
FIRST_RUNS = 3


def solve_ours(lead_time: int) -> float:
    """Nothing keeps the model or its solution, so each call lists the states anew."""
    from lost_sales import LostSales

    import maint_envs as me

    return me.solve(LostSales(penalty=PENALTY, lead_time=lead_time), tolerance=TOLERANCE, progress=False).cost


def solve_dynaplex(lead_time: int) -> float:
    import dynaplex
    from dynaplex.models.lost_sales import LostSalesMDP

    model = LostSalesMDP(p=PENALTY, h=1.0, leadtime=lead_time, demand_dist=dynaplex.DiscreteDist.poisson(5.0))
    return dynaplex.ExactSolver(model, epsilon=TOLERANCE).solve().cost


def later_runs(lead_time: int) -> tuple[float, float]:
    """Ours and DynaPlex's, one just after the other, so that both meet the same load on the machine.

    DynaPlex compiles for every solver that is made. At lead time 1 there is next to nothing else to do.
    """
    ours = time_once(partial(solve_ours, lead_time))
    theirs = time_once(partial(solve_dynaplex, lead_time))
    if abs(ours.result - theirs.result) > 10 * TOLERANCE:
        raise SystemExit("DynaPlex has another answer")
    return ours.seconds, theirs.seconds - time_once(partial(solve_dynaplex, 1)).seconds


def medians(turns: list[tuple[float, float]]) -> tuple[float, float]:
    ours, theirs = (statistics.median(seconds) for seconds in zip(*turns, strict=True))
    return ours, theirs


def first_run(solve: Callable[[int], float], lead_time: int, **environment: str) -> float:
    code = f"import step_model_speed; step_model_speed.{solve.__name__}({lead_time})"
    command = [sys.executable, "-c", code]
    run = partial(subprocess.run, command, cwd=os.path.dirname(__file__), env=os.environ | environment, check=True)
    return time_once(run).seconds


def first_run_ever(lead_time: int) -> float:
    """On a new install the library's own loops are compiled too, once."""
    with tempfile.TemporaryDirectory() as folder:
        return first_run(solve_ours, lead_time, NUMBA_CACHE_DIR=folder)


def print_comparison(run: str, lead_time: int, ours: float, theirs: float) -> None:
    print_row(run, lead_time, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}")


def compare_solvers(lead_time: int, turn_count: int) -> None:
    solve_ours(lead_time)  # compiles
    print_comparison("later run", lead_time, *medians([later_runs(lead_time) for _ in range(turn_count)]))

    turns = [(first_run(solve_ours, lead_time), first_run(solve_dynaplex, lead_time)) for _ in range(FIRST_RUNS)]
    ours_first, theirs_first = medians(turns)
    print_comparison("first run", lead_time, ours_first, theirs_first)
    print_comparison("first run after installing", lead_time, first_run_ever(lead_time), theirs_first)


def solve_the_largest() -> None:
    from lost_sales import LostSales

    import maint_envs as me

    seconds, best = time_once(lambda: me.solve(LostSales(penalty=PENALTY, lead_time=6), tolerance=TOLERANCE))
    print(
        f"\nLead time 6: {len(best.values):,} states cost {best.cost:.6f}; {seconds:.1f} s, {peak_megabytes():,.0f} MB"
    )


def compare_steps() -> None:
    from stepping import COPIES, take_turns, vector_timer

    import maint_envs as me
    from maint_envs.catalog import resolve

    pumps = resolve(os.path.join(os.path.dirname(__file__), "../examples/pumps.py"))
    rate, ratio = take_turns(vector_timer(me.register(type(pumps))), vector_timer("CartPole-v1"))
    print(f"{COPIES:,} copies of Pumps: {rate / 1e6:.1f} million steps a second, {ratio:.2f} times CartPole")


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print_header("", "lead time", "ours, seconds", "DynaPlex, seconds", "times ours")
    compare_solvers(lead_time=4, turn_count=11)
    compare_solvers(lead_time=5, turn_count=3)
    in_new_process(solve_the_largest)
    compare_steps()


if __name__ == "__main__":
    main()

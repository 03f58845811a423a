"""Simulation with and without the control variate: python baselines/control_variate.py [SEEDS]

For each id, the best heuristic is simulated with the control variate on 100 seeds, and once without it for a million
steps. The intervals are compared with its score without sampling.
"""

import statistics
from functools import partial

from measuring import first_argument, print_header, print_row, time_once

import maint_envs as me
from maint_envs.catalog import BUILT_IN
from maint_envs.core import Policy

ONLY_SIMULATED = ("Fleet", "InspectedSystem")


def good_rule(name: str) -> Policy:
    return min(me.heuristics(name).values(), key=lambda policy: me.evaluate(name, policy).cost)


def holds(simulated: me.Score, known: me.Score) -> bool:
    """Whether the two intervals overlap."""
    return simulated.interval[0] <= known.interval[1] and known.interval[0] <= simulated.interval[1]


def points_of_gap(score: me.Score, optimum: float) -> float:
    """Half the width of the interval, as a percentage of the optimum."""
    low, high = score.interval
    return 100 * (high - low) / 2 / optimum


def compare(name: str, seeds: int) -> None:
    policy = good_rule(name)
    known = me.evaluate(name, policy)
    optimum = me.solve(name).cost

    simulate = partial(me.evaluate, name, policy, "simulation")
    simulate(steps=2000)  # compiles
    plain = time_once(partial(simulate, control_variate=False))
    runs = [time_once(partial(simulate, seed=seed)) for seed in range(seeds)]

    widest = max(points_of_gap(run.result, optimum) for run in runs)
    mean_seconds = statistics.mean(run.seconds for run in runs)
    held = sum(holds(run.result, known) for run in runs)
    print_row(
        name,
        f"{known.gap:.2%}",
        f"{points_of_gap(plain.result, optimum):.3f}",
        f"{widest:.3f}",
        f"{mean_seconds / plain.seconds:.2f}",
        f"{held} of {seeds}",
    )


def main(seeds: int) -> None:
    print_header(
        "id", "gap", "± points, plain", "± points, with the control variate", "time, over plain", "intervals that hold"
    )
    for name in BUILT_IN:
        if name not in ONLY_SIMULATED:
            compare(name, seeds)


if __name__ == "__main__":
    main(seeds=first_argument(100))

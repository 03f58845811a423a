"""Simulation with and without the optimal values, against scores without sampling: python baselines/sharp_simulation.py

For each id, a good rule is simulated on 100 seeds by default, and once plainly for a million steps.
"""

import sys
import time

import numpy as np

import maint_envs as me
from maint_envs.catalog import BUILT_IN
from maint_envs.core import Policy


def good_rule(name: str) -> Policy:
    return min(me.heuristics(name).values(), key=lambda policy: me.evaluate(name, policy).cost)


def holds(simulated: me.Score, known: me.Score) -> bool:
    return simulated.interval[0] <= known.interval[1] and known.interval[0] <= simulated.interval[1]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 100
    print("| id | gap | ± points, plain | ± points, sharp | time, sharp over plain | intervals that hold the cost |")
    print("|---|---|---|---|---|---|")
    for name in [name for name in BUILT_IN if name not in ("Fleet", "InspectedSystem")]:  # these are only simulated
        policy = good_rule(name)
        known, best = me.evaluate(name, policy), me.solve(name).cost
        me.evaluate(name, policy, "simulation", steps=2000)
        began = time.perf_counter()
        plain = me.evaluate(name, policy, "simulation", sharp=False)
        between = time.perf_counter()
        scores = [me.evaluate(name, policy, "simulation", seed=seed) for seed in range(seeds)]
        ratio = (time.perf_counter() - between) / seeds / (between - began)
        widths = [50 * np.ptp(each.interval) / best for each in (plain, *scores)]
        held = sum(holds(score, known) for score in scores)
        print(
            f"| {name} | {known.gap:.2%} | {widths[0]:.3f} | {max(widths[1:]):.3f} | {ratio:.2f} | {held} of {seeds} |"
        )

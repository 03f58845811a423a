"""InspectedSystem beside Bhustali, Morato, Papakonstantinou and Andriotis (2026): python baselines/bhustali.py [effort]

Their figures are those of the code and results for "The price of decentralization" (arXiv 2603.11884).
"""

import sys
import time
from collections.abc import Iterator
from functools import partial

from comparison import Row, show

import maint_envs as me
from maint_envs.families.systems.components import published_components
from maint_envs.families.systems.rules import PeriodicInspection, leave_all

# By `required`: SARSOP's bounds after six hours, and costs over 20 periods.
BOUNDS = {1: (43.6696, 51.8249), 2: (113.191, 141.758), 3: (272.843, 309.061), 4: (727.363, 755.521)}
PAIR_BOUNDS = {1: (53.3987, 53.7203), 2: (193.398, 193.466)}
DO_NOTHING = {1: 222.23, 2: 640.79, 3: 1231.83, 4: 2039.27}
HEURISTIC = {1: (70.19, (3, 1, 1)), 2: (159.32, (1, 2, 2)), 3: (358.51, (1, 4, 2)), 4: (913.03, (1, 4, 1))}


def pair(required: int) -> me.InspectedSystem:
    return me.InspectedSystem(components=published_components()[:2], required=required, downtime_cost=240)


def policies(required: int, steps: int = 1_000_000) -> Iterator[Row]:
    """Both sides are simulated, so they may differ by our interval and 0.5%."""
    model, (cost, rule) = me.InspectedSystem(required=required), HEURISTIC[required]
    for label, printed, policy in (
        ("do nothing", DO_NOTHING[required], partial(leave_all, model)),
        (f"heuristic {rule}", cost, PeriodicInspection(model, *rule)),
    ):
        score = me.evaluate(model, policy, horizon=20, steps=steps)
        yield Row(f"required={required}, {label}", printed, score.cost, score.interval[1] - score.cost + printed / 200)


def print_bracket(model: me.InspectedSystem, published: tuple[float, float], effort: float) -> None:
    began = time.perf_counter()
    best = me.solve(model, effort=effort, progress=False)
    ours = (
        f"{best.lower:.3f} to {best.upper:.3f} | {best.upper / best.lower - 1:.2%} | {time.perf_counter() - began:.0f}"
    )
    print(f"| {model.required} of {len(model.units)} | {published[0]} to {published[1]} | {ours} |", flush=True)
    if best.lower > published[1] or best.upper < published[0]:
        raise SystemExit("the two brackets do not meet")


if __name__ == "__main__":
    effort = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    print("| required | published | ours | upper over lower | seconds |\n|---|---|---|---|---|")
    for required, bounds in BOUNDS.items():
        print_bracket(me.InspectedSystem(required=required), bounds, effort)
    for required, bounds in PAIR_BOUNDS.items():
        print_bracket(pair(required), bounds, effort)
    show(row for required in BOUNDS for row in policies(required))

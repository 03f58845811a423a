"""InspectedSystem beside Bhustali, Morato, Papakonstantinou and Andriotis (2026): python baselines/bhustali.py [EFFORT]

Their figures are those of the code and results for "The price of decentralization" (arXiv 2603.11884).
"""

from collections.abc import Iterator
from functools import partial

from comparison import Row, show
from measuring import first_argument, print_header, print_row, time_once

import maint_envs as me
from maint_envs.core import Policy
from maint_envs.models.systems.components import published_components
from maint_envs.models.systems.rules import PeriodicInspection, leave_all

# Each table is keyed by the number of components that must work.
# These are SARSOP's bounds after six hours, for four components and for two.
BOUNDS = {1: (43.6696, 51.8249), 2: (113.191, 141.758), 3: (272.843, 309.061), 4: (727.363, 755.521)}
PAIR_BOUNDS = {1: (53.3987, 53.7203), 2: (193.398, 193.466)}
# These are costs over 20 periods, and the arguments of the heuristic's PeriodicInspection.
DO_NOTHING_COST = {1: 222.23, 2: 640.79, 3: 1231.83, 4: 2039.27}
HEURISTIC_COST = {1: 70.19, 2: 159.32, 3: 358.51, 4: 913.03}
HEURISTIC = {1: (3, 1, 1), 2: (1, 2, 2), 3: (1, 4, 2), 4: (1, 4, 1)}
THEIR_SAMPLING_ERROR = 0.005


def pair(required: int) -> me.InspectedSystem:
    return me.InspectedSystem(components=published_components()[:2], required=required, downtime_cost=240)


def policies(required: int, steps: int = 1_000_000) -> Iterator[Row]:
    """Both sides are simulated, so they may differ by our interval and their sampling error."""
    model = me.InspectedSystem(required=required)
    rule = HEURISTIC[required]
    published: list[tuple[str, Policy, float]] = [
        ("do nothing", partial(leave_all, model), DO_NOTHING_COST[required]),
        (f"heuristic {rule}", PeriodicInspection(model, *rule), HEURISTIC_COST[required]),
    ]
    for label, policy, printed in published:
        score = me.evaluate(model, policy, horizon=20, steps=steps)
        our_error = score.interval[1] - score.cost
        yield Row(f"required={required}, {label}", printed, score.cost, our_error + THEIR_SAMPLING_ERROR * printed)


def print_bracket(model: me.InspectedSystem, published: tuple[float, float], effort: float) -> None:
    seconds, best = time_once(lambda: me.solve(model, effort=effort, progress=False))
    lower, upper = published
    print_row(
        f"{model.required} of {len(model.units)}",
        f"{lower} to {upper}",
        f"{best.lower:.3f} to {best.upper:.3f}",
        f"{best.upper / best.lower - 1:.2%}",
        f"{seconds:.0f}",
    )
    if best.lower > upper or best.upper < lower:
        raise SystemExit("the two brackets do not meet")


def main(effort: float) -> None:
    print_header("required", "published", "ours", "upper over lower", "seconds")
    for required, bounds in BOUNDS.items():
        print_bracket(me.InspectedSystem(required=required), bounds, effort)
    for required, bounds in PAIR_BOUNDS.items():
        print_bracket(pair(required), bounds, effort)
    show(row for required in BOUNDS for row in policies(required))


if __name__ == "__main__":
    main(effort=first_argument(1.0))

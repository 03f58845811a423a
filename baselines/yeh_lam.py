"""The examples of Yeh and Lam (1993), recomputed with continuous intervals: python baselines/yeh_lam.py"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from comparison import Row, show

import maint_envs as me
from maint_envs.models.inspection.phase_fit import series_generator


@dataclass(frozen=True)
class Printed:
    """An example's figures in the source."""

    optimum: float
    intervals: list[float]
    per_stage_cost: float
    per_stage_interval: float
    likely_phase_cost_with_age: float
    likely_phase_cost_without_age: float


RATES = {
    1: [[0.01], [0.04762, 0.04546, 0.04348, 0.04167], [0.0125], [0.01429]],
    2: [[0.0204, 0.01961], [0.02273, 0.02173], [0.02564, 0.02439], [0.02941, 0.02778]],
}
PRINTED = {
    1: Printed(
        optimum=7.11,
        intervals=[25.17, 11.75, 6.03, 1.85, 0, 0, 0],
        per_stage_cost=8.01,
        per_stage_interval=63.13,
        likely_phase_cost_with_age=7.96,
        likely_phase_cost_without_age=7.97,
    ),
    2: Printed(
        optimum=7.55,
        intervals=[28.55, 14.61, 4.3, 0, 3.12, 0, 0, 0],
        per_stage_cost=8.32,
        per_stage_interval=62.6,
        likely_phase_cost_with_age=8.27,
        likely_phase_cost_without_age=8.38,
    ),
}
RUN_TO_FAILURE_COST = 10.99
TWO_DECIMALS = 0.005
SAMPLING_ERROR = 0.15  # the source simulated 1,000 cycles of its rules


def parameters(number: int) -> dict[str, Any]:
    return {**series_generator(RATES[number]), "continuous": True}


def with_the_phase_seen(number: int) -> Iterator[Row]:
    printed = PRINTED[number]
    name = f"Example {number}"
    model = me.PhaseInspection(**parameters(number))
    rules = me.heuristics(model)

    cost = me.evaluate(model, rules["run to failure"]).cost
    yield Row(f"{name}: run to failure", RUN_TO_FAILURE_COST, cost, TWO_DECIMALS)

    best = me.solve(model)
    yield Row(f"{name}: phase seen, optimum", printed.optimum, best.cost, TWO_DECIMALS)
    yield Row(f"{name}: its intervals, to 0.01", printed.intervals, np.round(best.intervals, 3), 0.01)

    per_stage = rules["one action per stage"]
    cost = me.evaluate(model, per_stage).cost
    intervals = model.intervals_of(per_stage(model.observe()))
    yield Row(f"{name}: one action per stage", printed.per_stage_cost, cost, TWO_DECIMALS)
    yield Row(f"{name}: its interval, to 0.05", printed.per_stage_interval, intervals[0], 0.05)


def with_the_phase_hidden(number: int) -> Iterator[Row]:
    printed_costs = [
        (me.AgeInspection(**parameters(number)), PRINTED[number].likely_phase_cost_with_age),
        (me.StageInspection(**parameters(number)), PRINTED[number].likely_phase_cost_without_age),
    ]
    for model, printed in printed_costs:
        score = me.evaluate(model, me.heuristics(model)["most likely phase"])
        yield Row(f"Example {number}: most likely phase, {model.name}", printed, score.cost, SAMPLING_ERROR)


def example(number: int) -> Iterator[Row]:
    yield from with_the_phase_seen(number)
    yield from with_the_phase_hidden(number)


def main() -> None:
    show(row for number in RATES for row in example(number))
    print("\nNot in the source:")
    for number in RATES:
        for model_class in (me.AgeInspection, me.StageInspection):
            best = me.solve(model_class(**parameters(number)))
            print(f"Example {number}: the optimum of {best.model.name} lies in [{best.lower:.5f}, {best.upper:.5f}]")


if __name__ == "__main__":
    main()

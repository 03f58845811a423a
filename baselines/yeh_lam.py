"""The examples of Yeh and Lam (1993), recomputed with continuous intervals: python baselines/yeh_lam.py"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from comparison import Row, show

import maint_envs as me
from maint_envs.families.inspection.model import series_generator

RATES = {
    1: [[0.01], [0.04762, 0.04546, 0.04348, 0.04167], [0.0125], [0.01429]],
    2: [[0.0204, 0.01961], [0.02273, 0.02173], [0.02564, 0.02439], [0.02941, 0.02778]],
}
PRINTED: dict[int, dict[str, Any]] = {
    1: {"phase": 7.11, "intervals": [25.17, 11.75, 6.03, 1.85, 0, 0, 0],
        "per stage": (8.01, 63.13), "rules": (7.96, 7.97)},
    2: {"phase": 7.55, "intervals": [28.55, 14.61, 4.3, 0, 3.12, 0, 0, 0],
        "per stage": (8.32, 62.6), "rules": (8.27, 8.38)},
}  # fmt: skip
SAMPLING_ERROR = 0.15  # the source simulated 1,000 cycles of its rules


def parameters(number: int) -> dict[str, Any]:
    return {**series_generator(RATES[number]), "continuous": True}


def example(number: int) -> Iterator[Row]:
    printed, name = PRINTED[number], f"Example {number}"
    phase = me.PhaseInspection(**parameters(number))
    best, rules = me.solve(phase), me.heuristics(phase)
    yield Row(f"{name}: run to failure", 10.99, me.evaluate(phase, rules["run to failure"]).cost, 0.005)
    yield Row(f"{name}: phase seen, optimum", printed["phase"], best.cost, 0.005)
    yield Row(f"{name}: its intervals, to 0.01", printed["intervals"], np.round(best.intervals, 3), 0.01)
    per_stage, (cost, interval) = rules["one action per stage"], printed["per stage"]
    yield Row(f"{name}: one action per stage", cost, me.evaluate(phase, per_stage).cost, 0.005)
    yield Row(f"{name}: its interval, to 0.05", interval, phase.intervals_of(per_stage(phase.observe()))[0], 0.05)
    for view, cost in zip((me.AgeInspection, me.StageInspection), printed["rules"], strict=True):
        model = view(**parameters(number))
        score = me.evaluate(model, me.heuristics(model)["most likely phase"])
        yield Row(f"{name}: most likely phase, {model.name}", cost, score.cost, SAMPLING_ERROR)


if __name__ == "__main__":
    show(row for number in RATES for row in example(number))
    print("\nNot in the source:")
    for number in RATES:
        for view in (me.AgeInspection, me.StageInspection):
            best = me.solve(view(**parameters(number)))
            print(f"Example {number}: the optimum of {best.model.name} lies in [{best.lower:.5f}, {best.upper:.5f}]")

"""The examples of Samaltani (2018), recomputed: python baselines/samaltani.py"""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from comparison import Row, show
from scipy import stats

import maint_envs as me

PRINTED = tomllib.loads(Path(__file__).with_name("samaltani_printed.toml").read_text())
TWO_DECIMALS = 0.005
FOUR_DECIMALS = 0.00005


def numbers(text: str) -> list[int]:
    return [int(word) for word in text.split()]


def example_1_1() -> Iterator[Row]:
    model = me.MachineReplacement()
    at_failure = me.evaluate(model, [0, 0, 0, 2])
    distribution = np.asarray(at_failure.stationary_distribution)
    yield Row("1.1 replace at failure: cost", 25000 / 13, at_failure.cost, 1e-9)
    yield Row("1.1 its stationary distribution x 13", [2, 7, 2, 2], 13 * distribution, 1e-9)

    best = me.solve(model)
    yield Row("1.1 optimal cost", 5000 / 3, best.cost, 1e-9)
    yield Row("1.1 actions (run, overhaul, replace = 0, 1, 2)", [0, 0, 1, 2], best.actions)
    yield Row("1.1 relative values x 3", [-13000, -9000, -2000, 0], 3 * best.values, 1e-8)
    yield Row("1.1 policy evaluations", 2, len(best.history))


def example_3_1() -> Iterator[Row]:
    for downtime, cost in (("0.5", 7.49), ("15.5", 11.63)):
        best = me.solve(me.MultiBufferInstallation(downtime_cost=float(downtime)))
        yield Row(f"3.1 C={downtime}: cost", cost, best.cost, TWO_DECIMALS)
        remark = "13 cells of this half of the table are not optimal" if downtime == "15.5" else ""
        for level, line in enumerate(PRINTED["table_3_1"][downtime]):
            yield Row(f"3.1 C={downtime}: limits at x2={level}", numbers(line), best.limits[:, level], remark=remark)


def model_3_2(capacity: tuple[int, int]) -> Any:
    running = np.outer([1.5, 2], np.arange(1, 17))
    return me.MultiBufferInstallation(
        wear=me.uniform_wear(15),
        capacity=capacity,
        supply_rate=(4, 3),
        demand_rate=(2, 2),
        running_cost=running,
        slow_running_cost=running / 2,
        pm_success=0.3,
        cm_success=0.2,
        downtime_cost=80,
    )


def example_3_2() -> Iterator[Row]:
    printed = {
        5: [51.20, 48.55, 47.55, 45.94, 45.60, 44.87, 44.78, 44.49, 44.46, 44.39],
        10: [21.17, 48.49, 47.50, 45.88, 45.56, 44.83, 44.75, 44.45, 44.43, 44.37],
    }
    for second, costs in printed.items():
        for first, cost in enumerate(costs, 1):
            remark = "a misprint of 51.17" if cost == 21.17 else ""
            computed = me.solve(model_3_2((first, second))).cost
            yield Row(f"3.2 K=({first}, {second}): cost, to 0.05", cost, computed, 0.05, remark)


def example_3_3() -> Iterator[Row]:
    model = me.MultiBufferUnit()
    best = me.solve(model)
    misprinted = me.solve(model.replace(pm_cost=0.4))
    yield Row("3.3 cost with c_p=0.5", 15.67, best.cost, TWO_DECIMALS)
    yield Row("3.3 cost with c_p=0.4", 15.67, misprinted.cost, TWO_DECIMALS, "c_p=0.4 is a misprint of 0.5")
    remarks = {3: "the last cell is a misprint of 10", 7: "in the last two cells it is best never to maintain"}
    for level, line in enumerate(PRINTED["table_3_3"]["limits"]):
        yield Row(f"3.3 limits at x2={level}", numbers(line), best.limits[:, level], remark=remarks.get(level, ""))
    drawn = best.actions.reshape(model.shape, order="F")[:8, 0, 9]
    yield Row("3.3 at x=(0, 9): draw both (3) or the second (2)", [3] * 5 + [2] * 3, drawn)


def example_3_4() -> Iterator[Row]:
    """The source has a figure only: the cost rises in both holding costs, and faster in the second."""
    model = me.MultiBufferUnit(capacity=(5, 15), holding_cost=(1, 1))
    first = np.diff(me.sweep(model, "holding_cost[0]", range(1, 11))["cost"])
    second = np.diff(me.sweep(model, "holding_cost[1]", range(1, 11))["cost"])
    yield Row("3.4 steps of h1 in which the cost rises", 9, (first > 0).sum())
    yield Row("3.4 steps of h2 in which it rises faster", 9, (second > first).sum())


def _with_cycle(label: str, model: Any, cost: float, time: float, cycle_cost: float, limits: str) -> Iterator[Row]:
    best = me.solve(model)
    score = me.evaluate(model, best.policy)
    computed = [best.cost, score.cycle_time, score.cycle_cost]
    yield Row(f"{label}: cost, cycle time, cycle cost", [cost, time, cycle_cost], computed, FOUR_DECIMALS)
    yield Row(f"{label}: limits", numbers(limits), best.limits)


def example_4_1() -> Iterator[Row]:
    yield from _with_cycle("4.1", me.TimedRepairInstallation(), 2.1456, 4.3637, 9.3628, "16 14 12 10 7 3 0 0 0 0 0")


def example_4_2() -> Iterator[Row]:
    model = me.TimedRepairInstallation(
        wear=me.uniform_wear(15),
        capacity=8,
        supply_rate=11,
        demand_rate=10,
        holding_cost=0.4,
        cm_cost=2.5,
        pm_time=stats.weibull_min(1, scale=1 / 3),
        cm_time=stats.weibull_min(0.5, scale=1 / 5),
    )
    for pm_cost, printed in PRINTED["example_4_2"].items():
        yield from _with_cycle(f"4.2 c_p={pm_cost}", model.replace(pm_cost=float(pm_cost)), *printed)


def remark_on_table_4_4(capacity: int, holding_cost: int, overflow_cost: int) -> str:
    if holding_cost == 0 and overflow_cost > 0 and capacity >= 23:
        return "a misprint of 54.2029"
    if holding_cost == 0 and overflow_cost == 0 and capacity >= 15:
        return "a misprint of 23.5759"
    return ""


def example_4_3() -> Iterator[Row]:
    columns = [(3, 15), (3, 0), (0, 15), (0, 0)]
    for key, costs in PRINTED["table_4_4"].items():
        capacity = int(key)
        for (holding, overflow), cost in zip(columns, costs, strict=True):
            best = me.solve(me.TimedRepairUnit(capacity=capacity, holding_cost=holding, overflow_cost=overflow))
            remark = remark_on_table_4_4(capacity, holding, overflow)
            yield Row(f"4.3 K={capacity}, h={holding}, P={overflow}", cost, best.cost, FOUR_DECIMALS, remark)


def model_4_4(supply_rate: int) -> Any:
    """The printed pairs (9, 5) and (12, 6) are read as the mean and standard deviation of the repair times."""

    def lognormal(mean: float, deviation: float) -> Any:
        spread = 1 + (deviation / mean) ** 2
        return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))

    return me.TimedRepairUnit(
        wear=me.uniform_wear(25),
        capacity=10,
        supply_rate=supply_rate,
        pm_cost=9,
        cm_cost=16,
        holding_cost=4,
        overflow_cost=12,
        pm_time=lognormal(9, 5),
        cm_time=lognormal(12, 6),
    )


def example_4_4() -> Iterator[Row]:
    remark = "the table cannot be right: at p=7, repairing for ever costs only 143"
    for supply, (cost, limits) in PRINTED["table_4_5"].items():
        best = me.solve(model_4_4(int(supply)))
        yield Row(f"4.4 p={supply}: cost", cost, best.cost, FOUR_DECIMALS, remark)
        yield Row(f"4.4 p={supply}: limits", numbers(limits), best.limits, remark="as the cost")


EXAMPLES = (
    example_1_1,
    example_3_1,
    example_3_2,
    example_3_3,
    example_3_4,
    example_4_1,
    example_4_2,
    example_4_3,
    example_4_4,
)

if __name__ == "__main__":
    show(row for example in EXAMPLES for row in example())

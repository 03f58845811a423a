"""The example of Noori, Sadegheih and Lotfi (2020), recomputed: python baselines/noori.py"""

from collections.abc import Iterator

import numpy as np
from comparison import Row, show
from measuring import time_once

import maint_envs as me

ROUNDING = 2  # the printed costs hold to this much
BEST_FIXED_PLAN = [
    [2628, 2628, 2628, 3228],
    [2887, 2887, 3197, 3897],
    [3012, 3397, 3397, 4197],
    [3697, 3697, 3697, 4597],
    [3997, 3997, 3997, 4997],
]
PM_PERIODS = {3: [2222, 2211, 2211, 2111, 1111], 5: [2222, 2211, 2111, 1111, 1111]}  # a digit for each demand
FREE_INSPECTION = [
    [1512, 1512, 1512, 2012],
    [1736, 1736, 1812, 2312],
    [1847, 2012, 2012, 2512],
    [2312, 2312, 2312, 2812],
    [2612, 2612, 2612, 3112],
]
BY_INSPECTION_COST = {
    0: (2327, 2327),
    50: (2680, 2660),
    100: (2914, 2879),
    150: (3149, 3079),
    200: (3383, 3233),
    250: (3617, 3383),
    300: (3852, 3533),
    400: (4320, 3818),
    500: (4789, 4075),
    600: (5257, 4332),
    700: (5726, 4585),
    800: (6194, 4815),
    900: (6663, 5037),
    1000: (7131, 5259),
    1100: (7600, 5439),
}


def fixed_plans() -> Iterator[Row]:
    found = me.best_fixed_plan("DemandInspection")
    for condition, costs in enumerate(BEST_FIXED_PLAN):
        yield Row(f"best fixed plan from condition {condition}", costs, found.costs[condition].round(1), ROUNDING)
    yield Row("plans that are best for some start", [101010, 110110], np.unique(found.plans.astype(int)))


def table_8() -> Iterator[Row]:
    decisions = me.best_fixed_plan("DemandInspection").pm_periods("101010")
    for period, printed in PM_PERIODS.items():
        computed = decisions[period - 1] @ [1000, 100, 10, 1]
        yield Row(f"Table 8: PM periods of 101010 at period {period}", printed, computed)


def table_9() -> Iterator[Row]:
    found = me.best_fixed_plan(me.DemandInspection(inspection_cost=0, inspection_time=0, pm_time=[0] * 5))
    for condition, costs in enumerate(FREE_INSPECTION):
        yield Row(f"Table 9: from condition {condition}", costs, found.costs[condition].round(1), ROUNDING)


def table_10() -> Iterator[Row]:
    for cost, printed in BY_INSPECTION_COST.items():
        found = me.best_fixed_plan(me.DemandInspection(inspection_cost=cost, inspection_time=1 if cost else 0))
        always_inspect = found.all_costs[-1]
        computed = [always_inspect.mean(), found.costs.mean()]
        yield Row(f"Table 10: inspection at {cost}; always, best plan", printed, computed, ROUNDING)


TABLES = (fixed_plans, table_8, table_9, table_10)


def main() -> None:
    show(row for table in TABLES for row in table())
    print(f"\nNot in the source: the adaptive optimum is {me.solve('DemandInspection').cost:.3f}")
    plans = time_once(lambda: me.best_fixed_plan(me.DemandInspection(periods=6)))
    print(f"All fixed plans of 6 periods: {plans.seconds:.3f} s")
    adaptive = time_once(lambda: me.solve(me.DemandInspection(periods=52)))
    print(f"The adaptive optimum of 52 periods: {adaptive.seconds:.3f} s")


if __name__ == "__main__":
    main()

"""Systems beside Storm and the memory's bandwidth: python baselines/system_speed.py [LARGEST_PLANT] (needs [bench])."""

from typing import Any

import numpy as np
from measuring import first_argument, in_new_process, median_time, peak_megabytes, print_header, print_row, time_once
from solver_speed import TOLERANCE, Pairs, time_storm

import maint_envs as me
from maint_envs.core.types import Parameters
from maint_envs.models.systems.array_loops import on_all_cores
from maint_envs.models.systems.by_unit import ByUnit
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.tables import table_of_system

REFERENCE_OPTIMA = {6: 15.007457756, 8: 20.41138, 10: 25.84158}
FOUR_CONDITIONS: Parameters = {
    "wear": [[0.9, 0.08, 0.015, 0.005], [0, 0.85, 0.12, 0.03], [0, 0, 0.75, 0.25]],
    "pm_cost": 10,
    "cm_cost": 40,
    "running_cost": [0, 1, 3, 20],
}
FIVE_CONDITIONS: Parameters = FOUR_CONDITIONS | {
    "wear": [
        [0.9, 0.07, 0.02, 0.005, 0.005],
        [0, 0.85, 0.1, 0.04, 0.01],
        [0, 0, 0.8, 0.15, 0.05],
        [0, 0, 0, 0.75, 0.25],
    ],
    "running_cost": [0, 1, 2, 4, 20],
}

# How often a sweep reads or writes an array as large as the values.
ARRAYS_FOR_AN_OUTER_AXIS = 2 + 4.2  # wear, and repairs
ARRAYS_FOR_THE_REST = 4 + 4  # the blocks, and the new values


def plant(size: int) -> me.ComponentSystem:
    return me.ComponentSystem(components=me.plant(size), required=size - 1, crews=2, downtime_cost=200, setup_cost=25)


def state_action_pairs(model: me.ComponentSystem) -> Pairs:
    table = table_of_system(ByUnit(model, None))
    # The table's last state only draws the first conditions, and is left out.
    return {
        "Q": table.rows[table.afterstate[:, :-1].T.ravel()][:, :-1].sorted_indices(),
        "R": -table.cost[:, :-1].T.ravel(),
        "s_indices": np.repeat(np.arange(model.n_states), model.set_count),
    }


def compare_with_storm(size: int) -> None:
    ours = median_time(lambda: me.solve(plant(size), tolerance=TOLERANCE, progress=False).cost, repeats=15)
    storm = time_storm(state_action_pairs(plant(size)), start=0)
    print(f"plant of {size}: ours {ours.result:.6f} in {ours.seconds:.4f} s", end="; ")
    print(f"Storm {storm.result:.6f} in {storm.seconds:.2f} s")
    print(f"Storm takes {storm.seconds / ours.seconds:.0f} times as long", flush=True)


def compare_with_copying(size: int) -> None:
    backup = ByUnit(plant(size), None).backup
    values = np.ones(backup.n_states)
    copy = np.ones(backup.n_states)

    def copy_part(first: int, last: int) -> None:
        copy[first:last] = values[first:last]

    copy_seconds = median_time(lambda: on_all_cores(copy_part, count=len(values), elements=len(values))).seconds
    sweep_seconds = median_time(lambda: backup.move(values, backup.action_values(values))).seconds

    gigabytes = values.nbytes / 1e9
    outer_axes = size - backup.axes_in_block
    sweep_rate = (ARRAYS_FOR_AN_OUTER_AXIS * outer_axes + ARRAYS_FOR_THE_REST) * gigabytes / sweep_seconds
    copy_rate = 2 * gigabytes / copy_seconds
    print(f"plant of {size}: a sweep takes {sweep_seconds:.3f} s", end=", ")
    print(f"as long as {sweep_seconds / copy_seconds:.0f} copies of the values")
    print(f"it moves {sweep_rate:.1f} GB/s, {sweep_rate / copy_rate:.0%} of a copy's {copy_rate:.1f}", flush=True)


def time_solving(model: SeenSystem, reference: float | None = None) -> None:
    seconds, best = time_once(lambda: me.solve(model, progress=False))
    if reference is not None and abs(best.cost - reference) > 5e-6:
        raise SystemExit(f"{best.cost} is not the reference value")
    print_row(
        f"{model.name} of {len(model.units):,}",
        f"{best.lower:.6f} to {best.upper:.6f}",
        f"{seconds:.1f}",
        f"{peak_megabytes():,.0f}",
    )


def like(
    component: Parameters, count: int, crews: int, downtime_cost: int, setup_cost: int, **changes: Any
) -> SeenSystem:
    return me.ComponentSystem(
        components=[component | {"count": count}],
        required=count * 9 // 10,
        crews=crews,
        downtime_cost=downtime_cost,
        setup_cost=setup_cost,
        **changes,
    )


def compare_counts_with_units() -> None:
    hundred = like(FOUR_CONDITIONS, 100, 24, 2000, 500)
    for model in (plant(8), like(FOUR_CONDITIONS, 20, 6, 400, 100)):
        me.solve(model)  # compiles
    by_units = time_once(lambda: me.solve(plant(10), progress=False)).seconds
    by_counts = median_time(lambda: me.solve(hundred, progress=False)).seconds
    print(f"100 like components take {by_counts:.2f} s, {by_counts / by_units:.3f} times the plant of 10", flush=True)


def time_counting() -> None:
    in_new_process(time_solving, like(FOUR_CONDITIONS, 100, 24, 2000, 500), 367.285596)
    in_new_process(time_solving, me.Fleet(components=[FOUR_CONDITIONS | {"count": 100}], crews=6), 294.568122)
    in_new_process(time_solving, like(FOUR_CONDITIONS, 100, 24, 2000, 500, wear_after_repair=False))
    in_new_process(time_solving, like(FOUR_CONDITIONS | {"repair_success": 0.9}, 100, 24, 2000, 500))
    in_new_process(time_solving, like(FIVE_CONDITIONS, 100, 24, 2000, 500))


def main(largest_plant: int) -> None:
    print_header("system", "optimum", "seconds", "peak MB")
    in_new_process(time_solving, me.Fleet())
    in_new_process(time_solving, me.Fleet(components=me.plant(1000), crews=60))
    for size in [8, *range(10, largest_plant + 1)]:
        in_new_process(time_solving, plant(size), REFERENCE_OPTIMA.get(size))
    time_counting()
    compare_counts_with_units()
    compare_with_copying(10)
    compare_with_storm(6)


if __name__ == "__main__":
    main(largest_plant=first_argument(11))

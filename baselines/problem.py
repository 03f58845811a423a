"""The problem of the speed benchmarks: an installation with 21 working conditions that feeds up to four buffers."""

from collections.abc import Sequence

import numpy as np

import maint_envs as me


def problem(capacity: Sequence[int]) -> me.MultiBufferInstallation:
    buffers = len(capacity)
    running_cost = np.outer([1.5, 2, 1, 1][:buffers], np.arange(1, 22))
    return me.MultiBufferInstallation(
        wear=me.uniform_wear(20),
        capacity=capacity,
        supply_rate=[4, 3, 3, 2][:buffers],
        demand_rate=[2, 2, 1, 1][:buffers],
        running_cost=running_cost,
        slow_running_cost=running_cost / 2,
        pm_success=0.3,
        cm_success=0.2,
        pm_cost=10,
        cm_cost=15,
        holding_cost=1,
        downtime_cost=80,
    )

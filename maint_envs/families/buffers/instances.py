"""Random machines with buffers, with costs in terms of a period of running as new."""

import numpy as np

from maint_envs.core.lots import Lots, rounded, staying
from maint_envs.core.types import Parameters
from maint_envs.families.buffers.model import BufferModel
from maint_envs.families.buffers.multi_buffer import MultiBufferModel
from maint_envs.finite.instances import is_worth_maintaining


def draw(kind: type[BufferModel], lots: Lots) -> BufferModel | None:
    several = issubclass(kind, MultiBufferModel)
    count = lots.one_of([2, 2, 3]) if several else 1
    working, unit = lots.whole(3, 20), lots.cost_unit()
    life = lots.spread(2 * working, 1000)
    wear = lots.wear(working, life)
    capacity = np.array([lots.whole(3, (60, 20, 8)[count - 1]) for _ in range(count)])
    slow = np.array([lots.whole(1, 2 if several else 5) for _ in range(count)])
    fast = slow + [lots.whole(1, 2 if several else 3) for _ in range(count)]
    supply, demand = (slow, fast) if kind.unit_wears else (fast, slow)
    running = np.outer(unit * lots.spreads(0.7, 1.4, count) / count, lots.rising(working, 10))
    pm_time, pm_cost = lots.spread(1.2, 6), unit * lots.spread(2, 30)
    cm_time, downtime = pm_time * lots.spread(1.2, 5), unit * lots.spread(5, 100)
    by_buffer = {
        "capacity": capacity, "supply_rate": supply, "demand_rate": demand, "running_cost": rounded(running),
        "slow_running_cost": rounded(running * lots.between(0.5, 1)),
        "holding_cost": rounded(unit * lots.spreads(0.1, 3, count) / capacity / count),
        "overflow_cost": rounded(unit * lots.spreads(0.2, 5, count) / supply / count),
    }  # fmt: skip
    drawn: Parameters = {
        **{name: each if several else each[0].tolist() for name, each in by_buffer.items()},
        "wear": wear, "slow_wear": staying(wear * lots.between(0.4, 1)),
        "idle_wear": staying(wear * lots.spread(0.02, 0.3)),
        "pm_cost": rounded(pm_cost), "cm_cost": rounded(pm_cost * lots.spread(1.2, 10)),
        "pm_success": rounded(1 / pm_time), "cm_success": rounded(1 / cm_time),
        "pm_time": lots.duration(pm_time), "cm_time": lots.duration(cm_time),
        "downtime_cost": rounded(downtime), "shortage_cost": rounded(downtime / demand.sum()),
        "episode_time": max(1000, round(10 * life)),
    }  # fmt: skip
    model = kind(**{name: value for name, value in drawn.items() if name in kind.model_fields})
    return model if is_worth_maintaining(model) else None

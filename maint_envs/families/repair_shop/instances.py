"""Random shops. Their loads are high enough that always repairing is never optimal."""

from maint_envs.core.lots import Lots, rounded
from maint_envs.families.repair_shop.model import RepairShop


def draw(kind: type[RepairShop], lots: Lots) -> RepairShop:
    mean, unit = lots.time_unit(), lots.cost_unit()
    return kind(
        arrival_rate=rounded(lots.spread(0.8, 3) / mean), repair_time=lots.duration(mean), replacement_cost=unit,
        waiting_cost=rounded(unit / mean / lots.spread(2, 30)),
    )  # fmt: skip

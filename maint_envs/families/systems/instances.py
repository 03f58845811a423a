"""Random systems, with costs in terms of one repair."""

import numpy as np

from maint_envs.core.lots import Lots, rounded
from maint_envs.core.types import Parameters
from maint_envs.families.systems.model import ComponentSystem, Fleet, InspectedSystem
from maint_envs.families.systems.relaxation import relaxed


def _component(lots: Lots, working: int, life: float, unit: float) -> Parameters:
    price = unit * lots.spread(0.5, 2)
    running = price / life * np.append(lots.rising(working, 5) - 1, lots.spread(10, 50))
    return {
        "wear": lots.wear(working, life * lots.spread(0.7, 1.4)), "pm_cost": rounded(price),
        "cm_cost": rounded(price * lots.spread(2, 10)), "running_cost": rounded(running),
    }  # fmt: skip


def _joined(lots: Lots, count: int, unit: float) -> Parameters:
    return {
        "required": count + 1 - lots.whole(1, min(count, 3)), "downtime_cost": rounded(unit * lots.spread(2, 50)),
        "setup_cost": rounded(unit * lots.spread(0.05, 2)),
    }  # fmt: skip


def _repairs_early(model: ComponentSystem | Fleet) -> bool:
    """Whether most components, each on its own, are best repaired before they fail."""
    gains = relaxed(model, 0.0).gains[np.arange(len(model.sizes)), model.sizes - 2]
    return bool((gains > 1e-6 * np.abs(gains).max()).mean() > 0.5)


def draw_seen(kind: type[ComponentSystem], lots: Lots) -> ComponentSystem | None:
    count, life, unit = lots.whole(2, 7), lots.spread(10, 300), lots.cost_unit()
    components = [_component(lots, lots.whole(2, 4), life, unit) for _ in range(count)]
    model = kind(components=components, crews=lots.whole(1, count), **_joined(lots, count, unit))
    return model if _repairs_early(model) else None


def draw_fleet(kind: type[Fleet], lots: Lots) -> Fleet | None:
    kinds, each, working = lots.whole(2, 8), lots.whole(10, 40), lots.whole(2, 6)
    life, unit = lots.spread(15, 100), lots.cost_unit()
    components = [_component(lots, working, life, unit) | {"count": each} for _ in range(kinds)]
    model = kind(components=components, crews=1 + int(kinds * each / life * lots.between(1.5, 3)))
    return model if _repairs_early(model) else None


def draw_hidden(kind: type[InspectedSystem], lots: Lots) -> InspectedSystem | None:
    count, life, unit = lots.whole(2, 4), lots.spread(6, 30), lots.cost_unit()
    components = [_component(lots, 2, life, unit) for _ in range(count)]
    if not _repairs_early(ComponentSystem(components=components)):
        return None
    for each in components:
        wrong = round(lots.between(0.01, 0.12), 3)
        each["readings"] = np.round([[1 - wrong, wrong, 0], [wrong, 1 - 2 * wrong, wrong], [0, wrong, 1 - wrong]], 3)
        each["inspection_cost"] = rounded(each["pm_cost"] * lots.spread(0.02, 0.2))
    return kind(components=components, discount=round(lots.between(0.85, 0.95), 2), **_joined(lots, count, unit))

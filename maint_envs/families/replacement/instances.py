"""Random machines, with costs in terms of one replacement."""

from maint_envs.core.lots import Lots, rounded
from maint_envs.core.types import Parameters
from maint_envs.families.replacement.model import MachineReplacement, TabularModel
from maint_envs.finite.instances import is_worth_maintaining


def draw(kind: type[MachineReplacement], lots: Lots) -> MachineReplacement | None:
    working, unit = lots.whole(3, 20), lots.cost_unit()
    life = lots.spread(2 * working, 3000)
    repairs: list[Parameters] = [
        {"name": "replace", "cost": unit, "allowed_in": range(1, working), "duration": lots.whole(1, 3)},
        {"name": "replace after failure", "cost": rounded(unit * lots.spread(2, 200)), "allowed_in": [working]},
    ]
    if lots.between() < 0.5:
        cost = rounded(unit * lots.between(0.3, 0.8))
        repairs.append({"name": "overhaul", "cost": cost, "allowed_in": range(2, working), "to": 1})
    running = unit / life * lots.spread(0.1, 3) * lots.rising(working, 10)
    model = kind(
        wear=lots.wear(working, life), running_cost=rounded(running), repairs=repairs,
        episode_time=max(1000, round(10 * life)),
    )  # fmt: skip
    return model if is_worth_maintaining(model) else None


def draw_arrays(kind: type[TabularModel], lots: Lots) -> TabularModel | None:
    if (model := draw(MachineReplacement, lots)) is None:
        return None
    arrays: Parameters = model.tabular().parameters | {"episode_time": model.episode_time}
    return kind(**arrays)

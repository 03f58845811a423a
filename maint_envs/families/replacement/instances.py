"""Random machines, with costs in terms of one replacement."""

from maint_envs.families.replacement.model import MachineReplacement, TabularModel
from maint_envs.finite.instances import is_worth_maintaining
from maint_envs.parameters.random_parameters import ParameterSampler, rounded
from maint_envs.types import Parameters


def draw(kind: type[MachineReplacement], draws: ParameterSampler) -> MachineReplacement | None:
    working = draws.integer(3, 20)
    unit = draws.cost_unit()
    life = draws.log_uniform(2 * working, 3000)
    repairs: list[Parameters] = [
        {"name": "replace", "cost": unit, "allowed_in": range(1, working), "duration": draws.integer(1, 3)},
        {"name": "replace after failure", "cost": rounded(unit * draws.log_uniform(2, 200)), "allowed_in": [working]},
    ]
    if draws.uniform() < 0.5:
        cost = rounded(unit * draws.uniform(0.3, 0.8))
        repairs.append({"name": "overhaul", "cost": cost, "allowed_in": range(2, working), "to": 1})
    running = unit / life * draws.log_uniform(0.1, 3) * draws.rising(working, 10)
    model = kind(
        wear=draws.wear(working, life),
        running_cost=rounded(running),
        repairs=repairs,
        episode_time=max(1000, round(10 * life)),
    )
    return model if is_worth_maintaining(model) else None


def draw_arrays(kind: type[TabularModel], draws: ParameterSampler) -> TabularModel | None:
    model = draw(MachineReplacement, draws)
    if model is None:
        return None
    arrays: Parameters = model.tabular().parameters | {"episode_time": model.episode_time}
    return kind(**arrays)

"""The heuristics for machines with buffers, and random machines to try them on."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.numerics import pattern_search
from maint_envs.core.random_parameters import ParameterSampler, rounded, with_rest_on_diagonal
from maint_envs.core.types import Parameters, Policy
from maint_envs.mdp import rules
from maint_envs.mdp.rules import is_worth_maintaining
from maint_envs.models.buffers.model import BufferModel
from maint_envs.models.buffers.multi_buffer import MultiBufferModel

# A rule that looks at the buffers: the limit for maintenance is a line in how full they are.
#
# A buffer's *need* is how much it holds where the machine draws from it, and how much room it has where the machine
# feeds it. Where the machine can choose, the rule serves a buffer only while its need reaches a threshold.


EXACT_SEARCH_STATES = 20_000
MOST_TRIALS = 600


def by_buffer(
    model: BufferModel, limit: int, slopes: np.ndarray, thresholds: np.ndarray, observations: ArrayLike
) -> np.ndarray:
    """Act by a limit that holds for buffers with no need. Each adds its slope as its need grows to the capacity."""
    coordinates = model.observed_coordinates(observations)
    condition = coordinates[..., 0]
    levels = coordinates[..., 1:]
    capacity = np.array(model.shape[1:]) - 1
    need = levels if model.unit_wears else capacity - levels

    present_limit = limit + need / np.maximum(capacity, 1) @ slopes
    is_due = (condition >= present_limit - 1e-9) | (condition >= model.working)
    return np.where(is_due, model.pm_action, model.serving(need - thresholds))


def simple_rules(model: BufferModel, cost_of: CostOf) -> dict[str, Policy]:
    """Tune the rules over the limit, the slopes and, where there is a choice, the thresholds."""
    buffers = len(model.shape) - 1
    has_choice = model.n_actions > 2

    def rule(point: np.ndarray) -> Policy:
        thresholds = point[1 + buffers :] if has_choice else np.zeros(buffers)
        return partial(by_buffer, model, point[0], point[1 : 1 + buffers], thresholds)

    def cost(point: np.ndarray) -> float:
        return cost_of(rule(point), roughly=model.n_states > EXACT_SEARCH_STATES)

    spans = [model.working] * (1 + buffers)
    if has_choice:
        spans += model.shape[1:]
    control_limits = rules.simple_rules(model, cost_of)
    start = np.zeros(len(spans), int)
    start[0] = _limit_of(model, control_limits["best control limit"])
    best = pattern_search(cost, start, np.array(spans), MOST_TRIALS)
    return control_limits | {"best limit by buffer": rule(best)}


def _limit_of(model: BufferModel, policy: Policy) -> int:
    with_empty_buffers = model.observe(np.arange(model.working + 1))
    return int(np.argmax(policy(with_empty_buffers) == model.pm_action))


# Random machines with buffers. Their costs are in terms of a period of running as new.


LARGEST_CAPACITY = {1: 60, 2: 20, 3: 8}  # by the number of buffers


def draw(kind: type[BufferModel], draws: ParameterSampler) -> BufferModel | None:
    """Draw the parameters of all the buffer models, and give each kind those that it has."""
    has_several = issubclass(kind, MultiBufferModel)
    buffers = draws.one_of([2, 2, 3]) if has_several else 1
    working = draws.integer(3, 20)
    unit = draws.cost_unit()
    life = draws.log_uniform(2 * working, 1000)
    wear = draws.wear(working, life)

    capacity = np.array([draws.integer(3, LARGEST_CAPACITY[buffers]) for _ in range(buffers)])
    slower_rate = np.array([draws.integer(1, 2 if has_several else 5) for _ in range(buffers)])
    faster_rate = slower_rate + [draws.integer(1, 2 if has_several else 3) for _ in range(buffers)]
    supply = slower_rate if kind.unit_wears else faster_rate
    demand = faster_rate if kind.unit_wears else slower_rate
    running_cost = np.outer(unit * draws.log_uniforms(0.7, 1.4, buffers) / buffers, draws.rising(working, 10))

    pm_time = draws.log_uniform(1.2, 6)
    pm_cost = unit * draws.log_uniform(2, 30)
    cm_time = pm_time * draws.log_uniform(1.2, 5)
    downtime_cost = unit * draws.log_uniform(5, 100)

    parameters: Parameters = {
        "capacity": capacity,
        "supply_rate": supply,
        "demand_rate": demand,
        "running_cost": rounded(running_cost),
        "slow_running_cost": rounded(running_cost * draws.uniform(0.5, 1)),
        "holding_cost": rounded(unit * draws.log_uniforms(0.1, 3, buffers) / capacity / buffers),
        "overflow_cost": rounded(unit * draws.log_uniforms(0.2, 5, buffers) / supply / buffers),
    }
    if not has_several:
        parameters = {name: by_buffer[0].tolist() for name, by_buffer in parameters.items()}
    parameters |= {
        "wear": wear,
        "slow_wear": with_rest_on_diagonal(wear * draws.uniform(0.4, 1)),
        "idle_wear": with_rest_on_diagonal(wear * draws.log_uniform(0.02, 0.3)),
        "pm_cost": rounded(pm_cost),
        "cm_cost": rounded(pm_cost * draws.log_uniform(1.2, 10)),
        "pm_success": rounded(1 / pm_time),
        "cm_success": rounded(1 / cm_time),
        "pm_time": draws.duration(pm_time),
        "cm_time": draws.duration(cm_time),
        "downtime_cost": rounded(downtime_cost),
        "shortage_cost": rounded(downtime_cost / demand.sum()),
        "episode_time": max(1000, round(10 * life)),
    }
    model = kind(**{name: value for name, value in parameters.items() if name in kind.model_fields})
    return model if is_worth_maintaining(model) else None

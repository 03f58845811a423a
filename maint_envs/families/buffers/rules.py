"""A rule that looks at the buffers: the limit for maintenance is a line in how full they are.

A buffer's *need* is how much it holds where the machine draws from it, and how much room it has where the machine
feeds it. Where the machine can choose, the rule serves a buffer only while its need reaches a threshold.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.families.buffers.model import BufferModel
from maint_envs.finite import rules
from maint_envs.numerics.search import pattern_search
from maint_envs.types import Policy

EXACT_SEARCH_STATES = 20_000
MOST_TRIALS = 600


def by_buffer(
    model: BufferModel, limit: int, slopes: np.ndarray, thresholds: np.ndarray, observations: ArrayLike
) -> np.ndarray:
    """`limit` holds for buffers with no need, and each adds its slope as its need grows to the capacity."""
    coordinates = model.observed_coordinates(observations)
    condition = coordinates[..., 0]
    levels = coordinates[..., 1:]
    capacity = np.array(model.shape[1:]) - 1
    need = levels if model.unit_wears else capacity - levels

    present_limit = limit + need / np.maximum(capacity, 1) @ slopes
    is_due = (condition >= present_limit - 1e-9) | (condition >= model.working)
    return np.where(is_due, model.pm_action, model.serving(need - thresholds))


def simple_rules(model: BufferModel, cost_of: CostOf) -> dict[str, Policy]:
    """The search is over the limit, the slopes and, where there is a choice, the thresholds."""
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

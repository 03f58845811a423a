"""A rule that looks at the buffers: the limit for maintenance is a line in how full they are.

Where the machine can choose, it also serves a buffer only while that needs it: up to a level if it feeds the buffer,
and down to one if it draws from it.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.rules import pattern_search
from maint_envs.core.types import Policy
from maint_envs.families.buffers.model import BufferModel
from maint_envs.finite import rules

EXACT_SEARCH_STATES = 20_000
MOST_TRIALS = 600


def by_buffer(
    model: BufferModel, limit: int, slopes: np.ndarray, slack: np.ndarray, observations: ArrayLike
) -> np.ndarray:
    """`limit` holds for buffers with nothing to serve, and each adds its slope as it comes to need serving most."""
    places, capacity = model.observed_coordinates(observations), np.array(model.shape[1:]) - 1
    condition, need = places[..., 0], places[..., 1:] if model.unit_wears else capacity - places[..., 1:]
    due = (condition >= limit + need / np.maximum(capacity, 1) @ slopes - 1e-9) | (condition >= model.working)
    return np.where(due, model.pm_action, model.serving(need - slack))


def simple_rules(model: BufferModel, cost_of: CostOf) -> dict[str, Policy]:
    found, count = rules.simple_rules(model, cost_of), len(model.shape) - 1
    chooses = model.n_actions > 2

    def rule(point: np.ndarray) -> Policy:
        return partial(by_buffer, model, point[0], point[1 : 1 + count], point[-count:] if chooses else np.zeros(count))

    def cost(point: np.ndarray) -> float:
        return cost_of(rule(point), roughly=model.n_states > EXACT_SEARCH_STATES)

    plain = found["best control limit"](model.observe(np.arange(model.working + 1))) == model.pm_action
    spans = np.array([*[model.working] * (1 + count), *model.shape[1:] * chooses])
    start = np.pad([plain.argmax()], (0, len(spans) - 1))
    return found | {"best limit by buffer": rule(pattern_search(cost, start, spans, MOST_TRIALS))}

"""Control limits: maintain from some condition on."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.catalog import resolve
from maint_envs.core.checks import whole
from maint_envs.core.family import CostOf
from maint_envs.core.model import EnvLike
from maint_envs.core.rules import search
from maint_envs.core.types import Policy
from maint_envs.finite.model import FiniteModel

EXACT_SEARCH_STATES = 200_000  # past it, candidates are ranked by simulation with common random numbers
CANDIDATES = 64


def control_limit_policy(env: EnvLike, limits: ArrayLike, action: int | None = None) -> Policy:
    """Maintain exactly when the condition is at least the limit: one number, or one for each buffer level.

    `action` is the maintenance to carry out, where the model has several; by default the first.
    """
    model = resolve(env)
    if not isinstance(model, FiniteModel):
        raise TypeError(f"env must be a finite long-run model, not {model.name}")
    try:
        by_level = np.broadcast_to(whole(limits), model.shape[1:] if np.ndim(limits) else ())
    except ValueError as error:
        raise ValueError(f"limits must be one whole number, or an array of shape {model.shape[1:]}: {error}") from None
    if action is not None and action not in range(model.n_actions):
        raise ValueError(f"action must be from 0 to {model.n_actions - 1}, not {action!r}")
    return partial(from_limit, model, by_level, next(iter(model.maintenance_actions), 0) if action is None else action)


def from_limit(model: FiniteModel, limits: np.ndarray, action: int, observations: ArrayLike) -> np.ndarray:
    condition, *levels = np.moveaxis(model.observed_coordinates(observations), -1, 0)
    due = condition >= limits[tuple(levels[: limits.ndim])]
    if model.factors.failed is not None:
        due = due | model.factors.failed[condition]
    return model.factors.effective[condition, np.where(due, action, model.run_actions[condition])]


def simple_rules(model: FiniteModel, cost_of: CostOf) -> dict[str, Policy]:
    def cost(action: int, limit: float) -> float:
        return cost_of(control_limit_policy(model, limit, action), roughly=model.n_states > EXACT_SEARCH_STATES)

    never = model.shape[0]
    best = [
        (*search(partial(cost, action), never, CANDIDATES, 1), action) for action in model.maintenance_actions or [0]
    ]
    return {
        "run to failure": control_limit_policy(model, never),
        "best control limit": control_limit_policy(model, *min(best)[1:]),
    }

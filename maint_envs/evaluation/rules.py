"""Simple rules, as policies. They read observations only, and can be pickled."""

from functools import partial
from typing import Any

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.models.base import Model
from maint_envs.models.checks import whole
from maint_envs.models.demand_inspection import DemandInspection
from maint_envs.models.finite import FiniteModel
from maint_envs.models.inspection_views import AgeInspection, StageInspection
from maint_envs.models.repair_shop import RepairShop
from maint_envs.solvers.solution import Policy


def control_limit_policy(env: Any, limits: Any, action: int | None = None) -> Policy:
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
    return partial(_from_limit, model, by_level, next(iter(model.maintenance_actions), 0) if action is None else action)


def _from_limit(model: FiniteModel, limits: np.ndarray, action: int, observations: Any) -> np.ndarray:
    condition, *levels = np.moveaxis(model.observed_coordinates(observations), -1, 0)
    due = condition >= limits[tuple(levels[: limits.ndim])]
    if model.factors.failed is not None:
        due = due | model.factors.failed[condition]
    return model.factors.effective[condition, np.where(due, action, model.run_actions[condition])]


def always(model: Model, action: Any, observations: Any) -> np.ndarray:
    batch = np.shape(observations)[: None if model.index_count else -1]
    return np.broadcast_to(action, (*batch, *np.shape(action))).copy()


def any_allowed(model: Model, observations: Any) -> np.ndarray:
    masks = model.masks_for(observations)
    return masks / masks.sum(axis=-1, keepdims=True)


class AnyInterval:
    """Uniformly random Box actions. They have no list of probabilities, so this policy is simulated."""

    def __init__(self, model: Model) -> None:
        self.model, self.generator = model, np.random.default_rng(0)

    def reset(self, starting: np.ndarray) -> None:
        self.generator = np.random.default_rng(0)

    def __call__(self, observations: Any) -> np.ndarray:
        return self.generator.uniform(-1, 1, always(self.model, (0, 0), observations).shape).astype(np.float32)


def likeliest_phase(model: AgeInspection | StageInspection, intervals: np.ndarray, observations: Any) -> np.ndarray:
    if isinstance(model, AgeInspection):
        beliefs = model.beliefs_at(model.stages_in(observations), model.ages_in(observations))
    else:
        beliefs = model.beliefs_in(observations)
    return model.actions_for(intervals[beliefs.argmax(axis=-1)])


def never_maintain(model: DemandInspection, observations: Any) -> np.ndarray:
    """Without maintenance an inspection is of no use, so there is none after the first."""
    return model.action_for(np.maximum(model.periods - model.observed_coordinates(observations)[..., 0], 1))


def myopic(model: RepairShop, observations: Any) -> np.ndarray:
    workload, job = model.times_in(observations)
    return (workload + job < model.break_even).astype(int)


def up_to_workload(model: RepairShop, threshold: float, observations: Any) -> np.ndarray:
    return (model.times_in(observations)[0] <= threshold).astype(int)

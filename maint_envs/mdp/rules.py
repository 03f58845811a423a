"""Control limits: maintain from some condition on."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.catalog import resolve
from maint_envs.core.family import CostOf
from maint_envs.core.model import EnvLike
from maint_envs.core.numerics import grid_search
from maint_envs.core.parameters import whole_numbers
from maint_envs.core.policies import Actor
from maint_envs.core.random_parameters import LEAST_SAVING
from maint_envs.core.solution import OWN, Request
from maint_envs.core.types import Policy
from maint_envs.mdp.model import FiniteModel
from maint_envs.mdp.scoring import score
from maint_envs.mdp.solver import solve

EXACT_SEARCH_STATES = 200_000  # past it, candidates are ranked by simulation with common random numbers
CANDIDATES = 64


def control_limit_policy(env: EnvLike, limits: ArrayLike, action: int | None = None) -> Policy:
    """Make the policy that maintains exactly when the condition is at least a limit, or the machine has failed.

    Args:
        env: a finite long-run model, as an environment, an id, a model file or a model.
        limits: the lowest condition that is maintained, counted from 0 for new: one number, or one for each buffer
            level.
        action: the maintenance to carry out, where the model has several; by default the first.

    Returns:
        A function from a batch of observations to a batch of actions.

    Raises:
        TypeError: if the model is no finite long-run one.
        ValueError: if the limits are no whole numbers or have the wrong shape, or the action does not exist.

    Example:
        >>> import maint_envs as me
        >>> model = me.MachineReplacement()
        >>> replace_from_2 = me.control_limit_policy(model, 2, action=2)
        >>> replace_from_2(model.observe())
        array([0, 0, 2, 2])
    """
    model = resolve(env)
    if not isinstance(model, FiniteModel):
        raise TypeError(f"env must be a finite long-run model, not {model.name}")
    levels = model.shape[1:]
    try:
        checked_limits = np.broadcast_to(whole_numbers(limits), levels if np.ndim(limits) else ())
    except ValueError as error:
        raise ValueError(f"limits must be one whole number, or an array of shape {levels}: {error}") from None

    if action is None:
        action = next(iter(model.maintenance_actions), 0)
    elif action not in range(model.n_actions):
        raise ValueError(f"action must be from 0 to {model.n_actions - 1}, not {action!r}")
    return partial(from_limit, model, checked_limits, action)


def from_limit(model: FiniteModel, limits: np.ndarray, action: int, observations: ArrayLike) -> np.ndarray:
    condition, *levels = np.moveaxis(model.observed_coordinates(observations), -1, 0)
    limit = limits[tuple(levels)] if limits.ndim else limits
    is_due = condition >= limit
    if model.is_failed is not None:
        is_due = is_due | model.is_failed[condition]
    wanted = np.where(is_due, action, model.run_actions[condition])
    return model.effective[condition, wanted]


def simple_rules(model: FiniteModel, cost_of: CostOf) -> dict[str, Policy]:
    def cost(action: int, limit: float) -> float:
        return cost_of(control_limit_policy(model, limit, action), roughly=model.n_states > EXACT_SEARCH_STATES)

    never = model.shape[0]
    candidates = []
    for action in model.maintenance_actions or [0]:
        least_cost, limit = grid_search(partial(cost, action), highest=never, points=CANDIDATES, step=1)
        candidates.append((least_cost, limit, action))
    _, best_limit, best_action = min(candidates)
    return {
        "run to failure": control_limit_policy(model, never),
        "best control limit": control_limit_policy(model, best_limit, best_action),
    }


# Which random finite models are worth keeping.


def is_worth_maintaining(model: FiniteModel) -> bool:
    """Return whether the optimal policy prevents failures, gains by it, and does not just keep the machine stopped."""
    best = solve(model, Request())
    optimal = score(model, Actor(model, best.policy), OWN)
    to_failure = score(model, Actor(model, control_limit_policy(model, model.shape[0])), OWN)

    prevents_failures = (optimal.failure_rate or 0) < 0.9 * (to_failure.failure_rate or 0)
    saves = to_failure.cost > (1 + LEAST_SAVING) * best.cost
    mostly_runs = (optimal.availability or 0) > 0.5
    return prevents_failures and saves and mostly_runs

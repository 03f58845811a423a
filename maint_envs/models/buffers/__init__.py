"""Machines with buffers. They are finite models, so their scoring is that of maint_envs.mdp.

This file has the `Family`, and those of its parts that are short.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from maint_envs import mdp
from maint_envs.core.family import Family
from maint_envs.core.sampling import Sampler, with_even_odds
from maint_envs.core.simulation_support import Acceleration, Extremes, with_long_draws
from maint_envs.mdp.simulation_support import slow_moves
from maint_envs.models.buffers import rules, solver, views
from maint_envs.models.buffers.factors import Factors
from maint_envs.models.buffers.model import BufferModel
from maint_envs.models.buffers.sampler import ALIAS_SLOTS

# The slowest, rarest and costliest events of a machine with buffers, from its factors and so at any size.


def extremes(model: BufferModel, sampler: Sampler, rare_probability: float) -> Extremes:
    factors = model.factors
    accelerated = with_long_draws(with_even_odds(sampler, ALIAS_SLOTS), rare_probability)
    costs = [
        np.broadcast_to(sum(buffer.costs.values()), buffer.level.shape)[_is_used(factors, number)]
        for number, buffer in enumerate(factors.buffers)
    ]
    return Extremes(
        accelerations=[Acceleration(accelerated)],
        slow_moves=_slow_moves(model),
        min_step_cost=float(sum(part.min() for part in costs)),
        max_step_cost=float(sum(part.max() for part in costs)),
        longest_step=float(factors.duration[_is_used(factors, 0)].max()),
    )


def _is_used(factors: Factors, buffer: int) -> np.ndarray:
    """Return [mode, level, condition]: whether some allowed action puts that buffer in that mode."""
    is_used = np.zeros(factors.buffers[buffer].level.shape, bool)
    conditions = np.arange(factors.shape[0])[:, None]
    is_used[factors.modes[factors.effective, buffer], :, conditions] = True
    return is_used


def _slow_moves(model: BufferModel) -> list[tuple[str, float]]:
    factors = model.factors
    moves = slow_moves(factors.rows, *_rows_by_condition(factors), np.array(factors.start[:1]), model.condition_name)
    return [*moves, ("filling a buffer", float(max(factors.shape[1:])))]


def _rows_by_condition(factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    count = factors.shape[0]
    pairs = np.unique((factors.row.astype(np.int64) * count + np.arange(count))[_is_used(factors, 0)])
    return pairs % count, pairs // count


# The family


FAMILY = replace(
    cast(Family[BufferModel], mdp.FAMILY),
    model=BufferModel,  # type: ignore[type-abstract]
    solve=solver.solve,
    rules=rules.simple_rules,
    views=views.BufferViews,
    extremes=extremes,
    draw=rules.draw,
)

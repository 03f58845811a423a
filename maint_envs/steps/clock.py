"""The sampler of a model with a horizon, which counts the decisions of each episode."""

from collections.abc import Callable
from functools import partial

import numpy as np

from maint_envs.sampling.sampler import RESTART, Sampler


def with_clock(sampler: Sampler, horizon: int | None) -> Sampler:
    """The count is the first entry of a state, which ends the episode, and its share is the last of an observation."""
    if horizon is None:
        return sampler
    masks = None if sampler.masks is None else partial(_masks, sampler.masks)
    return Sampler(partial(_advance, sampler.advance, horizon), (), 1 + sampler.state_width, masks=masks)


def _masks(masks_of: Callable[[np.ndarray], np.ndarray], states: np.ndarray) -> np.ndarray:
    return masks_of(states[:, 1:].copy())


def _advance(
    advance: Callable[..., int],
    horizon: int,
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
) -> int:
    offsets = states[:, 1:].copy()
    boxes = observations[:, :-1].copy()
    draws_left = advance(rng_function, rng_state, pool, offsets, actions, boxes, outcome)
    decisions = np.where(actions == RESTART, 0, np.minimum(states[:, 0] + (actions >= 0), horizon))
    states[:, 0] = decisions
    states[:, 1:] = offsets
    observations[:, :-1] = boxes
    observations[:, -1] = decisions / horizon
    return draws_left

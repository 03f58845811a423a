"""Walks through a model's states, in which rare outcomes are common. They soon find states that lie far off."""

from collections.abc import Callable, Iterator

import numpy as np

from maint_envs.sampling.draws import addresses_of
from maint_envs.sampling.sampler import RESTART

NO_POOL = np.zeros((0, 0))


def walk(
    advance: Callable[..., int], offsets: np.ndarray, action_count: int, observation_size: int, from_start: bool
) -> Iterator[np.ndarray]:
    """Step `offsets` in place without end, and give each round's costs and durations.

    Half of the copies act at random, and half keep to one action, under which wear can pile up.
    """
    generator = np.random.default_rng(0)
    copies = len(offsets)
    observations = np.zeros((copies, observation_size), np.float32)
    addresses = addresses_of(generator)
    if from_start:
        advance(*addresses, NO_POOL, offsets, np.full(copies, float(RESTART)), observations, np.zeros((2, copies)))
    actions = np.linspace(0, action_count - 1, copies).round()[::-1].copy()
    while True:
        actions[: copies // 2] = generator.integers(action_count, size=copies // 2)
        outcome = np.zeros((2, copies))
        advance(*addresses, NO_POOL, offsets, actions, observations, outcome)
        yield outcome

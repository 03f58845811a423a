"""Action spaces whose random actions are independent of an environment that has the same seed.

`env.reset(seed=s)` and a stock `action_space.seed(s)` start the same stream of random numbers. A random action is then
tied to the wear that follows it, and random play has the wrong cost. These spaces draw from another stream of that
seed. They keep Gymnasium's class names, since some libraries tell spaces apart by name.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from maint_envs.stored_names import public_in

# Far above the keys that `Generator.spawn` hands out, which count from 0.
ACTION_KEY = 2**31


def action_generator(seed: int, stream: int = 0) -> np.random.Generator:
    """A generator for choosing actions, independent of an environment that was reset with the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(ACTION_KEY, stream)))


class OwnStream(spaces.Space[Any]):
    """Makes a space's `seed` start the stream of `action_generator`."""

    stream = 0
    """Spaces that are sampled side by side, one for each of several agents, each get another number."""

    def seed(self, seed: int | None = None) -> int:
        used_seed: int = super().seed(seed)
        self._np_random = action_generator(used_seed, self.stream)
        return used_seed


@public_in("maint_envs.core")
class Discrete(OwnStream, spaces.Discrete):
    """Gymnasium's Discrete, whose samples are independent of an environment with the same seed. Saved agents name it.

    It takes Gymnasium's `n`, `seed`, `start` and `dtype`.

    Example:
        >>> from gymnasium import spaces
        >>> Discrete(3) == spaces.Discrete(3)
        True
    """


@public_in("maint_envs.core")
class MultiDiscrete(OwnStream, spaces.MultiDiscrete):
    """Gymnasium's MultiDiscrete, whose samples are independent of an environment with the same seed.

    Saved agents name it. It takes Gymnasium's `nvec`, `dtype`, `seed` and `start`.

    Example:
        >>> from gymnasium import spaces
        >>> MultiDiscrete([2, 2]) == spaces.MultiDiscrete([2, 2])
        True
    """


@public_in("maint_envs.core")
class Box(OwnStream, spaces.Box):
    """Gymnasium's Box, whose samples are independent of an environment with the same seed. Saved agents name it.

    It takes Gymnasium's `low`, `high`, `shape`, `dtype` and `seed`.

    Example:
        >>> from gymnasium import spaces
        >>> Box(-1, 1, (1,)) == spaces.Box(-1, 1, (1,))
        True
    """


@batch_space.register(Discrete)
def _batch_of_discrete(space: Discrete, n: int = 1) -> MultiDiscrete:
    stock = batch_space.dispatch(spaces.Discrete)(space, n)
    assert isinstance(stock, spaces.MultiDiscrete)
    return MultiDiscrete(stock.nvec, dtype=stock.dtype, start=stock.start, seed=stock.np_random)


@batch_space.register(MultiDiscrete)
@batch_space.register(Box)
def _batch_of_arrays(space: MultiDiscrete | Box, n: int = 1) -> Box:
    stock_class = spaces.Box if isinstance(space, Box) else spaces.MultiDiscrete
    stock = batch_space.dispatch(stock_class)(space, n)
    assert isinstance(stock, spaces.Box)
    return Box(stock.low, stock.high, dtype=stock.dtype, seed=stock.np_random)

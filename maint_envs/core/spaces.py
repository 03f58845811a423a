"""What a model's agent sees and does, as Gymnasium spaces."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from maint_envs.core.model import Model
from maint_envs.core.types import Space
from maint_envs.stored_names import public_in

# Action spaces whose random actions are independent of an environment that has the same seed.
#
# `env.reset(seed=s)` and a stock `action_space.seed(s)` start the same stream of random numbers. A random action is
# then tied to the wear that follows it, and random play has the wrong cost. These spaces draw from another stream of
# that seed. They keep Gymnasium's class names, since some libraries tell spaces apart by name.


# Far above the keys that `Generator.spawn` hands out, which count from 0.
ACTION_KEY = 2**31


def action_generator(seed: int, stream: int = 0) -> np.random.Generator:
    """Return a generator for choosing actions, independent of an environment that was reset with the same seed."""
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
    """Samples as Gymnasium's Discrete does, but independently of an environment with the same seed.

    It takes Gymnasium's `n`, `seed`, `start` and `dtype`.

    Example:
        >>> from gymnasium import spaces
        >>> bool(Discrete(3) == spaces.Discrete(3))
        True
    """


@public_in("maint_envs.core")
class MultiDiscrete(OwnStream, spaces.MultiDiscrete):
    """Samples as Gymnasium's MultiDiscrete does, but independently of an environment with the same seed.

    Saved agents name it. It takes Gymnasium's `nvec`, `dtype`, `seed` and `start`.

    Example:
        >>> from gymnasium import spaces
        >>> MultiDiscrete([2, 2]) == spaces.MultiDiscrete([2, 2])
        True
    """


@public_in("maint_envs.core")
class Box(OwnStream, spaces.Box):
    """Samples as Gymnasium's Box does, but independently of an environment with the same seed.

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


# A model's spaces


def spaces_of(model: Model) -> tuple[Space, Space]:
    """Return the observation space and the action space."""
    return observation_space_of(model), action_space_of(model)


def observation_space_of(model: Model) -> Space:
    if model.index_count:
        return spaces.Discrete(model.index_count)
    return spaces.Box(0, 1, (model.observation_size,))


def action_space_of(model: Model) -> Space:
    if model.action_counts:
        return MultiDiscrete(list(model.action_counts))
    if model.action_size:
        return Box(-1, 1, (model.action_size,))
    return Discrete(model.n_actions)


def checked_actions(space: Space, given: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
    """Return the actions as an array, if they lie in the space and have that shape of batch."""
    actions = np.asarray(given)
    shape = (*batch, *(space.shape or ()))
    low, high = _range_of(space)
    allowed_kinds = "fiu" if isinstance(space, spaces.Box) else "iub"
    if not (actions.shape == shape and actions.dtype.kind in allowed_kinds and _within(actions, low, high)):
        raise ValueError(f"action is outside the action space ({space}, in an array of shape {shape}): {given!r}")
    return actions


def _range_of(space: Space) -> tuple[ArrayLike, ArrayLike]:
    if isinstance(space, spaces.Discrete):
        return space.start, space.start + space.n - 1
    if isinstance(space, spaces.MultiDiscrete):
        return space.start, space.start + space.nvec - 1
    if isinstance(space, spaces.Box):
        return space.low, space.high
    if isinstance(space, spaces.MultiBinary):
        return 0, 1
    raise ValueError(f"actions in {space} cannot be scored; wrap the environment so that they are an array")


def _within(actions: np.ndarray, low: Any, high: Any) -> bool:
    if np.ndim(low) == 0:  # this way is faster
        return bool(actions.min() >= low and actions.max() <= high)
    return bool((actions >= low).all() and (actions <= high).all())

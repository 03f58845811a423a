"""A sampler: the compiled function that steps a batch of copies of a model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from maint_envs.numerics.compiling import compiled
from maint_envs.parameters.durations import Duration

# What may stand in a sampler's `actions` beside real actions and intervals, which are never negative.
RESTART = -1
"""Put the copy into a starting state."""
SKIP = -2
"""Leave the copy as it is."""

Amount = TypeVar("Amount", float, np.ndarray)


class Sampler(NamedTuple):
    """A compiled step function and what it needs. It serves the environments and every simulation.

    Attributes:
        advance: a function `(rng_function, rng_state, pool, states, actions, observations, outcome, *tables)`. It
            steps each row of `states` in place by its entry of `actions`, which may also be `RESTART` or `SKIP`. It
            writes the row of `observations`, the cost into `outcome[0]` and the duration into `outcome[1]`.
            `uniform(rng_function, rng_state)` gives it a random number. It returns how many draws are left in the
            emptiest row of `pool`, or `len(actions)` if it uses none.
        tables: the arrays that it reads, such as prices and probabilities.
        state_width: the number of floats in the state of one copy.
        pooled: the distributions from which `pool` is filled, one for each row; none by default.
        masks: a function from `states` to a row of allowed actions for each. By default the model's table `masks`
            gives them.

    Example:
        >>> import maint_envs as me
        >>> sampler = me.TimedRepairUnit().sampler
        >>> len(sampler.pooled)  # the times of the two kinds of repair
        2
    """

    advance: Callable[..., int]
    tables: tuple[np.ndarray, ...]
    state_width: int
    pooled: Sequence[Duration] = ()
    masks: Callable[[np.ndarray], np.ndarray] | None = None

    def with_table(self, position: int, table: np.ndarray) -> "Sampler":
        """The same, with one of its tables replaced."""
        return self._replace(tables=(*self.tables[:position], table, *self.tables[position + 1 :]))


def squash(amount: Amount, scale: float) -> Amount:
    """An unbounded amount as an observation in [0, 1]."""
    return amount / (amount + scale)


squash_one = compiled(squash)

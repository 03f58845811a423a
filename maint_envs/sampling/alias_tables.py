"""Walker's alias method, which draws from a row of a stochastic matrix in constant time.

A row with n possible outcomes has n equally likely slots. Each slot gives its own outcome with some probability, and
otherwise its alias.
"""

import numba
import numpy as np
from scipy import sparse

from maint_envs.numerics.compiling import compiled, index, inlined
from maint_envs.sampling.sampler import Sampler

KEEP_PROBABILITY, OWN_OUTCOME, ALIAS = range(3)  # the columns of a slot


def alias_table(rows: np.ndarray | sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The first slot of each row, and the slots."""
    matrix = sparse.csr_array(rows)
    offsets = matrix.indptr.astype(np.int64)
    return offsets, _alias_slots(offsets, matrix.indices.astype(np.int64), matrix.data.astype(float))


@compiled
def _alias_slots(offsets: np.ndarray, outcomes: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    slots = np.ones((len(outcomes), 3))
    slots[:, OWN_OUTCOME] = outcomes
    slots[:, ALIAS] = outcomes
    for row in range(len(offsets) - 1):
        first = offsets[row]
        count = offsets[row + 1] - first
        slots_needed = probabilities[first : first + count] * count
        small = [k for k in range(count) if slots_needed[k] < 1]
        large = [k for k in range(count) if slots_needed[k] >= 1]
        while small and large:
            owner = small.pop()
            guest = large[-1]
            slots[first + owner, KEEP_PROBABILITY] = slots_needed[owner]
            slots[first + owner, ALIAS] = outcomes[first + guest]
            slots_needed[guest] -= 1 - slots_needed[owner]
            if slots_needed[guest] < 1:
                small.append(large.pop())
    return slots


@inlined
def pick(offsets: np.ndarray, slots: np.ndarray, row: int, draw: float) -> int:
    """An outcome of that row. The one uniform draw chooses both the slot and which of its two outcomes is taken."""
    scaled = draw * (offsets[row + 1] - offsets[row])
    place = int(scaled)
    slot = numba.uint64(offsets[row] + place)
    takes_alias = scaled - place >= slots[slot, KEEP_PROBABILITY]
    return index(slots[slot, index(OWN_OUTCOME + takes_alias)])  # a branch here would often be mispredicted


def with_even_odds(sampler: Sampler, position: int) -> Sampler:
    """The sampler with the alias table at that position changed, so that all possible outcomes are about as likely."""
    slots = sampler.tables[position].copy()
    keeping = slots[:, KEEP_PROBABILITY]  # were it 1 in every slot, each outcome would have an equal share
    slots[:, KEEP_PROBABILITY] = np.where(keeping > 0, 0.8 + 0.2 * keeping, 0)
    return sampler.with_table(position, slots)

"""Numbers for the states that have been found, through a hash table of their keys with linear probing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maint_envs.numerics.compiling import helper, without_allocation
from maint_envs.numerics.small_work import call_quickest
from maint_envs.steps.layout import Layout

EMPTY = -1
DENSE_RATIO = 16
OPERATIONS_PER_WORD = 3
_MIXER = 0x4F1BBCDCBFA53E0B  # 2^63 over the golden ratio
_LOW_BITS = 2**63 - 1  # on which Python's numbers agree with those that overflow


@helper
def mixed(digest: int, word: int) -> int:
    """The digest with one more word in it."""
    digest = (digest ^ word) * _MIXER & _LOW_BITS
    return digest ^ (digest >> 32)


@helper
def first_slot(digest: int, slots: np.ndarray) -> int:
    """The number of slots is a power of 2."""
    return digest & (len(slots) - 1)


@helper
def slot_of(slots: np.ndarray, keys: np.ndarray, wanted: np.ndarray, row: int) -> int:
    """Return the slot that has the number of the key `wanted[row]`, or else the empty one where it belongs."""
    if len(slots) % 2:  # as `slots_for` marks a table with a slot for every key
        return wanted[row, 0]
    digest = 0
    for word in range(keys.shape[1]):
        digest = mixed(digest, wanted[row, word])
    slot = first_slot(digest, slots)
    while slots[slot] != EMPTY:
        is_same = True
        for word in range(keys.shape[1]):
            is_same &= keys[slots[slot], word] == wanted[row, word]
        if is_same:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


def empty_slots(capacity: int) -> np.ndarray:
    """Enough that at most half of them are ever taken."""
    return np.full(1 << (2 * capacity + 1).bit_length(), EMPTY, np.int32)


def slots_for(layout: Layout, keys: np.ndarray, capacity: int) -> np.ndarray:
    """Return a hash table that has these keys, and room for `capacity` in all.

    Where the declared states are not many more than that, each gets a slot of its own. The length is then odd.
    """
    is_dense = layout.count <= DENSE_RATIO * capacity
    slots = np.full(layout.count | 1, EMPTY, np.int32) if is_dense else empty_slots(capacity)
    call_quickest(_enter_keys, OPERATIONS_PER_WORD * keys.size, slots, keys)
    return slots


@without_allocation
def _enter_keys(slots: np.ndarray, keys: np.ndarray) -> None:
    for number in range(len(keys)):
        slots[slot_of(slots, keys, keys, number)] = number


@without_allocation
def _look_up(slots: np.ndarray, keys: np.ndarray, wanted: np.ndarray, numbers: np.ndarray) -> None:
    for row in range(len(wanted)):
        numbers[row] = slots[slot_of(slots, keys, wanted, row)]


@dataclass(frozen=True, eq=False)
class StateIndex:
    """The states that can be reached, in the order of the declared ranges. `keys` is [state, word]."""

    layout: Layout
    keys: np.ndarray

    @property
    def count(self) -> int:
        return len(self.keys)

    def __setstate__(self, state: dict[str, object]) -> None:
        """The hash table is made again, since a stored one may come from another hash function."""
        vars(self).update(layout=state["layout"], keys=state["keys"])

    @cached_property
    def _slots(self) -> np.ndarray:
        return slots_for(self.layout, self.keys, len(self.keys))

    def rows(self, numbers: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.layout.rows_of(self.keys[numbers])

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The number of each, or EMPTY for one that cannot be reached."""
        numbers = np.empty(len(rows), np.int64)
        wanted = np.ascontiguousarray(self.layout.keys_of(rows))
        call_quickest(_look_up, OPERATIONS_PER_WORD * (wanted.size + 8), self._slots, self.keys, wanted, numbers)
        return numbers

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        numbers = self.find(rows)
        if (numbers == EMPTY).any():
            state = self.layout.describe(rows[numbers.argmin()])
            raise ValueError(f"the state {state} cannot be reached from the start, so it has no number and no solution")
        return numbers

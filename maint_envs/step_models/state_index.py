"""Numbers for the states that have been found, through a hash table of their keys with linear probing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maint_envs.numerics.compiling import helper, without_allocation
from maint_envs.step_models.layout import Layout

EMPTY = -1
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


@helper
def mixed(digest: np.uint64, word: int) -> np.uint64:
    """The digest with one more word in it."""
    digest = (digest ^ np.uint64(word)) * _MIXER
    return digest ^ (digest >> np.uint64(32))


@helper
def first_slot(digest: np.uint64, slots: np.ndarray) -> int:
    """The number of slots is a power of 2."""
    return np.int64(digest) & (len(slots) - 1)  # type: ignore[return-value]


@helper
def slot_of(slots: np.ndarray, keys: np.ndarray, wanted: np.ndarray, row: int) -> int:
    """The slot that has the number of the key `wanted[row]`, or else the empty one where it belongs."""
    digest = np.uint64(0)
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
    return np.full(1 << (2 * capacity).bit_length(), EMPTY, np.int32)


@without_allocation
def enter_keys(slots: np.ndarray, keys: np.ndarray) -> None:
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

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def _slots(self) -> np.ndarray:
        slots = empty_slots(len(self.keys))
        enter_keys(slots, self.keys)
        return slots

    def rows(self, numbers: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.layout.rows_of(self.keys[numbers])

    def find(self, rows: np.ndarray) -> np.ndarray:
        """The number of each, or EMPTY for one that cannot be reached."""
        numbers = np.empty(len(rows), np.int64)
        _look_up(self._slots, self.keys, np.ascontiguousarray(self.layout.keys_of(rows)), numbers)
        return numbers

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        numbers = self.find(rows)
        if (numbers == EMPTY).any():
            state = self.layout.describe(rows[numbers.argmin()])
            raise ValueError(f"the state {state} cannot be reached from the start, so it has no number and no solution")
        return numbers

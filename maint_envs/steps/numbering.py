"""What the agent sees of a state, and the numbers of the states and the actions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.compiling import call_quickest, helper, without_allocation
from maint_envs.core.model import checked_observations
from maint_envs.errors import TooLargeError, about
from maint_envs.steps.layout import Layout

# A state as a Box observation: each entry scaled to [0, 1], in the order of the declared parts.
#
# A float32 cannot tell very many values apart. So an entry with a very wide range is shown as several digits, the most
# significant first, and the observation still has the whole state.


BASE = 2**20

ENTRY, PLACE_VALUE, FACTOR = range(3)  # the rows of `BoxForm.columns`


class BoxForm:
    """The arrays are by column of the observation. An *offset* is an entry minus its lowest value."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        entries = []
        place_values = []
        highest_digits = []
        for entry, size in enumerate(layout.sizes.tolist()):
            digit_count = 1
            while BASE**digit_count < size:
                digit_count += 1
            for power in reversed(range(digit_count)):
                entries.append(entry)
                place_values.append(BASE**power)
                highest_digits.append(min((size - 1) // BASE**power, BASE - 1))
        self._entry = np.array(entries)
        self._place_value = np.array(place_values)
        self._scale = np.maximum(np.array(highest_digits, float), 1)
        self.columns = np.array([entries, place_values, 1 / self._scale])

    @property
    def size(self) -> int:
        return len(self._entry)

    def observations_of(self, rows: np.ndarray) -> np.ndarray:
        digits = rows - self._layout.low
        if self.size > self._layout.width:
            digits = digits[:, self._entry] // self._place_value % BASE
        return (digits * self.columns[FACTOR]).astype(np.float32, order="C")

    def rows_of(self, observations: np.ndarray) -> np.ndarray:
        digits = np.rint(observations * self._scale).astype(np.int64)
        first_columns = np.searchsorted(self._entry, np.arange(self._layout.width))
        offsets = np.add.reduceat(digits * self._place_value, first_columns, axis=1)
        if (offsets >= self._layout.sizes).any():
            raise ValueError("observations must be such as the environment gives; these show no state")
        return offsets + self._layout.low


@helper
def write_observation(columns: np.ndarray, offsets: np.ndarray, observations: np.ndarray, row: int) -> None:
    """Do as `BoxForm.observations_of` does, for one row of a sampler's offsets."""
    has_digits = columns.shape[1] > offsets.shape[1]
    for column in range(columns.shape[1]):
        if has_digits:
            digit = offsets[row, int(columns[ENTRY, column])] // columns[PLACE_VALUE, column] % BASE
        else:
            digit = offsets[row, column]
        observations[row, column] = digit * columns[FACTOR, column]


# Numbers for the states that have been found, through a hash table of their keys with linear probing.


EMPTY = -1
DENSE_RATIO = 16
OPERATIONS_PER_WORD = 3
_MIXER = 0x4F1BBCDCBFA53E0B  # 2^63 over the golden ratio
_LOW_BITS = 2**63 - 1  # on which Python's numbers agree with those that overflow


@helper
def mixed(digest: int, word: int) -> int:
    """Return the digest with one more word in it."""
    digest = (digest ^ word) * _MIXER & _LOW_BITS
    return digest ^ (digest >> 32)


@helper
def first_slot(digest: int, slots: np.ndarray) -> int:
    """Return the slot to try first. The number of slots is a power of 2."""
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
    """Return so many slots that at most half of them are ever taken."""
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
        """Make the hash table again, since a stored one may come from another hash function."""
        vars(self).update(layout=state["layout"], keys=state["keys"])

    @cached_property
    def _slots(self) -> np.ndarray:
        return slots_for(self.layout, self.keys, len(self.keys))

    def rows(self, numbers: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.layout.rows_of(self.keys[numbers])

    def find(self, rows: np.ndarray) -> np.ndarray:
        """Return the number of each, or EMPTY for one that cannot be reached."""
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


# The grid, and its observations


MOST_NUMBERS = 2**63


class DeclaredStates:
    """Gives every declared state a number, where the model is too large to list."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.count = layout.count

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        return self._layout.keys_of(rows)[:, 0]

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        return self._layout.numbered_rows(numbers)


def numbered_rows(states: StateIndex | DeclaredStates, numbers: ArrayLike, demand: str) -> np.ndarray:
    return states.rows(_checked_numbers(numbers, min(states.count, MOST_NUMBERS), demand).ravel())


def _checked_numbers(numbers: ArrayLike, count: int, demand: str) -> np.ndarray:
    array = np.asarray(numbers)
    if array.dtype.kind not in "iu" or ((array < 0) | (array >= count)).any():
        raise ValueError(f"{demand} from 0 to {count - 1}")
    return array


class BoxObserver:
    """Shows the entries of the state and, over a horizon, last the share of the decisions that have been taken."""

    index_count = 0

    def __init__(self, layout: Layout, horizon: int | None) -> None:
        self._form = BoxForm(layout)
        self._horizon = horizon
        self.size = self._form.size + (horizon is not None)

    @property
    def entry_of_column(self) -> np.ndarray:
        """Return the entry of the state that each column shows, or -1."""
        entries = self._form.columns[ENTRY].astype(int)
        return np.pad(entries, (0, self.size - len(entries)), constant_values=-1)

    def observe(self, rows: np.ndarray, decisions: np.ndarray | int = 0) -> np.ndarray:
        boxes = self._form.observations_of(rows)
        if self._horizon is None:
            return boxes
        shares = np.broadcast_to(decisions / self._horizon, len(boxes))
        return np.column_stack([boxes, shares.astype(np.float32)])

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return boxes

    def rows_in(self, observations: ArrayLike) -> np.ndarray:
        """Return the entries of the states that they show, along a last axis."""
        boxes = checked_observations(self.size, observations)
        rows = self._form.rows_of(boxes.reshape(-1, self.size)[:, : self._form.size])
        return rows.reshape(*boxes.shape[:-1], rows.shape[1])

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int:
        if self._horizon is None:
            return 0
        shares = checked_observations(self.size, observations)[..., -1]
        return np.rint(shares.astype(float) * self._horizon).astype(np.int64)


class IndexObserver:
    """Shows the state's number. Over a horizon, each decision that has been taken adds the number of states."""

    def __init__(self, boxes: BoxObserver, states: StateIndex | DeclaredStates, horizon: int | None) -> None:
        self._boxes = boxes
        self._states = states
        self.index_count = states.count * ((horizon or 0) + 1)
        if self.index_count >= MOST_NUMBERS:
            raise TooLargeError(f'observation="index" cannot number {about(self.index_count)} states; use "box"')

    def observe(self, rows: np.ndarray, decisions: np.ndarray | int = 0) -> np.ndarray:
        return self._states.numbers(rows) + self._states.count * decisions

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return self.observe(self._boxes.rows_in(boxes), self._boxes.decisions_taken(boxes))

    def rows_in(self, observations: ArrayLike) -> np.ndarray:
        numbers = self._checked(observations) % self._states.count
        rows = self._states.rows(numbers.ravel())
        return rows.reshape(*numbers.shape, rows.shape[1])

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int:
        return self._checked(observations) // self._states.count

    def _checked(self, observations: ArrayLike) -> np.ndarray:
        return _checked_numbers(observations, self.index_count, "observations must be state indices").astype(np.int64)


Observer = BoxObserver | IndexObserver


@dataclass(frozen=True, eq=False)
class StepGrid:
    """The states that can be reached, as the rows of `Solution.table`, and a row for each of the actions.

    Stored policies keep it, and so need neither the model nor its transitions.
    """

    index: StateIndex
    observer: Observer
    action_layout: Layout
    actions: np.ndarray

    @property
    def n_states(self) -> int:
        return self.index.count

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        return self.observer.observe(self.index.rows(slice(None) if states is None else np.asarray(states)))

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        rows = self.observer.rows_in(observations)
        return self.index.numbers(rows.reshape(-1, rows.shape[-1])).reshape(rows.shape[:-1])

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int:
        return self.observer.decisions_taken(observations)

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        return states[:, None]

    def describe(self, state: int) -> str:
        return self.index.layout.describe(self.index.rows(np.array([state]))[0])


def grid_of(index: StateIndex, observation: str, horizon: int | None, layout: Layout, actions: np.ndarray) -> StepGrid:
    boxes = BoxObserver(index.layout, horizon)
    return StepGrid(index, IndexObserver(boxes, index, horizon) if observation == "index" else boxes, layout, actions)

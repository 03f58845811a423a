"""The memory of compiled steps, and the operations that they call. An operation hands over by raising an error.

Every value is a float, and none is NaN. That is exact for whole numbers below 2^53, and any larger one is handed over.
A sequence is the address of a *view*: four cells that say where its items stand. An array has its items in C's order.
The memory is one array of floats, which has in turn:

- four cells for the bookkeeping below;
- the *slots*, with a number or a view for each value from outside the step, such as a parameter;
- the entries of the state, and those of the action;
- the sequences from outside;
- room for the sequences that one step makes.
"""

import math
from typing import Any

from maint_envs.core.compiling import subroutine
from maint_envs.steps import tape as tapes

Memory = Any

PLACE = 0  # the number of the place in the user's code that is running
FIRST_FREE, FREE, END = 1, 2, 3  # where the room for a step's sequences begins, where it is still free, and its end
FIRST_SLOT = 4
STATE = 2048  # the address of the state's first entry, which ends the slots

START, LENGTH, STRIDE, CAPACITY = range(4)  # the cells of a view; only a list has a capacity
VIEW_SIZE = 4

EXACT_BELOW = 2.0**53
MOST_ROUNDS = 1_000_000  # of all the loops in one step, so that an endless one reaches Python, which Ctrl-C can stop
PAIRWISE_BLOCK = 128

NOT_FINITE = "a result is infinite or undefined; avoid dividing by zero and overflowing"
TOO_LARGE = "a whole number reaches 2^53; make it a float first, as in float(n) ** 4"
NEGATIVE_POWER = "a whole number is raised to a negative power; make it a float, as in 2.0 ** -n"
FRACTION = "a fraction is stored among whole numbers; round it with int(...)"
NO_SUCH_ITEM = "it asks for an item that is not there"
OTHER_LENGTH = "the lengths differ; make them the same"


# Memory


@subroutine
def load(memory: Memory, address: float) -> float:
    return memory[int(address)]


@subroutine
def store(memory: Memory, address: float, value: float) -> None:
    memory[int(address)] = value


@subroutine
def free_all(memory: Memory) -> None:
    memory[FREE] = memory[FIRST_FREE]


@subroutine
def allocate(memory: Memory, cells: float) -> float:
    address = memory[FREE]
    if not 0 <= cells <= memory[END] - address:
        raise ValueError("one step makes too many or too long sequences; change the state's arrays in place")
    memory[FREE] = address + cells
    return address


@subroutine
def hand_over() -> None:
    raise ValueError


@subroutine
def require_assigned(value: float) -> None:
    """Hand over unless the variable has been assigned. It holds NaN until then."""
    if value != value:
        raise ValueError("give the variable a value on every path")


@subroutine
def count_round(rounds: float) -> float:
    if rounds >= MOST_ROUNDS:
        raise ValueError("the loops of one step have over a million rounds; shorten them")
    return rounds + 1


# Numbers


@subroutine
def finite(number: float) -> float:
    if not abs(number) < math.inf:
        raise ValueError(NOT_FINITE)
    return number


@subroutine
def exact(number: float) -> float:
    """Return a result that is a whole number in Python, and so never -0.0."""
    if not abs(number) < EXACT_BELOW:
        raise ValueError(TOO_LARGE)
    return number + 0.0


@subroutine
def whole(number: float) -> float:
    if exact(number) != int(number):
        raise ValueError(FRACTION)
    return number + 0.0


@subroutine
def zero_or_one(number: float) -> float:
    if number != 0 and number != 1:
        raise ValueError("a number is stored among truth values; convert it with bool(...)")
    return number


@subroutine
def negative(number: float) -> float:
    return 0.0 - number


@subroutine
def floor_divide(dividend: float, divisor: float) -> float:
    _require_divisible(dividend, divisor)
    return dividend // divisor


@subroutine
def remainder(dividend: float, divisor: float) -> float:
    _require_divisible(dividend, divisor)
    return dividend % divisor


@subroutine
def whole_floor_divide(dividend: float, divisor: float) -> float:
    _require_divisible(dividend, divisor)
    return float(int(dividend) // int(divisor))


@subroutine
def whole_remainder(dividend: float, divisor: float) -> float:
    _require_divisible(dividend, divisor)
    return float(int(dividend) % int(divisor))


@subroutine
def _require_divisible(dividend: float, divisor: float) -> None:
    finite(dividend)
    if finite(divisor) == 0:
        raise ValueError(NOT_FINITE)


@subroutine
def require_not_negative(exponent: float) -> None:
    if exponent < 0:
        raise ValueError(NEGATIVE_POWER)


@subroutine
def whole_power(base: float, exponent: float) -> float:
    """Work it out by repeated squaring, which is exact."""
    require_not_negative(exponent)
    result = 1.0
    bits = int(exponent)
    while bits:
        if bits & 1:
            result *= base
        base *= base
        bits >>= 1
    return result


@subroutine
def bitwise_and(first: float, second: float) -> float:
    return float(int(first) & int(second))


@subroutine
def bitwise_or(first: float, second: float) -> float:
    return float(int(first) | int(second))


@subroutine
def bitwise_xor(first: float, second: float) -> float:
    return float(int(first) ^ int(second))


@subroutine
def bitwise_not(number: float) -> float:
    return -number - 1


@subroutine
def shift_left(number: float, bits: float) -> float:
    return number * whole_power(2.0, bits)


@subroutine
def shift_right(number: float, bits: float) -> float:
    return whole_floor_divide(number, exact(whole_power(2.0, bits)))


@subroutine
def smaller(first: float, second: float) -> float:
    return second if second < first else first


@subroutine
def larger(first: float, second: float) -> float:
    return second if second > first else first


@subroutine
def both(first: float, second: float) -> bool:
    return first != 0 and second != 0


@subroutine
def either(first: float, second: float) -> bool:
    return first != 0 or second != 0


@subroutine
def choose(condition: float, if_true: float, if_false: float) -> float:
    return if_true if condition else if_false


# Views


@subroutine
def new_view(memory: Memory, start: float, length: float, stride: float) -> float:
    view = allocate(memory, float(VIEW_SIZE))
    memory[int(view) + START] = start
    memory[int(view) + LENGTH] = length
    memory[int(view) + STRIDE] = stride
    memory[int(view) + CAPACITY] = length
    return view


@subroutine
def new_sequence(memory: Memory, length: float) -> float:
    """Return a view whose items are still to be set."""
    return new_view(memory, allocate(memory, length), length, 1.0)


@subroutine
def new_range(memory: Memory, start: float, stop: float, step: float) -> float:
    """Return a range, as a view whose addresses are its items."""
    return new_view(memory, start, _range_length(start, stop, step), step)


@subroutine
def _range_length(start: float, stop: float, step: float) -> float:
    if step == 1:
        return max(exact(stop - start), 0.0)
    return max(-whole_floor_divide(exact(start - stop), step), 0.0) + 0.0


@subroutine
def length_of(memory: Memory, view: float) -> float:
    return memory[int(view) + LENGTH]


@subroutine
def address_of(memory: Memory, view: float, position: float) -> float:
    return memory[int(view) + START] + position * memory[int(view) + STRIDE]


@subroutine
def _cell_of(memory: Memory, view: float, position: float) -> int:
    return int(memory[int(view) + START]) + int(position) * int(memory[int(view) + STRIDE])


@subroutine
def item(memory: Memory, view: float, position: float) -> float:
    """Return an item. The position must be that of one, as `position_of` gives it."""
    return memory[_cell_of(memory, view, position)]


@subroutine
def set_item(memory: Memory, view: float, position: float, value: float) -> None:
    memory[_cell_of(memory, view, position)] = value


@subroutine
def position_of(index: float, length: float) -> float:
    if 0 <= index < length:
        return index
    if -length <= index < 0:
        return index + length
    raise ValueError(NO_SUCH_ITEM)


@subroutine
def require_same(length: float, other_length: float) -> None:
    if length != other_length:
        raise ValueError(OTHER_LENGTH)


@subroutine
def sliced(memory: Memory, view: float, start: float, stop: float, step: float) -> float:
    """Return a slice. An end that is left out is infinite."""
    length = length_of(memory, view)
    lowest = 0.0 if step > 0 else -1.0
    highest = lowest + length
    first = _slice_end(start, length, lowest, highest, left_out=lowest if step > 0 else highest)
    last = _slice_end(stop, length, lowest, highest, left_out=highest if step > 0 else lowest)
    stride = exact(step * memory[int(view) + STRIDE])
    return new_view(memory, exact(address_of(memory, view, first)), _range_length(first, last, step), stride)


@subroutine
def _slice_end(index: float, length: float, lowest: float, highest: float, left_out: float) -> float:
    if index == math.inf:
        return left_out
    if index < 0:
        index += length
    return min(max(index, lowest), highest)


@subroutine
def copied(memory: Memory, view: float) -> float:
    copy = new_sequence(memory, length_of(memory, view))
    for position in range(int(length_of(memory, view))):
        set_item(memory, copy, float(position), item(memory, view, float(position)))
    return copy


@subroutine
def append(memory: Memory, view: float, value: float) -> None:
    length = length_of(memory, view)
    if length == memory[int(view) + CAPACITY]:
        capacity = 2 * length + 8
        start = allocate(memory, capacity)
        for position in range(int(length)):
            memory[int(start) + position] = item(memory, view, float(position))
        memory[int(view) + START] = start
        memory[int(view) + CAPACITY] = capacity
    memory[int(view) + LENGTH] = length + 1
    set_item(memory, view, length, value)


@subroutine
def sort(memory: Memory, view: float) -> None:
    """Sort by insertion, which is quick for the few items that a state has."""
    for unsorted in range(1, int(length_of(memory, view))):
        position = float(unsorted)
        value = item(memory, view, position)
        while position > 0 and item(memory, view, position - 1) > value:
            set_item(memory, view, position, item(memory, view, position - 1))
            position -= 1
        set_item(memory, view, position, value)


# Reductions


@subroutine
def sum_in_order(memory: Memory, view: float) -> float:
    total = 0.0
    for position in range(int(length_of(memory, view))):
        total += item(memory, view, float(position))
    return total


@subroutine
def whole_sum(memory: Memory, view: float) -> float:
    total = 0.0
    for position in range(int(length_of(memory, view))):
        total = exact(total + item(memory, view, float(position)))
    return total


@subroutine
def compensated_sum(memory: Memory, view: float) -> float:
    """Add up by Neumaier's method, as `sum` does with Python's floats from Python 3.12 on."""
    total = 0.0
    lost = 0.0
    for position in range(int(length_of(memory, view))):
        term = item(memory, view, float(position))
        new_total = total + term
        if abs(total) >= abs(term):
            lost += (total - new_total) + term
        else:
            lost += (term - new_total) + total
        total = new_total
    return total + lost


@subroutine
def pairwise_sum(memory: Memory, view: float) -> float:
    """Add up floats in NumPy's order: as eight interleaved sums, which are joined in pairs, and then the rest."""
    length = int(length_of(memory, view))
    if length > PAIRWISE_BLOCK:
        raise ValueError("it adds up an array of over 128 floats; use sum(...) or a loop")
    end = length - length % 8
    total = 0.0
    if end:
        first_half = _two_strands(memory, view, 0, end) + _two_strands(memory, view, 2, end)
        second_half = _two_strands(memory, view, 4, end) + _two_strands(memory, view, 6, end)
        total = first_half + second_half
    for position in range(end, length):
        total += item(memory, view, float(position))
    return total


@subroutine
def _two_strands(memory: Memory, view: float, first: int, end: int) -> float:
    one = 0.0
    other = 0.0
    for position in range(first, end, 8):
        one += item(memory, view, float(position))
        other += item(memory, view, float(position + 1))
    return one + other


@subroutine
def product(memory: Memory, view: float) -> float:
    total = 1.0
    for position in range(int(length_of(memory, view))):
        total *= item(memory, view, float(position))
    return total


@subroutine
def count_true(memory: Memory, view: float) -> float:
    count = 0
    for position in range(int(length_of(memory, view))):
        count += item(memory, view, float(position)) != 0
    return float(count)


@subroutine
def any_true(memory: Memory, view: float) -> bool:
    return count_true(memory, view) > 0


@subroutine
def all_true(memory: Memory, view: float) -> bool:
    return count_true(memory, view) == length_of(memory, view)


@subroutine
def contains(memory: Memory, view: float, value: float) -> bool:
    is_found = False
    for position in range(int(length_of(memory, view))):
        is_found |= item(memory, view, float(position)) == value
    return is_found


@subroutine
def least(memory: Memory, view: float) -> float:
    found = item(memory, view, position_of(0.0, length_of(memory, view)))
    for position in range(1, int(length_of(memory, view))):
        found = min(found, item(memory, view, float(position)))
    return found


@subroutine
def greatest(memory: Memory, view: float) -> float:
    found = item(memory, view, position_of(0.0, length_of(memory, view)))
    for position in range(1, int(length_of(memory, view))):
        found = max(found, item(memory, view, float(position)))
    return found


@subroutine
def position_of_least(memory: Memory, view: float) -> float:
    return _first_position(memory, view, least(memory, view))


@subroutine
def position_of_greatest(memory: Memory, view: float) -> float:
    return _first_position(memory, view, greatest(memory, view))


@subroutine
def _first_position(memory: Memory, view: float, value: float) -> float:
    position = 0.0
    while item(memory, view, position) != value:
        position += 1
    return position


# Draws


@subroutine
def choice(memory: Memory, tape: tapes.Tape, view: float) -> int:
    start = int(memory[int(view) + START])
    stride = int(memory[int(view) + STRIDE])
    return tapes.choice(tape, memory, start, int(length_of(memory, view)), stride)

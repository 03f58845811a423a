"""Compiled passes over an array of values with an axis for each unit, the first running fastest.

The joint transitions are never listed: an expectation is a small matrix applied along each axis in turn. A *column* is
a place in the array without one axis. Each kernel works on the range from `first` to `last`, so that threads can share
a pass. Indices are unsigned, which lets the compiler use vector instructions.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numba import uint64

from maint_envs.core.compiling import compiled, inlined
from maint_envs.core.cores import core_count
from maint_envs.models.systems.components import REPAIR

T = TypeVar("T")
RUN = 256  # columns at a time
LEAST_SHARED = 100_000  # elements, below which threads cost more than they save

SparseRows = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The `indptr`, `indices` and `data` of a CSR matrix."""


class StateCosts(NamedTuple):
    """The cost of a period before any action. The first axes form a *block*, and the others number the blocks."""

    running_within: np.ndarray
    """By place in a block."""
    downtime_within: np.ndarray
    """[failures outside the block, place in it]"""
    running_outside: np.ndarray
    """By block."""
    failures_outside: np.ndarray
    """[block, number of failures]: its probability."""


def on_all_cores(kernel: Callable[..., T], *arguments: object, count: int, elements: int) -> list[T]:
    """Call kernel(*arguments, first, last) for parts of range(count).

    The whole loop touches about so many `elements`.
    """
    threads = core_count() if elements >= LEAST_SHARED else 1
    edges = np.unique(np.linspace(0, count, threads + 1).astype(int)).tolist()
    if len(edges) <= 2:
        return [kernel(*arguments, 0, count)]
    own_part, *other_parts = pairwise(edges)
    with ThreadPoolExecutor(len(other_parts)) as pool:
        futures = [pool.submit(kernel, *arguments, *part) for part in other_parts]
        own_result = kernel(*arguments, *own_part)
        return [own_result, *(future.result() for future in futures)]


@compiled
def mix(source: np.ndarray, target: np.ndarray, stride: int, matrix: np.ndarray, first: int, last: int) -> None:
    """Set target[x] = sum over j of matrix[x, j] * source[j], along one axis. The two may be the same array."""
    rows, size = matrix.shape
    sums = np.empty(rows * RUN)
    column = first
    while column < last:
        outer, inner = divmod(column, stride)
        run = uint64(min(RUN, stride - inner, last - column))
        for x in range(rows):
            in_sums = uint64(x * RUN)
            for k in range(run):
                sums[in_sums + k] = 0.0
            for j in range(size):
                weight = matrix[x, j]
                if weight != 0:
                    in_source = uint64((outer * size + j) * stride + inner)
                    for k in range(run):
                        sums[in_sums + k] += weight * source[in_source + k]
        for x in range(rows):
            in_sums = uint64(x * RUN)
            in_target = uint64((outer * rows + x) * stride + inner)
            for k in range(run):
                target[in_target + k] = sums[in_sums + k]
        column += int(np.int64(run))


@compiled
def mix_first(source: np.ndarray, target: np.ndarray, matrix: SparseRows, first: int, last: int) -> None:
    """Do as `mix` does along axis 0, with a sparse square matrix."""
    indptr, indices, data = matrix
    size = len(indptr) - 1
    for column in range(first, last):
        for x in range(size):
            total = 0.0
            for entry in range(indptr[x], indptr[x + 1]):
                total += data[uint64(entry)] * source[uint64(column * size + indices[uint64(entry)])]
            target[uint64(column * size + x)] = total


@compiled
def add_repair(
    layers: np.ndarray,
    codes: np.ndarray,
    bit: int,
    crews_are_limited: bool,
    stride: int,
    prices: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Let one more unit be repaired, for sure. Layer k is the least value with at most k repairs.

    Without a limit on crews there are two layers: with no repairs, and with any. Unless `codes` is empty, its row k - 1
    records the repairs of layer k, and this unit sets `bit` there.
    """
    column = first
    while column < last:
        outer, inner = divmod(column, stride)
        run = uint64(min(8 * RUN, stride - inner, last - column))
        when_new = uint64(outer * len(prices) * stride + inner)
        for layer in range(len(layers) - 1, 0, -1):
            layer_after = layer - 1 if crews_are_limited else layer
            target = layers[layer]
            source = layers[layer_after]
            for condition in range(len(prices) - 1, 0, -1):  # repairing a new unit changes nothing
                here = when_new + uint64(condition * stride)
                price = prices[condition]
                if codes.size:
                    for k in range(run):
                        if_repaired = source[when_new + k] + price
                        if if_repaired < target[here + k]:
                            target[here + k] = if_repaired
                            others = codes[layer_after - 1, when_new + k] if layer_after else 0
                            codes[layer - 1, here + k] = bit | others
                else:
                    for k in range(run):
                        if_repaired = source[when_new + k] + price
                        target[here + k] = if_repaired if if_repaired < target[here + k] else target[here + k]
        column += int(np.int64(run))


@compiled
def within_blocks(
    layers: np.ndarray,
    crews_are_limited: bool,
    sizes: np.ndarray,
    wear: np.ndarray,
    prices: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Apply the wear and then the repairs of the first axes, which have these `sizes`, on blocks that stay in the
    cache.

    The lower half of those axes has strides too short for vector instructions, so it is done on the block transposed.
    """
    lower_count = (len(sizes) + 1) // 2
    block = np.prod(sizes)
    lower_block = np.prod(sizes[:lower_count])
    strides = np.cumprod(sizes) // sizes
    strides[:lower_count] *= block // lower_block
    no_codes = np.zeros((0, 0), np.uint32)
    upright = np.empty((len(layers), block))
    transposed = np.empty((len(layers), block))
    for number in range(first, last):
        begin = number * block
        values = layers[0, begin : begin + block]
        for axis in range(lower_count, len(sizes)):
            size = sizes[axis]
            mix(values, values, strides[axis], wear[axis, :size, :size].copy(), 0, block // size)
        _transpose(values, transposed[0], block // lower_block)
        for axis in range(lower_count):
            size = sizes[axis]
            mix(transposed[0], transposed[0], strides[axis], wear[axis, :size, :size].copy(), 0, block // size)

        for layer in range(1, len(layers)):
            _copy(transposed[0], transposed[layer])
        for axis in range(lower_count):
            size = sizes[axis]
            add_repair(transposed, no_codes, 0, crews_are_limited, strides[axis], prices[axis, :size], 0, block // size)
        for layer in range(len(layers)):
            _transpose(transposed[layer], upright[layer], lower_block)
        for axis in range(lower_count, len(sizes)):
            size = sizes[axis]
            add_repair(upright, no_codes, 0, crews_are_limited, strides[axis], prices[axis, :size], 0, block // size)
        for layer in range(len(layers)):
            _copy(upright[layer], layers[layer, begin : begin + block])


@inlined
def _transpose(source: np.ndarray, target: np.ndarray, rows: int) -> None:
    columns = len(source) // rows
    for i in range(rows):
        for j in range(columns):
            target[uint64(j * rows + i)] = source[uint64(i * columns + j)]


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy the source, far more quickly in Numba than target[:] = source does."""
    for k in range(len(source)):
        target[k] = source[k]


@compiled
def try_sets(
    source: np.ndarray,
    best: np.ndarray,
    codes: np.ndarray,
    first_entry: int,
    first_prices: np.ndarray,
    sizes: np.ndarray,
    moves: SparseRows,
    prices: np.ndarray,
    crews: int,
    setup: float,
    first: int,
    last: int,
) -> None:
    """Lower `best` by every allowed set of entries, given `source`: the values after `first_entry` on axis 0.

    Where a repair may fail, the least cannot be taken axis by axis. So this is a depth-first search from the last axis
    down. A *turn* on an axis fixes that unit's state and entry, and takes the expectation along the axis, which leaves
    a slice of the values with one axis fewer. `moves` and `prices` are by (axis, entry, state). Unless `codes` is
    empty, it gets the best set, with a digit for each axis.
    """
    indptr, indices, data = moves
    top = len(sizes) - 1
    _, choices, most_states = prices.shape
    strides = np.cumprod(sizes) // sizes
    digits = choices ** np.arange(top + 1)
    slices = np.empty(strides.sum())
    slice_at = np.cumsum(strides) - strides

    # By axis, the sums over it and the axes above it. The place above the top stands for axis 0.
    paid = np.zeros(top + 2)
    repairs = np.zeros(top + 2, np.int64)
    code = np.zeros(top + 2, np.int64)
    offset = np.zeros(top + 2, np.int64)
    repairs[top + 1] = first_entry == REPAIR
    code[top + 1] = first_entry

    turn = np.zeros(top + 1, np.int64)
    turn[top] = first * choices
    axis = top
    while axis <= top:
        states_on_axis = last if axis == top else sizes[axis]
        if turn[axis] == states_on_axis * choices:
            axis += 1
            continue
        state, entry = divmod(turn[axis], choices)
        turn[axis] += 1
        repairs[axis] = repairs[axis + 1] + (entry == REPAIR)
        if repairs[axis] > crews:
            continue
        paid[axis] = paid[axis + 1] + prices[axis, entry, state]
        code[axis] = code[axis + 1] + entry * digits[axis]
        offset[axis] = offset[axis + 1] + state * strides[axis]

        length = uint64(strides[axis])
        own = uint64(slice_at[axis])
        for k in range(length):
            slices[own + k] = 0.0
        row = (axis * choices + entry) * most_states + state
        for move in range(indptr[row], indptr[row + 1]):
            probability = data[move]
            above = uint64(indices[move] * strides[axis])
            if axis == top:
                for k in range(length):
                    slices[own + k] += probability * source[above + k]
            else:
                above += uint64(slice_at[axis + 1])
                for k in range(length):
                    slices[own + k] += probability * slices[above + k]
        if axis > 1:
            axis -= 1
            turn[axis] = 0
            continue

        # The set is complete, and the slice runs along axis 0.
        price = paid[1] + setup * (code[1] > 0)
        here = uint64(offset[1])
        if len(codes):
            for k in range(length):
                value = slices[own + k] + first_prices[k] + price
                if value < best[here + k]:
                    best[here + k] = value
                    codes[here + k] = code[1]
        else:
            for k in range(length):
                value = slices[own + k] + first_prices[k] + price
                best[here + k] = value if value < best[here + k] else best[here + k]


@compiled
def move_values(
    values: np.ndarray,
    without_setup: np.ndarray,
    before_setup: np.ndarray,
    setup: float,
    costs: StateCosts,
    step: float,
    shift: float,
    first: int,
    last: int,
) -> tuple[float, float, float]:
    """Move each value by `step` times its residual, less `shift`. Returns the residuals' range, and the largest value.

    The value of a state's best action is the less of `without_setup`, and `before_setup` plus the set-up.
    """
    running_within, downtime_within, running_outside, failures_outside = costs
    block = len(running_within)
    least = np.inf
    most = -np.inf
    largest = 0.0
    paid = np.empty(block)
    for number in range(first, last):
        for k in range(block):
            paid[k] = running_within[k] + running_outside[number]
        for failures in range(failures_outside.shape[1]):
            probability = failures_outside[number, failures]
            if probability != 0:
                for k in range(block):
                    paid[k] += probability * downtime_within[failures, k]
        for k in range(block):
            state = uint64(number * block + k)
            residual = paid[k] + min(without_setup[state], before_setup[state] + setup) - values[state]
            least = min(least, residual)
            most = max(most, residual)
            largest = max(largest, abs(values[state]))
            values[state] += step * residual - shift
    return least, most, largest

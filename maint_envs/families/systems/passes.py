"""Compiled passes over an array of values with an axis for each component, the first running fastest.

The joint transitions are never listed: an expectation is a small matrix applied along each axis in turn. A *column* is
a place in the array without one axis. Each kernel works on a range, so that threads can share a pass.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numba import uint64

from maint_envs.core.loops import compiled, inlined
from maint_envs.families.systems.components import REPAIR

T = TypeVar("T")
RUN = 256  # columns at a time
LEAST_SHARED = 100_000  # elements, below which threads cost more than they save


def shared(kernel: Callable[..., T], count: int, elements: int, *arguments: object) -> list[T]:
    """kernel(*arguments, first, last) over range(count), on all cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    edges = np.unique(np.linspace(0, count, 1 + (cores if elements >= LEAST_SHARED else 1)).astype(int)).tolist()
    if len(edges) <= 2:
        return [kernel(*arguments, 0, count)]
    with ThreadPoolExecutor(len(edges) - 2) as pool:
        others = [pool.submit(kernel, *arguments, *span) for span in pairwise(edges[1:])]
        return [kernel(*arguments, *edges[:2]), *(each.result() for each in others)]


@compiled
def mix(source: np.ndarray, target: np.ndarray, stride: int, matrix: np.ndarray, first: int, last: int) -> None:
    """target[x] = sum over j of matrix[x, j] * source[j], along one axis. The two may be the same array."""
    rows, size = matrix.shape
    scratch = np.empty(rows * RUN)
    while first < last:
        outer, inner = divmod(first, stride)
        run = uint64(min(RUN, stride - inner, last - first))
        for x in range(rows):
            line = uint64(x * RUN)
            for k in range(run):
                scratch[line + k] = 0.0
            for j in range(size):
                weight, base = matrix[x, j], uint64((outer * size + j) * stride + inner)
                for k in range(run if weight != 0 else uint64(0)):
                    scratch[line + k] += weight * source[base + k]
        for x in range(rows):
            line, base = uint64(x * RUN), uint64((outer * rows + x) * stride + inner)
            for k in range(run):
                target[base + k] = scratch[line + k]
        first += int(np.int64(run))


@compiled
def add_repair(
    layers: np.ndarray,
    codes: np.ndarray,
    bit: int,
    limited: bool,
    stride: int,
    prices: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Let one more component be repaired, for sure. Layer k is the least value with at most k repairs.

    Without a limit on crews there are two: with none, and with any. `codes`, if not empty, follows which are repaired.
    """
    while first < last:
        outer, inner = divmod(first, stride)
        run, new = uint64(min(8 * RUN, stride - inner, last - first)), uint64(outer * len(prices) * stride + inner)
        for layer in range(len(layers) - 1, 0, -1):
            target, source, fewer = layers[layer], layers[layer - limited], layer - limited
            for x in range(len(prices) - 1, 0, -1):  # repairing a new component changes nothing
                base, price = new + uint64(x * stride), prices[x]
                if codes.size:
                    for k in range(run):
                        if source[new + k] + price < target[base + k]:
                            target[base + k] = source[new + k] + price
                            codes[layer - 1, base + k] = bit | (codes[fewer - 1, new + k] if fewer else 0)
                else:
                    for k in range(run):
                        trial = source[new + k] + price
                        target[base + k] = trial if trial < target[base + k] else target[base + k]
        first += int(np.int64(run))


@inlined
def _transpose(source: np.ndarray, target: np.ndarray, rows: int) -> None:
    columns = len(source) // rows
    for i in range(rows):
        for j in range(columns):
            target[uint64(j * rows + i)] = source[uint64(i * columns + j)]


@compiled
def within_blocks(
    layers: np.ndarray,
    limited: bool,
    sizes: np.ndarray,
    lower: int,
    wear: np.ndarray,
    prices: np.ndarray,
    first: int,
    last: int,
) -> None:
    """The wear and the repairs of the first axes, on blocks that stay in the cache.

    The `lower` axes have strides too short for vector instructions, so they are done on the block transposed.
    """
    block, low = np.prod(sizes), np.prod(sizes[:lower])
    strides, no_codes = np.cumprod(sizes) // sizes, np.zeros((0, 0), np.uint32)
    strides[:lower] *= block // low
    plain, turned = np.empty((len(layers), block)), np.empty((len(layers), block))
    for number in range(first, last):
        begin = number * block
        source = layers[0, begin : begin + block]
        for i in range(lower, len(sizes)):
            mix(source, source, strides[i], wear[i, : sizes[i], : sizes[i]].copy(), 0, block // sizes[i])
        _transpose(source, turned[0], block // low)
        for i in range(lower):
            mix(turned[0], turned[0], strides[i], wear[i, : sizes[i], : sizes[i]].copy(), 0, block // sizes[i])
        for layer in range(1, len(layers)):
            _copy(turned[0], turned[layer])
        for i in range(lower):
            add_repair(turned, no_codes, 0, limited, strides[i], prices[i, : sizes[i]], 0, block // sizes[i])
        for layer in range(len(layers)):
            _transpose(turned[layer], plain[layer], low)
        for i in range(lower, len(sizes)):
            add_repair(plain, no_codes, 0, limited, strides[i], prices[i, : sizes[i]], 0, block // sizes[i])
        for layer in range(len(layers)):
            _copy(plain[layer], layers[layer, begin : begin + block])


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@compiled
def try_sets(
    source: np.ndarray, best: np.ndarray, codes: np.ndarray, opening: int, opening_prices: np.ndarray,
    sizes: np.ndarray, rows: tuple[np.ndarray, np.ndarray, np.ndarray], prices: np.ndarray, crews: int, setup: float,
    first: int, last: int,
) -> None:  # fmt: skip
    """Lower `best` by every allowed set of actions, given `source`: the values after the action `opening` on axis 0.

    Where a repair may fail, the least cannot be taken axis by axis. So this goes down from the last axis, one place
    and one action at a time, and each level works on a slice of the one above. `rows` are sparse, by (axis, action,
    place), and `prices` is indexed likewise. Codes have a digit for each axis.
    """
    indptr, indices, data = rows
    top, (_, choices, most) = len(sizes) - 1, prices.shape
    strides = np.cumprod(sizes) // sizes
    begins = np.cumsum(strides) - strides
    slices, turn = np.empty(strides.sum()), np.zeros(top + 2, np.int64)
    paid, used, code, offset = np.zeros(top + 2), turn.copy(), turn.copy(), turn.copy()
    used[top + 1], code[top + 1], turn[top], axis = opening == REPAIR, opening, first * choices, top
    digits = choices ** np.arange(top + 1)
    while axis <= top:
        if turn[axis] == (last if axis == top else sizes[axis]) * choices:
            axis += 1
            continue
        place, action = divmod(turn[axis], choices)
        turn[axis] += 1
        used[axis] = used[axis + 1] + (action == REPAIR)
        if used[axis] > crews:
            continue
        paid[axis], code[axis] = paid[axis + 1] + prices[axis, action, place], code[axis + 1] + action * digits[axis]
        offset[axis], run, line = offset[axis + 1] + place * strides[axis], uint64(strides[axis]), uint64(begins[axis])
        row = (axis * choices + action) * most + place
        for k in range(run):
            slices[line + k] = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            weight, base = data[entry], uint64(indices[entry] * strides[axis])
            if axis == top:
                for k in range(run):
                    slices[line + k] += weight * source[base + k]
            else:
                base += uint64(begins[axis + 1])
                for k in range(run):
                    slices[line + k] += weight * slices[base + k]
        if axis > 1:
            axis -= 1
            turn[axis] = 0
            continue
        extra, at = paid[1] + setup * (code[1] > 0), uint64(offset[1])
        if len(codes):
            for k in range(run):
                if slices[line + k] + opening_prices[k] + extra < best[at + k]:
                    best[at + k], codes[at + k] = slices[line + k] + opening_prices[k] + extra, code[1]
        else:
            for k in range(run):
                trial = slices[line + k] + opening_prices[k] + extra
                best[at + k] = trial if trial < best[at + k] else best[at + k]


@compiled
def mix_first(
    source: np.ndarray, target: np.ndarray, rows: tuple[np.ndarray, np.ndarray, np.ndarray], first: int, last: int
) -> None:
    """`mix` along axis 0, with a sparse square matrix."""
    indptr, indices, data = rows
    size = len(indptr) - 1
    for column in range(first, last):
        for x in range(size):
            total = 0.0
            for entry in range(indptr[x], indptr[x + 1]):
                total += data[uint64(entry)] * source[uint64(column * size + indices[uint64(entry)])]
            target[uint64(column * size + x)] = total


@compiled
def move_values(
    values: np.ndarray, idle: np.ndarray, acting: np.ndarray, setup: float, costs: tuple[np.ndarray, ...], step: float,
    shift: float, first: int, last: int,
) -> tuple[float, float, float]:  # fmt: skip
    """Move each value by `step` times its residual, less `shift`. Returns the residuals' range, and the largest value.

    What lies ahead is the less of `idle`, and `acting` with the set-up. `costs` are those of `state_costs`.
    """
    low, low_down, high, high_failures = costs
    block, least, most, largest = len(low), np.inf, -np.inf, 0.0
    paid = np.empty(block)
    for number in range(first, last):
        for k in range(block):
            paid[k] = low[k] + high[number]
        for failures in range(high_failures.shape[1]):
            chance = high_failures[number, failures]
            for k in range(block if chance != 0 else 0):
                paid[k] += chance * low_down[failures, k]
        for k in range(block):
            at = uint64(number * block + k)
            residual = paid[k] + min(idle[at], acting[at] + setup) - values[at]
            least, most, largest = min(least, residual), max(most, residual), max(largest, abs(values[at]))
            values[at] += step * residual - shift
    return least, most, largest

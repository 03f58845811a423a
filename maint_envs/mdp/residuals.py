"""Bellman residuals in twice the precision of a float, each with a bound on its rounding error.

A number is a pair (high, low) whose sum it is; sums and products keep their rounding errors in `low` (Ogita, Rump and
Oishi 2005). Residuals are taken over differences of values, so the probability of staying is never used:

    r = c - weight * level(s) + factor * sum over t of P(t) (h(t) - h(s))

The level is the gain, or when discounting the value itself.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from maint_envs.core.bounds import EPSILON
from maint_envs.core.compiling import compiled

TINY = 1e-300  # covers underflow
OPERATIONS_PER_PRODUCT = 8  # what one product in twice the precision costs in plain Python

# In Python these stay as they are, and compiled callers take in their bodies.
_inlined = register_jitable(inline="always", error_model="numpy")


def _fused(a: float, b: float, c: float) -> float:
    """Return a * b + c, rounded once. Compiled code has an instruction for it."""
    roughly = a * b + c
    if not math.isfinite(roughly):
        return roughly
    return float(Fraction(a) * Fraction(b) + Fraction(c))


@overload(_fused)
def _fused_when_compiled(a: Any, b: Any, c: Any) -> Callable[..., float]:
    def fused(a: Any, b: Any, c: Any) -> Any:
        return _fused_instruction(a, b, c)  # type: ignore[call-arg]

    return fused


@intrinsic
def _fused_instruction(context: object, a: types.Type, b: types.Type, c: types.Type) -> tuple[object, object]:
    def emit(context: object, builder: ir.IRBuilder, signature: object, arguments: Sequence[ir.Value]) -> ir.Value:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@_inlined
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Return the rounded sum, and exactly what rounding has lost (Knuth)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@_inlined
def _add_product(high: float, low: float, factor: float, other: float, other_low: float) -> tuple[float, float]:
    """Return (high, low) + factor * (other, other_low)."""
    product = factor * other
    lost_in_product = _fused(factor, other, -product)
    total, lost_in_sum = _two_sum(high, product)
    return total, low + (lost_in_sum + (lost_in_product + factor * other_low))


@compiled
def add_into(numbers: np.ndarray, places: np.ndarray, amounts: np.ndarray) -> None:
    """Do numbers[places] += amounts, where each row of `numbers` is a pair."""
    for k in range(len(places)):
        place = places[k]
        high, low = _two_sum(numbers[place, 0], amounts[k])
        numbers[place, 0], numbers[place, 1] = _two_sum(high, low + numbers[place, 1])


@compiled
def row_products(indptr: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the sum of left * right over each row, right to a float's precision even where its terms cancel."""
    sums = np.empty(len(indptr) - 1)
    for row in range(len(sums)):
        high = 0.0
        low = 0.0
        for k in range(indptr[row], indptr[row + 1]):
            high, low = _add_product(high, low, left[k], right[k], 0.0)
        sums[row] = high + low
    return sums


@compiled
def residuals_by_state(
    first_pair: np.ndarray,
    states: np.ndarray,
    afterstates: np.ndarray,
    probabilities: np.ndarray,
    costs: np.ndarray,
    weights: np.ndarray,
    weight_remainders: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    block_size: int,
    discounted: bool,
    levels: np.ndarray,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean residual, a bound on its error and the size of its terms, for each state of a `TablePolicy`."""
    first_entry, columns, row_probabilities = rows
    row_count = len(first_entry) - 1
    residuals = np.empty(len(first_pair) - 1)
    errors = np.empty(len(residuals))
    sizes = np.empty(len(residuals))
    for place in range(len(residuals)):
        state = states[first_pair[place]]
        total = 0.0
        total_low = 0.0
        size = 0.0
        operations = 0
        for pair in range(first_pair[place], first_pair[place + 1]):
            block = np.int64(np.uint32(afterstates[pair]) // np.uint32(row_count))  # unsigned division is faster
            row = afterstates[pair] - block * row_count

            # The expected change of the value.
            high = 0.0
            low = 0.0
            size_of_values = 0.0
            for k in range(first_entry[row], first_entry[row + 1]):
                target = block * block_size + columns[k]
                if target != state:
                    change, change_low = _two_sum(values[target, 0], -values[state, 0])
                    change_low += values[target, 1] - values[state, 1]
                    high, low = _add_product(high, low, row_probabilities[k], change, change_low)
                    size_of_values += row_probabilities[k] * (abs(values[target, 0]) + abs(values[state, 0]))

            # The discount factor is 1 - weight, so when discounting that change is charged for the weight too.
            level = levels[state, 0]
            level_low = levels[state, 1]
            if discounted:
                level, lost = _two_sum(level, high)
                level, level_low = _two_sum(level, lost + (level_low + low))
            high, low = _add_product(high, low, -weights[pair], level, level_low)
            if len(weight_remainders):
                high, low = _add_product(high, low, -weight_remainders[pair], level, level_low)
            high, low = _add_product(high, low, 1.0, costs[pair], 0.0)

            total, total_low = _add_product(total, total_low, probabilities[pair], high, low)
            size_of_terms = 2 * size_of_values + abs(costs[pair]) + weights[pair] * abs(levels[state, 0])
            size += probabilities[pair] * size_of_terms
            operations += first_entry[row + 1] - first_entry[row] + 8
        residuals[place] = total + total_low
        sizes[place] = size
        errors[place] = 4 * EPSILON * abs(residuals[place]) + 2 * (operations * EPSILON) ** 2 * size + TINY
    return residuals, errors, sizes

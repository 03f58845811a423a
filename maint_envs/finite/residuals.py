"""Bellman residuals in twice the precision of a float, each with a bound on its rounding error.

A number is a pair (high, low) whose sum it is; sums and products keep their rounding errors in `low` (Ogita, Rump and
Oishi 2005). Residuals are taken over differences of values, so the chance of staying is never used:

    r = c - weight * level(s) + factor * sum over t of P(t) (h(t) - h(s))

The level is the gain, or when discounting the value itself.
"""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from maint_envs.core.loops import compiled, inlined
from maint_envs.core.verdict import EPSILON

TINY = 1e-300  # covers underflow


@intrinsic
def _fused(context: object, a: types.Type, b: types.Type, c: types.Type) -> tuple[object, object]:
    """a * b + c, rounded once."""

    def emit(context: object, builder: ir.IRBuilder, signature: object, arguments: Sequence[ir.Value]) -> ir.Value:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@inlined
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@inlined
def _add_product(high: float, low: float, factor: float, other: float, other_low: float) -> tuple[float, float]:
    product = factor * other
    total, lost = _two_sum(high, product)
    return total, low + (lost + (_fused(factor, other, -product) + factor * other_low))  # type: ignore[call-arg, arg-type]


@compiled
def add_into(pairs: np.ndarray, places: np.ndarray, amounts: np.ndarray) -> None:
    for k in range(len(places)):
        high, low = _two_sum(pairs[places[k], 0], amounts[k])
        pairs[places[k], 0], pairs[places[k], 1] = _two_sum(high, low + pairs[places[k], 1])


@compiled
def row_products(indptr: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum of left * right over each row, right to a float's precision even where its terms cancel."""
    sums = np.empty(len(indptr) - 1)
    for row in range(len(sums)):
        high = low = 0.0
        for k in range(indptr[row], indptr[row + 1]):
            high, low = _add_product(high, low, left[k], right[k], 0.0)
        sums[row] = high + low
    return sums


@compiled
def residuals_by_state(
    first: np.ndarray, states: np.ndarray, after: np.ndarray, chances: np.ndarray, costs: np.ndarray,
    weights: np.ndarray, weight_rests: np.ndarray, rows: tuple[np.ndarray, np.ndarray, np.ndarray], width: int,
    discounted: bool, level: np.ndarray, values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """For each state, over its pairs: the mean residual, a bound on its error, and the size of its terms."""
    indptr, indices, data = rows
    residuals, errors, sizes = np.empty(len(first) - 1), np.empty(len(first) - 1), np.empty(len(first) - 1)
    for owner in range(len(residuals)):
        state, terms = states[first[owner]], 0
        total = total_low = size = 0.0
        for pair in range(first[owner], first[owner + 1]):
            block = np.uint32(after[pair]) // np.uint32(len(indptr) - 1)
            row = after[pair] - np.int64(block) * (len(indptr) - 1)
            high = low = amount = 0.0
            for k in range(indptr[row], indptr[row + 1]):
                target = np.int64(block) * width + indices[k]
                if target != state:
                    change, rest = _two_sum(values[target, 0], -values[state, 0])
                    high, low = _add_product(high, low, data[k], change, rest + (values[target, 1] - values[state, 1]))
                    amount += data[k] * (abs(values[target, 0]) + abs(values[state, 0]))
            base, base_low = level[state, 0], level[state, 1]
            if discounted:
                base, rest = _two_sum(base, high)
                base, base_low = _two_sum(base, rest + (base_low + low))
            high, low = _add_product(high, low, -weights[pair], base, base_low)
            if len(weight_rests):
                high, low = _add_product(high, low, -weight_rests[pair], base, base_low)
            high, low = _add_product(high, low, 1.0, costs[pair], 0.0)
            total, total_low = _add_product(total, total_low, chances[pair], high, low)
            size += chances[pair] * (2 * amount + abs(costs[pair]) + weights[pair] * abs(level[state, 0]))
            terms += indptr[row + 1] - indptr[row] + 8
        residuals[owner], sizes[owner] = total + total_low, size
        errors[owner] = 4 * EPSILON * abs(residuals[owner]) + 2 * (terms * EPSILON) ** 2 * size + TINY
    return residuals, errors, sizes

"""From a model's factors to its table of all states, if that fits into memory."""

import math

import numpy as np

from maint_envs.families.buffers.factors import Factors
from maint_envs.finite.start import Start
from maint_envs.finite.table import Table, check_table_size, is_constant, weight_remainder


def tabulate(factors: Factors, discount: float | None = None) -> Table:
    has_weights = bool(factors.repair_times) or not is_constant(factors.duration)
    check_table_size(math.prod(factors.shape), len(factors.modes), has_weights)
    total_costs = [sum(costs.values(), np.zeros(1)) for costs in factors.expected_costs]
    weight = factors.weights(discount).weight
    remainder = weight_remainder(weight, factors.duration, discount)
    if remainder is not None:
        remainder[factors.repair >= 0] = 0
    return Table(
        cost=_sum_over_buffers(factors, total_costs, np.float64),
        afterstate=_sum_over_buffers(factors, _afterstate_terms(factors), np.int32),
        weight=_by_pair_unless_constant(factors, weight),
        weight_remainder=None if remainder is None else _by_pair_unless_constant(factors, remainder),
        rows=factors.rows,
        effective=factors.effective,
        start=Start.at(int(np.ravel_multi_index(factors.start, factors.shape, order="F"))),
        discounted=discount is not None,
    )


def _afterstate_terms(factors: Factors) -> list[np.ndarray]:
    """What each buffer adds to the number of the afterstate."""
    terms = []
    stride = factors.rows.shape[0]
    for buffer, levels in zip(factors.buffers, factors.shape[1:], strict=True):
        terms.append(buffer.level.astype(np.int64) * stride)
        stride *= levels
    terms[0] = terms[0] + factors.row
    return terms


def _by_pair_unless_constant(factors: Factors, term: np.ndarray) -> np.ndarray:
    if is_constant(term):
        return np.full((1, 1), term.flat[0], float)
    return _sum_over_buffers(factors, [term], np.float64)


def _sum_over_buffers(factors: Factors, terms: list[np.ndarray], dtype: type) -> np.ndarray:
    """[action, state], from a term [mode, level, condition] for each of the first buffers."""
    conditions = np.arange(factors.shape[0])
    by_pair: np.ndarray = np.empty((len(factors.modes), math.prod(factors.shape)), dtype)
    for action, by_state in enumerate(by_pair):
        modes = factors.modes[factors.effective[:, action]]  # [condition, buffer]
        total = None  # [levels of the buffers so far, condition]
        for buffer, term in enumerate(terms):
            by_condition = term[modes[:, buffer], :, conditions]
            own: np.ndarray = by_condition.T.astype(dtype, "C")  # [level, condition]
            total = own if total is None else (own[:, None, :] + total).reshape(-1, len(conditions))
        assert total is not None
        by_state.reshape(-1, total.size)[:] = total.ravel()  # the same for all levels of any further buffers
    return by_pair

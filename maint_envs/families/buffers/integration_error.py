"""What the errors of a model's expected repair times add to the bounds of a cost.

The solvers verify their bounds for the table as it stands. Where a step has a random repair time, its expected cost c
and its weight w (a duration, or 1 minus a discount factor) are numerical integrals, with errors dc and dw. Every cost
rate is a ratio of sums of those, so for any policy, and so for the optimum too, it is off by at most

    max(dc / w) + |cost rate| * max(dw / w).

The same holds for a discounted total, with the largest value of any state in place of the cost rate.
"""

import numpy as np

from maint_envs.core.request import Objective
from maint_envs.families.buffers.factors import Factors
from maint_envs.finite.table import Table
from maint_envs.numerics.bounds import VerifiedBounds, widened

INEXACT_INTEGRALS = "the expected repair times could not be integrated more precisely"


def with_integration_error(
    bounds: VerifiedBounds,
    cause: str,
    factors: Factors,
    table: Table,
    objective: Objective,
    values: np.ndarray | None = None,
) -> tuple[VerifiedBounds, str]:
    """The bounds for the true model, and the cause of their being open. `values` are those behind `bounds`."""
    if not factors.repair_times:
        return bounds, cause
    size = abs(bounds.cost) if bounds.exact else max(abs(bounds.lower), abs(bounds.upper))
    error = _error_from_costs(size, factors, table, objective)

    if objective.discount is None:
        # A horizon counts decisions, so their durations do not matter.
        largest_value = size if objective.horizon is None else 0.0
    elif values is not None and bounds.exact:
        largest_value = float(np.abs(values).max())
    else:
        largest_value = _largest_ratio(np.abs(table.cost), table.weights)
    weight, weight_error = factors.weights(objective.discount)
    error += largest_value * _largest_ratio(weight_error, weight)

    result = widened(bounds, error)
    if bounds.exact and not result.exact:
        return result, INEXACT_INTEGRALS
    return result, cause


def _error_from_costs(size: float, factors: Factors, table: Table, objective: Objective) -> float:
    drawn = factors.repair >= 0
    cost_error = factors.expected_cost_error[drawn]
    if objective.horizon is None:
        weight, _ = factors.weights(objective.discount)
        error = _largest_ratio(cost_error, weight[drawn])
    else:
        error = objective.horizon * float(cost_error.max(initial=0))
    if table.cost.min() < 0:
        return error

    # With no rewards, each error is also a share of a cost, and so of the total.
    repairs = factors.repairs
    own_cost = sum(factors.per_repair_time.values()) * repairs.time
    own_cost = own_cost + sum(factors.per_overrun.values()) * repairs.overrun
    return min(error, size * _largest_ratio(cost_error, own_cost[drawn]))


def _largest_ratio(amounts: np.ndarray, weights: np.ndarray) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((amounts / weights).max(where=amounts > 0, initial=0))

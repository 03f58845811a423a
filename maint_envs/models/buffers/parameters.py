"""The parameters that the buffer models share, each with one description. The letters are the source's."""

from typing import Any

import numpy as np

from maint_envs.core.parameters import parameter
from maint_envs.core.types import Parameters
from maint_envs.errors import TooLargeError, require_count

_DESCRIPTIONS = {
    "wear": "next condition after a period of running (p_ij): a row per working condition, a last column for failure",
    "capacity": "units that the buffer holds (K)",
    "supply_rate": "units into the buffer per period (p)",
    "demand_rate": "units out of the buffer per period (d)",
    "running_cost": "per period, by working condition (c_i)",
    "slow_running_cost": "the same, when the buffer holds the machine back (c~_i)",
    "pm_cost": "per unit of time under preventive maintenance (c_p)",
    "cm_cost": "per unit of time under corrective maintenance (c_f)",
    "pm_success": "probability that preventive maintenance ends this period (a)",
    "cm_success": "probability that corrective maintenance ends this period (b)",
    "pm_time": "periods of preventive maintenance: a distribution or a number (R)",
    "cm_time": "periods of corrective maintenance: a distribution or a number (R)",
    "holding_cost": "per unit held per period (h)",
    "downtime_cost": "per period of lost output (C)",
    "overflow_cost": "per unit spilled (P)",
}


def default(name: str, value: object) -> Any:
    return parameter(value, _DESCRIPTIONS[name])


def rising(name: str, step: float) -> Any:
    """Return the default costs, which are step * (i + 1) in condition i."""
    description = f"{_DESCRIPTIONS[name]}; by default {step:g} (i + 1) in condition i"
    return parameter(lambda given: step * _condition_numbers(given), description)


def half_of_running_cost() -> Any:
    description = f"{_DESCRIPTIONS['slow_running_cost']}; by default half of running_cost"
    return parameter(lambda given: given["running_cost"] / 2, description)


def for_each_buffer(name: str, *values: float) -> Any:
    """Return a value for each buffer. With more buffers than values, the values repeat."""
    description = f"{_DESCRIPTIONS[name]}, for each buffer; by default {_in_turn(values)}"
    return parameter(lambda given: np.resize(values, given["capacity"].size), description)


def rising_for_each_buffer(name: str, *steps: float) -> Any:
    def derive(given: Parameters) -> np.ndarray:
        return np.outer(np.resize(steps, given["capacity"].size), _condition_numbers(given))

    description = f"{_DESCRIPTIONS[name]}, in a row for each buffer; by default i + 1 times {_in_turn(steps)}"
    return parameter(derive, description)


def _condition_numbers(given: Parameters) -> np.ndarray:
    return np.arange(1, len(given["wear"]) + 1)


def _in_turn(values: tuple[float, ...]) -> str:
    listed = " and ".join(f"{value:g}" for value in values)
    return f"{listed} in turn" if len(values) > 1 else listed


# The wear matrices of the source's examples.


MAX_UNIFORM_WEAR = 10_000


def uniform_wear(highest: int) -> np.ndarray:
    """Make a wear matrix in which, from condition i, every condition from i to failure is equally likely.

    Args:
        highest: the worst working condition, m. The conditions are 0 to m, and m + 1 is failure.

    Returns:
        A row for each working condition, and a column for each condition, failure included.

    Raises:
        ValueError: if `highest` is negative or no whole number.
        TooLargeError: if it is over 10,000.

    Example:
        >>> uniform_wear(1).round(2).tolist()
        [[0.33, 0.33, 0.33], [0.0, 0.5, 0.5]]
    """
    require_count("highest", highest, 0)
    if highest > MAX_UNIFORM_WEAR:
        raise TooLargeError(f"highest is {highest:,}; the limit is {MAX_UNIFORM_WEAR:,}")
    reachable = np.triu(np.ones((highest + 1, highest + 2)))
    return reachable / reachable.sum(axis=1, keepdims=True)


def lazy_wear(working: int, probability: float) -> np.ndarray:
    """Return uniform wear with that probability, and otherwise none."""
    return (1 - probability) * np.eye(working, working + 1) + probability * uniform_wear(working - 1)

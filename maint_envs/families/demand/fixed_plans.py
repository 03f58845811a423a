"""The source's method for DemandInspection: fix all inspection dates at time 0, and try every plan.

Plans that end alike have the same values from there on, so each ending is solved once, and all at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.grid_model import look_up
from maint_envs.core.model import EnvLike
from maint_envs.errors import TooLargeError
from maint_envs.families.demand.model import DemandInspection
from maint_envs.types import Policy

MAX_PERIODS = 20
MAX_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class FixedPlans:
    """A plan is a string with a 1 for each period that starts with an inspection."""

    model: DemandInspection
    all_costs: np.ndarray = field(repr=False)
    """[plan, condition, demand]; a plan's number is its string read in binary, without the first 1."""

    def _name(self, number: int) -> str:
        return format(number + len(self.all_costs), "b")

    @property
    def costs(self) -> np.ndarray:
        """[condition, demand]: the cost of the best plan for each start."""
        return self.all_costs.min(axis=0)

    @property
    def plans(self) -> np.ndarray:
        """[condition, demand]: the best plan for each start."""
        return np.vectorize(self._name)(self.all_costs.argmin(axis=0))

    @property
    def plan(self) -> str:
        """The best plan for the model's starting condition, before the first demand is known."""
        expected_costs = self.all_costs[:, self.model.start_condition] @ self.model.demand_probabilities
        return self._name(int(expected_costs.argmin()))

    def pm_periods(self, plan: str) -> dict[int, np.ndarray]:
        """For each inspected period (from 0), by [condition, demand], the best period a for PM; 0 is none."""
        return _pm_periods(self.model, plan)

    def policy(self, plan: str | None = None) -> Policy:
        """The plan, by default the best, with its best PM decisions."""
        return fixed_plan_policy(self.model, plan or self.plan)


def _pm_periods(model: DemandInspection, plan: str) -> dict[int, np.ndarray]:
    if len(plan) != model.periods or set(plan) - {"0", "1"} or plan[0] != "1":
        raise ValueError(f"plan must be {model.periods} digits 0 or 1, starting with 1, not {plan!r}")
    decisions = {}
    next_values = np.zeros((1, model.shape[1]))
    for period, length in reversed(_inspections(plan)):
        q_values = np.array(list(_by_pm_period(model, period, length, next_values)))[:, 0]
        decisions[period] = q_values.argmin(axis=0)
        next_values = q_values.min(axis=0)[None] @ model.demand_probabilities
    return dict(sorted(decisions.items()))


def _inspections(plan: str) -> list[tuple[int, int]]:
    """The period of each, and the number of periods up to the next."""
    periods = [period for period, digit in enumerate(plan) if digit == "1"]
    return [(period, following - period) for period, following in pairwise([*periods, len(plan)])]


def fixed_plan_policy(model: DemandInspection, plan: str) -> Policy:
    """From a period that the plan does not inspect in, it goes on to the next one that it does."""
    pm_periods = _pm_periods(model, plan)
    actions = np.zeros(model.shape, int)
    for period, length in _inspections(plan):
        actions[period] = model.action_for(length, pm_periods[period])
        for passed in range(1, length):
            actions[period + passed] = model.action_for(length - passed)
    return partial(look_up, model, actions.ravel(order="F"))


def _by_pm_period(model: DemandInspection, period: int, length: int, next_values: np.ndarray) -> Iterator[np.ndarray]:
    """For each a in turn, the values [ending, s, z], given those [ending, s] at the next inspection."""
    costs, wear = model.plan_outcomes
    for action in model.action_for(length, np.arange(length + 1)):
        cost = model.period_weights[period] * costs[:, action].sum(axis=0)
        yield cost + (next_values @ wear[action].T)[..., None]


def best_fixed_plan(env: EnvLike) -> FixedPlans:
    """Try every plan that fixes all the inspection dates of a DemandInspection model at time 0.

    A plan is a string with a 1 for each period that starts with an inspection. Maintenance is still chosen at each
    inspection.

    Args:
        env: a DemandInspection, as an environment, an id, a model file or a model.

    Returns:
        An object whose `plan` is the best one for the model's start, and `policy()` that plan as a policy. Its `plans`
        and `costs` are the best by starting condition and demand, and `pm_periods(plan)` says when to maintain.

    Raises:
        TypeError: if the model is no DemandInspection.
        TooLargeError: past 20 periods, or 50 million for plans x conditions x demands.

    Example:
        >>> import maint_envs as me
        >>> me.best_fixed_plan("DemandInspection").plan
        '101010'
    """
    model = resolve(env)
    if not isinstance(model, DemandInspection):
        raise TypeError(f"env must be a DemandInspection, not {model.name}")
    if model.periods > MAX_PERIODS or 2 ** (model.periods - 1) * np.prod(model.shape[1:]) > MAX_VALUES:
        raise TooLargeError(
            f"periods={model.periods} is too many to try every plan: the limits are {MAX_PERIODS} periods "
            f"and {MAX_VALUES:,} for plans x conditions x demands"
        )
    values_from = {model.periods: np.zeros((1, model.shape[1]))}  # by period: [ending of a plan, s]
    for period in reversed(range(model.periods)):
        by_length = []
        for length in range(model.periods - period, 0, -1):  # longest first, which numbers the plans in binary
            by_length.append(reduce(np.minimum, _by_pm_period(model, period, length, values_from[period + length])))
        values = np.concatenate(by_length)
        values_from[period] = values @ model.demand_probabilities
    return FixedPlans(model, values)

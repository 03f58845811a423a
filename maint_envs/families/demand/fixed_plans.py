"""The source's method for DemandInspection: fix all inspection dates at time 0, and try every plan.

Plans that end alike have the same values from there on, so each ending is solved once, and all at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.errors import TooLargeError
from maint_envs.core.model import EnvLike
from maint_envs.core.solution import look_up
from maint_envs.core.types import Policy
from maint_envs.families.demand.model import DemandInspection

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
        return self._name(
            int((self.all_costs[:, self.model.start_condition] @ self.model.demand_probabilities).argmin())
        )

    def pm_periods(self, plan: str) -> dict[int, np.ndarray]:
        """For each inspected period (from 0), by [condition, demand], the best period a for PM; 0 is none."""
        return _pm_periods(self.model, plan)

    def policy(self, plan: str | None = None) -> Policy:
        """The plan, by default the best, with its best PM decisions."""
        return fixed_plan_policy(self.model, plan or self.plan)


def _pm_periods(model: DemandInspection, plan: str) -> dict[int, np.ndarray]:
    if len(plan) != model.periods or set(plan) - {"0", "1"} or plan[0] != "1":
        raise ValueError(f"plan must be {model.periods} digits 0 or 1, starting with 1, not {plan!r}")
    decisions, ahead, end = {}, np.zeros((1, model.shape[1])), model.periods
    for period in reversed([k for k, digit in enumerate(plan) if digit == "1"]):
        q_values = np.array(list(_by_pm_period(model, period, end - period, ahead)))[:, 0]
        decisions[period] = q_values.argmin(axis=0)
        ahead, end = q_values.min(axis=0)[None] @ model.demand_probabilities, period
    return dict(sorted(decisions.items()))


def fixed_plan_policy(model: DemandInspection, plan: str) -> Policy:
    decisions, actions = _pm_periods(model, plan), np.zeros(model.shape, int)
    for period, end in zip(decisions, [*list(decisions)[1:], model.periods], strict=True):
        actions[period] = model.action_for(end - period, decisions[period])
        actions[period + 1 : end] = model.action_for(end - np.arange(period + 1, end))[:, None, None]
    return partial(look_up, model, actions.ravel(order="F"))


def _by_pm_period(model: DemandInspection, period: int, length: int, ahead: np.ndarray) -> Iterator[np.ndarray]:
    """For each a in turn, the values [ending, s, z], given those [ending, s] at the next inspection."""
    costs, moves = model.plan_outcomes
    for action in model.action_for(length, np.arange(length + 1)):
        yield model.period_weights[period] * costs[:, action].sum(axis=0) + (ahead @ moves[action].T)[..., None]


def best_fixed_plan(env: EnvLike) -> FixedPlans:
    """Every fixed inspection plan of a DemandInspection model, for every start."""
    model = resolve(env)
    if not isinstance(model, DemandInspection):
        raise TypeError(f"env must be a DemandInspection, not {model.name}")
    if model.periods > MAX_PERIODS or 2 ** (model.periods - 1) * np.prod(model.shape[1:]) > MAX_VALUES:
        raise TooLargeError(
            f"periods={model.periods} is too many to try every plan: the limits are {MAX_PERIODS} periods "
            f"and {MAX_VALUES:,} for plans x conditions x demands"
        )
    ahead = {model.periods: np.zeros((1, model.shape[1]))}
    for period in reversed(range(model.periods)):
        lengths = range(model.periods - period, 0, -1)  # longest first, which numbers the plans in binary
        values = np.concatenate(
            [reduce(np.minimum, _by_pm_period(model, period, n, ahead[period + n])) for n in lengths]
        )
        ahead[period] = values @ model.demand_probabilities
    return FixedPlans(model, values)

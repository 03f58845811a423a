"""DemandInspection: one backward pass over (period k, condition s, demand z), with all costs discounted to time 0.

V(k, s, z) = min over (l, a) of discount^k cost(l, a, s, z) + E[V(k + l, s', z')]
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.bounds import EPSILON, Iteration, VerifiedBounds, verified_bounds
from maint_envs.core.grid_model import look_up
from maint_envs.core.model import EnvLike
from maint_envs.core.policies import Actor
from maint_envs.core.score import Score, score_from_bounds
from maint_envs.core.simulation_support import ControlVariate, Expected, Steps
from maint_envs.core.solution import GridSolution, Objective, Request, Solution
from maint_envs.core.types import Policy
from maint_envs.errors import TooLargeError
from maint_envs.models.demand.model import DemandInspection

ROUNDING = "rounding errors may add up over so many periods"


def solve(model: DemandInspection, request: Request) -> GridSolution:
    request.require_method(model, "backward_induction")
    costs = model.plan_outcomes.costs.sum(axis=0)
    values = np.zeros(model.shape)
    actions = np.zeros(model.shape, int)
    for period in reversed(range(model.periods)):
        q_values = q_values_in(model, period, costs, values @ model.demand_probabilities)
        values[period] = q_values.min(axis=0)
        actions[period] = q_values.argmin(axis=0)

    cost = float(values[0, model.start_condition] @ model.demand_probabilities)
    bounds = bounds_of(model, cost)
    by_state = actions.ravel(order="F")
    return GridSolution(
        model=model,
        **bounds._asdict(),
        method="backward_induction",
        notes=bounds.notes("the optimum", ROUNDING),
        history=(Iteration(bounds.lower, bounds.upper, cost),),
        values=values.ravel(order="F"),
        actions=by_state,
        policy=partial(look_up, model, by_state),
    )


def q_values_in(model: DemandInspection, period: int, costs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return [..., action, s, z] for the actions that fit the horizon.

    `values` is [..., period, s], before z is known.
    """
    fitting = int(model.masks[period].sum())
    next_periods = period + model.plans[:fitting, 0]
    next_values = np.einsum("ast,...at->...as", model.plan_outcomes.wear[:fitting], values[..., next_periods, :])
    return model.period_weights[period] * costs[..., :fitting, :, :] + next_values[..., None]


def bounds_of(model: DemandInspection, cost: float) -> VerifiedBounds:
    """Bound the cost. No cost is negative, so each period's rounding is a share of the total."""
    error = 4 * model.periods * (sum(model.shape[1:]) + 16) * EPSILON * cost
    return verified_bounds(cost, cost - error, cost + error, cost)


def check_objective(model: DemandInspection, objective: Objective) -> None:
    if not objective.is_own:
        raise ValueError(
            f"discount and horizon apply to the finite long-run models, not to {model.name}: "
            "set its parameters discount and periods"
        )


# The exact cost of a policy: the solver's backward pass, with the policy's probabilities in place of the minimum.


def score(model: DemandInspection, actor: Actor, objective: Objective) -> Score:
    by_state = actor.probabilities(actor.ask_states())
    probabilities = by_state.reshape(*model.shape[::-1], -1).T  # [action, period, s, z]
    values = np.zeros((len(model.period_costs), *model.shape[:2]))  # [kind of cost, period, s], before z is known
    for period in reversed(range(model.periods)):
        q_values = q_values_in(model, period, model.plan_outcomes.costs, values)[:, model.effective[period]]
        values[:, period] = (q_values * probabilities[:, period]).sum(axis=1) @ model.demand_probabilities
    components = dict(zip(model.period_costs, values[:, 0, model.start_condition].tolist(), strict=True))
    return score_from_bounds(bounds_of(model, sum(components.values())), ROUNDING, components=components)


def control_variate(model: DemandInspection, objective: Objective, best: Solution) -> ControlVariate:
    values = best.values.reshape(model.shape, order="F")
    before_demand = values @ model.demand_probabilities
    costs = model.plan_outcomes.costs.sum(axis=0)

    def expect(steps: Steps) -> Expected:
        period, condition, demand = model.locate(steps.observations).T
        action = model.effective[period, steps.actions.astype(int)]
        next_period = period + model.plans[action, 0]
        cost = model.period_weights[period] * costs[action, condition, demand]
        next_value = (model.plan_outcomes.wear[action, condition] * before_demand[next_period]).sum(axis=1)
        value = values[period, condition, demand]
        return Expected(cost + next_value - value, duration=0.0, error=1e-13 * value)

    return ControlVariate(expect, start=best.cost)


# The source's method for DemandInspection: fix all inspection dates at time 0, and try every plan.
#
# Plans that end alike have the same values from there on, so each ending is solved once, and all at a time.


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
        """Return [condition, demand]: the cost of the best plan for each start."""
        return self.all_costs.min(axis=0)

    @property
    def plans(self) -> np.ndarray:
        """Return [condition, demand]: the best plan for each start."""
        return np.vectorize(self._name)(self.all_costs.argmin(axis=0))

    @property
    def plan(self) -> str:
        """Return the best plan for the model's starting condition, before the first demand is known."""
        expected_costs = self.all_costs[:, self.model.start_condition] @ self.model.demand_probabilities
        return self._name(int(expected_costs.argmin()))

    def pm_periods(self, plan: str) -> dict[int, np.ndarray]:
        """Return, for each inspected period (from 0), by [condition, demand], the best period a for PM; 0 is none."""
        return _pm_periods(self.model, plan)

    def policy(self, plan: str | None = None) -> Policy:
        """Return the plan, by default the best, with its best PM decisions."""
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
    """Return the period of each inspection, and the number of periods up to the next."""
    periods = [period for period, digit in enumerate(plan) if digit == "1"]
    return [(period, following - period) for period, following in pairwise([*periods, len(plan)])]


def fixed_plan_policy(model: DemandInspection, plan: str) -> Policy:
    """Return the plan's policy.

    From a period that the plan does not inspect in, it goes on to the next one that it does.
    """
    pm_periods = _pm_periods(model, plan)
    actions = np.zeros(model.shape, int)
    for period, length in _inspections(plan):
        actions[period] = model.action_for(length, pm_periods[period])
        for passed in range(1, length):
            actions[period + passed] = model.action_for(length - passed)
    return partial(look_up, model, actions.ravel(order="F"))


def _by_pm_period(model: DemandInspection, period: int, length: int, next_values: np.ndarray) -> Iterator[np.ndarray]:
    """Return, for each a in turn, the values [ending, s, z], given those [ending, s] at the next inspection."""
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

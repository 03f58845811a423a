"""Planning inspections and maintenance under random demand (Noori, Sadegheih and Lotfi 2020).

At an inspection, seeing the machine's condition s and this period's demand z, choose the number of periods l to
the next inspection and the period a in 1..l for one preventive maintenance (0 for none).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.compiling import compiled, index, quickest
from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import Gauge
from maint_envs.core.parameters import (
    Count,
    GeneratorMatrix,
    NonNegative,
    NonNegatives,
    Positive,
    PositiveCount,
    Probabilities,
    Probability,
    parameter,
    require_shape,
)
from maint_envs.core.sampling import RESTART, SKIP, Sampler, alias_table, draws_left, pick, uniform
from maint_envs.errors import TooLargeError

# The sampler of DemandInspection: one step walks through the hidden periods up to the next inspection.
#
# A state is (period, situation), where a *situation* numbers a condition and a demand.


PERIOD, SITUATION = range(2)  # the columns of a state
WEIGHT, LENGTH = range(2)  # the columns of the calendar
ALIAS_SLOTS = 5  # the position of `slots` among the tables


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    plans: np.ndarray,
    period_cost: np.ndarray,
    calendar: np.ndarray,
    wear_row: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    all_observations: np.ndarray,
) -> int:
    """Step the copies. Those still between inspections are kept in a list, and each pass takes them one period on.

    The tables are plans[period, action] = (l, a), period_cost[inspected, maintained, situation],
    wear_row[maintained, situation] and all_observations[situation, period]. The last alias row draws the start.
    """
    costs, durations = outcome
    copies = len(actions)
    length = np.empty(copies, np.int32)
    pm_period = np.empty(copies, np.int32)
    going = np.empty(copies, np.uint32)
    starting = np.empty(copies, np.uint32)
    going_count = 0
    starting_count = 0
    for copy in range(copies):
        period = index(states[copy, PERIOD])
        action = index(max(actions[copy], 0.0))
        length[copy] = plans[period, action, 0]
        pm_period[copy] = plans[period, action, 1]
        # A copy is written to both lists, and stays in one only if that one's count moves on. This needs no branch.
        going[going_count] = copy
        starting[starting_count] = copy
        going_count += actions[copy] >= 0
        starting_count += actions[copy] == RESTART
        if actions[copy] != SKIP:
            costs[copy] = 0.0
            durations[copy] = 0.0

    start_row = len(offsets) - 2
    for copy in starting[:starting_count]:
        states[copy, PERIOD] = 0
        states[copy, SITUATION] = pick(offsets, slots, start_row, uniform(rng_function, rng_state))

    period_of_plan = 0
    while going_count:
        period_of_plan += 1
        inspected = index(period_of_plan == 1)
        still_going = 0
        for k in range(going_count):
            copy = going[k]
            period = index(states[copy, PERIOD])
            situation = index(states[copy, SITUATION])
            maintained = index(period_of_plan == pm_period[copy])
            costs[copy] += calendar[period, WEIGHT] * period_cost[inspected, maintained, situation]
            durations[copy] += calendar[period, LENGTH]
            states[copy, PERIOD] += 1
            row = index(wear_row[maintained, situation])
            states[copy, SITUATION] = pick(offsets, slots, row, uniform(rng_function, rng_state))
            going[still_going] = copy
            still_going += period_of_plan < length[copy]
        going_count = still_going

    for copy in range(copies):
        period = index(states[copy, PERIOD])
        situation = index(states[copy, SITUATION])
        for entry in range(all_observations.shape[2]):
            observations[copy, entry] = all_observations[situation, period, entry]
    return draws_left(pool)


# The model


MAX_PAIRS = 100_000_000
_RATES = [
    [-0.02, 0.0033, 0.01, 0.0067, 0],
    [0, -0.0241, 0.0106, 0.007, 0.0065],
    [0, 0, -0.0144, 0.0034, 0.011],
    [0, 0, 0, -0.0133, 0.0133],
    [0, 0, 0, 0, 0],
]


@compiled
def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply two square matrices, with the same rounding on every processor, which BLAS does not give."""
    product = np.zeros(right.shape)
    for row in range(len(left)):
        for inner in range(len(right)):
            if left[row, inner] != 0:
                product[row] += left[row, inner] * right[inner]
    return product


def transition_matrix(generator: np.ndarray, time: float) -> np.ndarray:
    """Return exp(generator * time) from positive terms only, since SciPy's keeps no digits of a tiny probability.

    It is a Taylor series for a short step with the diagonal shifted above 0, squared up to the whole time.

    Keep this arithmetic to the last bit. Equally likely demands make ties in the sampler's alias table, which rounding
    decides, so a change of 1e-16 here changes seeded episodes.
    """
    size = len(generator)
    identity = np.eye(size)
    shift = -generator.diagonal().min() * time
    _, exponent = math.frexp(shift)
    halvings = max(exponent + 1, 0)
    step = (generator * time + shift * identity) / 2.0**halvings
    orders = range(1, size + 18)
    product = quickest(_product, operations=(len(orders) + halvings) * size**3)

    term = identity
    matrix = identity
    for order in orders:
        term = product(step, term) / order
        matrix = matrix + term
    for _ in range(halvings):
        matrix /= matrix.sum(axis=1, keepdims=True)
        matrix = product(matrix, matrix)
    return matrix / matrix.sum(axis=1, keepdims=True)


class PlanOutcomes(NamedTuple):
    """Holds each action's expected costs [kind, action, s, z] as from period 0, and its wear [action, s, next s]."""

    costs: np.ndarray
    wear: np.ndarray


class DemandInspection(GridModel):
    """Plan inspections and maintenance over a finite horizon, against lost demand.

    A machine wears over K periods, and is seen only at inspections. At one, seeing its condition and this period's
    demand, the action chooses the number l of periods to the next, and the period a in 1 to l for one preventive
    maintenance, or 0 for none. `action_for(l, a)` gives its number. A period costs its inspection, its maintenance and
    the demand that its output does not meet. The objective is the total cost, and rewards are already discounted to
    time 0 (Noori, Sadegheih and Lotfi 2020).

    The observation has the period, the condition and the demand, scaled to [0, 1] and then each one-hot.

    Raises:
        ValueError: if a parameter is not valid, or the lists by condition do not fit `generator`.
        TooLargeError: past 100 million state-action pairs, which is about 200 periods.

    Example:
        >>> import maint_envs as me
        >>> model = me.DemandInspection()
        >>> model.action_names[model.action_for(3, 2)]
        'inspect in 3, PM in period 2'
        >>> print(f"{me.solve(model).cost:.1f}")
        2704.9
    """

    long_run: ClassVar[bool] = False

    periods: PositiveCount = parameter(6, "periods in the horizon (K)")
    period_length: Positive = parameter(30, "units of time in a period (T)")
    generator: GeneratorMatrix = parameter(
        np.array(_RATES), "rates per unit of time between conditions, from best to worst (Q)"
    )
    demands: NonNegatives = parameter(np.array([200, 300, 500, 700]), "the demands that a period can have")
    demand_probabilities: Probabilities = parameter(
        lambda given: np.full(given["demands"].size, 1 / given["demands"].size),
        "the probability of each demand; by default they are equal",
    )
    production_rate: NonNegatives = parameter(np.array([20, 12, 7, 3, 0]), "per unit of time, by condition")
    shortage_cost: NonNegative = parameter(5, "per unit of demand that is not met")
    inspection_cost: NonNegative = parameter(300, "per inspection")
    inspection_time: NonNegative = parameter(1, "production time lost to an inspection")
    pm_cost: NonNegatives = parameter(np.array([0, 300, 500, 800, 1100]), "by condition")
    pm_time: NonNegatives = parameter(np.arange(5), "production time lost to maintenance, by condition")
    discount: Probability = parameter(0.9, "the weight of period k is discount^k")
    start_condition: Count = parameter(0, "the condition at time 0")

    def check(self) -> None:
        for name in ("production_rate", "pm_cost", "pm_time"):
            require_shape(name, getattr(self, name), (len(self.generator),), "one for each row of generator")
        require_shape("demands", self.demands, (self.demands.size,), "a list")
        require_shape("demand_probabilities", self.demand_probabilities, self.demands.shape, "one for each demand")
        if self.start_condition >= len(self.generator):
            raise ValueError(f"start_condition must be below {len(self.generator)}, the number of conditions")
        pairs = self.n_states * self.n_actions
        if pairs > MAX_PAIRS:
            raise TooLargeError(
                f"periods={self.periods} gives {pairs:,} state-action pairs; the limit is {MAX_PAIRS:,}"
            )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.periods + 1, len(self.generator), len(self.demands)

    @property
    def n_actions(self) -> int:
        return self.periods * (self.periods + 3) // 2

    @property
    def final_key(self) -> int:
        return self.periods

    @property
    def time_limit(self) -> float:
        return np.inf

    @cached_property
    def plans(self) -> np.ndarray:
        """Return (l, a) for each action."""
        return np.array([(length, pm) for length in range(1, self.periods + 1) for pm in range(length + 1)])

    @staticmethod
    def action_for(length: np.ndarray | int, pm_period: np.ndarray | int = 0) -> np.ndarray:
        """Return the action that inspects again after `length` periods and maintains in period `pm_period` of them."""
        return np.asarray((length - 1) * (length + 2) // 2 + pm_period)

    @cached_property
    def effective(self) -> np.ndarray:
        """Return [period, action].

        A plan past the horizon is cut off there, and after the end the last period's stand in.
        """
        periods_left = np.maximum(self.periods - np.arange(self.periods + 1), 1)[:, None]
        length, pm_period = self.plans.T
        return self.action_for(np.minimum(length, periods_left), np.where(pm_period <= periods_left, pm_period, 0))

    @cached_property
    def masks(self) -> np.ndarray:
        return self.effective == np.arange(self.n_actions)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        coordinates = self.checked_coordinates(state)
        period, condition, demand = coordinates
        if period == self.periods:
            raise ValueError(f"state {state!r} lies after the last period")
        situation = condition + self.shape[1] * demand
        return np.array([period, situation]), self.box_observations(coordinates[None])[0]

    def effective_actions(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.effective[self.observed_coordinates(observations)[:, 0], actions]

    @property
    def action_names(self) -> Sequence[str]:
        names = []
        for length, pm_period in self.plans:
            maintenance = f"PM in period {pm_period}" if pm_period else "no PM"
            names.append(f"inspect in {length}, {maintenance}")
        return names

    @cached_property
    def wear(self) -> np.ndarray:
        """Return the wear over one period, as [maintained, condition, next condition]."""
        left_alone = transition_matrix(self.generator, self.period_length)
        as_new = np.tile(left_alone[0], (len(left_alone), 1))
        return np.array([left_alone, as_new])

    @cached_property
    def period_costs(self) -> dict[str, np.ndarray]:
        """Return the costs by component, as [inspected, maintained, condition, demand]."""
        inspected, maintained, condition, demand = np.indices((2, 2, *self.shape[1:]))
        time = self.period_length - inspected * self.inspection_time - maintained * self.pm_time[condition]
        output = np.maximum(time, 0) * self.production_rate[np.where(maintained, 0, condition)]
        return {
            "inspection": inspected * self.inspection_cost,
            "pm": maintained * self.pm_cost[condition],
            "shortage": self.shortage_cost * np.maximum(self.demands[demand] - output, 0),
        }

    @cached_property
    def period_weights(self) -> np.ndarray:
        """Return the discount factor of each period.

        It is a product, since processors differ in how they round a power.
        """
        return np.cumprod([1.0] + [self.discount] * (self.periods - 1))

    @cached_property
    def plan_outcomes(self) -> PlanOutcomes:
        """Build the plans of each length from those that are a period shorter."""
        period_costs = np.array(list(self.period_costs.values()), float)  # [kind, inspected, maintained, s, z]
        uninspected = period_costs[:, 0] @ self.demand_probabilities
        costs = [period_costs[:, 1]]
        wear = [self.wear]
        for length in range(2, self.periods + 1):
            # Each shorter plan goes on without PM, and that with no PM also gives one that maintains in the new period.
            shorter = np.append(np.arange(length), 0)
            maintained = np.append(np.zeros(length, int), 1)
            in_new_period = np.einsum("ast,kat->kas", wear[-1][shorter], uninspected[:, maintained])
            costs.append(costs[-1][:, shorter] + self.period_weights[length - 1] * in_new_period[..., None])
            wear.append(wear[-1][shorter] @ self.wear[maintained])
        return PlanOutcomes(np.concatenate(costs, axis=1), np.concatenate(wear))

    @cached_property
    def sampler(self) -> Sampler:
        # A situation numbers (condition, demand) with the condition running fastest, as states do.
        _, conditions, demands = self.shape
        situations = conditions * demands
        period_cost = np.sum(list(self.period_costs.values()), axis=0).swapaxes(2, 3).reshape(2, 2, situations)
        calendar = np.column_stack([self.period_weights, np.full(self.periods, self.period_length)])

        next_condition = np.vstack([*self.wear, np.eye(conditions)[self.start_condition]])
        next_situation = np.kron(self.demand_probabilities, next_condition)
        condition_in_situation = np.arange(situations) % conditions
        wear_row = np.array([condition_in_situation, conditions + condition_in_situation])

        all_observations = self.box_observations(self.coordinates(np.arange(self.n_states)))
        tables = (
            self.plans[self.effective],
            period_cost.astype(float),
            calendar,
            wear_row,
            *alias_table(next_situation),
            all_observations.reshape(situations, self.periods + 1, -1),
        )
        return Sampler(advance, tuple(map(np.ascontiguousarray, tables)), state_width=2)

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        return np.hstack([coordinates[:, [axis]] == np.arange(size) for axis, size in enumerate(self.shape)])

    def describe(self, state: int) -> str:
        period, condition, demand = self.coordinates(np.array(state))
        return f"period {period + 1}, condition {condition}, demand {self.demands[demand]:g}"

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        period, condition, demand = self.locate(box)
        return [
            Gauge("machine", float(box[1]), f"condition {condition}"),
            Gauge("demand", float(self.demands[demand] / (self.demands.max() or 1)), f"{self.demands[demand]:g}"),
            Gauge("periods done", float(box[0]), f"{period}/{self.periods}"),
        ]

"""Planning inspections and maintenance under random demand (Noori, Sadegheih and Lotfi 2020).

At an inspection, seeing the machine's condition s and this period's demand z, choose the number of periods l to
the next inspection and the period a in 1..l for one preventive maintenance (0 for none).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.checks import (
    Chance,
    Chances,
    Count,
    Generator,
    NonNegative,
    NonNegatives,
    Positive,
    PositiveCount,
    parameter,
    require_shape,
)
from maint_envs.core.draws import alias_table
from maint_envs.core.errors import TooLargeError
from maint_envs.core.model import Gauge, GridModel, Sampler
from maint_envs.families.demand import sampler as kernel

MAX_PAIRS = 100_000_000
_RATES = [
    [-0.02, 0.0033, 0.01, 0.0067, 0],
    [0, -0.0241, 0.0106, 0.007, 0.0065],
    [0, 0, -0.0144, 0.0034, 0.011],
    [0, 0, 0, -0.0133, 0.0133],
    [0, 0, 0, 0, 0],
]


def chances_after(generator: np.ndarray, time: float) -> np.ndarray:
    """exp(generator * time) from positive terms only, since SciPy's keeps no digits of a tiny chance."""
    fastest = -generator.diagonal().min() * time
    halvings = max(math.frexp(fastest)[1] + 1, 0)
    step = (generator * time + fastest * np.eye(len(generator))) / 2.0**halvings
    term = chances = np.eye(len(generator))
    for order in range(1, len(generator) + 18):
        term = term @ step / order
        chances = chances + term
    for _ in range(halvings):
        chances /= chances.sum(axis=1, keepdims=True)
        chances = chances @ chances
    return chances / chances.sum(axis=1, keepdims=True)


class DemandInspection(GridModel):
    """Plan inspections and maintenance over a finite horizon, against lost demand."""

    long_run: ClassVar[bool] = False

    periods: PositiveCount = parameter(6, "periods in the horizon (K)")
    period_length: Positive = parameter(30, "units of time in a period (T)")
    generator: Generator = parameter(np.array(_RATES), "rates between conditions (Q)")
    demands: NonNegatives = parameter(np.array([200, 300, 500, 700]), "the demands that a period can have")
    demand_probabilities: Chances = parameter(
        lambda given: np.full(given["demands"].size, 1 / given["demands"].size), "the chance of each demand"
    )
    production_rate: NonNegatives = parameter(np.array([20, 12, 7, 3, 0]), "per unit of time, by condition")
    shortage_cost: NonNegative = parameter(5, "per unit of demand that is not met")
    inspection_cost: NonNegative = parameter(300, "per inspection")
    inspection_time: NonNegative = parameter(1, "production time lost to an inspection")
    pm_cost: NonNegatives = parameter(np.array([0, 300, 500, 800, 1100]), "by condition")
    pm_time: NonNegatives = parameter(np.arange(5), "production time lost to maintenance, by condition")
    discount: Chance = parameter(0.9, "the weight of period k is discount^k")
    start_condition: Count = parameter(0, "the condition at time 0")

    def check(self) -> None:
        for name in ("production_rate", "pm_cost", "pm_time"):
            require_shape(name, getattr(self, name), (len(self.generator),), "one for each row of generator")
        require_shape("demands", self.demands, (self.demands.size,), "a list")
        require_shape("demand_probabilities", self.demand_probabilities, self.demands.shape, "one for each demand")
        if self.start_condition >= len(self.generator):
            raise ValueError(f"start_condition must be below {len(self.generator)}, the number of conditions")
        if (pairs := self.n_states * self.n_actions) > MAX_PAIRS:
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
        """(l, a) for each action."""
        return np.array([(length, pm) for length in range(1, self.periods + 1) for pm in range(length + 1)])

    def action_spans(self) -> np.ndarray:
        length, pm = self.plans.T
        return np.column_stack([length * (pm == 0), length * (pm > 0), pm, (length + 1 - pm) * (pm > 0)])

    @staticmethod
    def action_for(length: np.ndarray | int, pm_period: np.ndarray | int = 0) -> np.ndarray:
        """The action that inspects again after `length` periods and maintains in period `pm_period` of them."""
        return np.asarray((length - 1) * (length + 2) // 2 + pm_period)

    @cached_property
    def effective(self) -> np.ndarray:
        """[period, action]: a plan past the horizon is cut off there. After the end, the last period's stand in."""
        left = np.maximum(self.periods - np.arange(self.periods + 1), 1)[:, None]
        length, pm_period = self.plans.T
        return self.action_for(np.minimum(length, left), np.where(pm_period <= left, pm_period, 0))

    @cached_property
    def masks(self) -> np.ndarray:
        return self.effective == np.arange(self.n_actions)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        period, condition, demand = place = self.checked_coordinates(state)
        if period == self.periods:
            raise ValueError(f"state {state!r} lies after the last period")
        return np.array([period, condition + self.shape[1] * demand]), self.boxes(place[None])[0]

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.effective[self.observed_coordinates(observations)[:, 0], actions]

    @property
    def action_names(self) -> Sequence[str]:
        return [f"inspect in {length}, " + (f"PM in period {pm}" if pm else "no PM") for length, pm in self.plans]

    @cached_property
    def wear(self) -> np.ndarray:
        """[maintained, condition, next condition] over one period."""
        chances = chances_after(self.generator, self.period_length)
        return np.array([chances, np.tile(chances[0], (len(chances), 1))])

    @cached_property
    def period_costs(self) -> dict[str, np.ndarray]:
        """[inspected, maintained, condition, demand], by component."""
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
        return self.discount ** np.arange(self.periods)

    @cached_property
    def plan_outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each action's expected cost [component, action, s, z] as from period 0, and its wear [action, s, s']."""
        period = np.array(list(self.period_costs.values()), float)
        unseen = period[:, 0] @ self.demand_probabilities
        costs, moves = [period[:, 1]], [self.wear]
        for length in range(2, self.periods + 1):
            # Each plan is a shorter one plus a period; the new last plan maintains in that period.
            shorter, maintained = np.append(np.arange(length), 0), np.append(np.zeros(length, int), 1)
            added = np.einsum("ast,cat->cas", moves[-1][shorter], unseen[:, maintained])
            costs.append(costs[-1][:, shorter] + self.period_weights[length - 1] * added[..., None])
            moves.append(moves[-1][shorter] @ self.wear[maintained])
        return np.concatenate(costs, axis=1), np.concatenate(moves)

    @cached_property
    def sampler(self) -> Sampler:
        # A situation numbers (condition, demand) with the condition running fastest, as states do.
        conditions, situations = self.shape[1], self.n_states // self.shape[0]
        period_cost = np.sum(list(self.period_costs.values()), axis=0).swapaxes(2, 3).reshape(2, 2, situations)
        next_condition = np.vstack([*self.wear, np.eye(conditions)[self.start_condition]])
        wear_row = np.arange(situations) % conditions + np.array([[0], [conditions]])
        calendar = np.column_stack([self.period_weights, np.full(self.periods, self.period_length)])
        looks = self.boxes(self.coordinates(np.arange(self.n_states))).reshape(situations, self.shape[0], -1)
        draws = alias_table(np.kron(self.demand_probabilities, next_condition))
        tables = (self.plans[self.effective], period_cost.astype(float), calendar, wear_row, *draws, looks)
        return Sampler(kernel.advance, tuple(map(np.ascontiguousarray, tables)), 2)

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

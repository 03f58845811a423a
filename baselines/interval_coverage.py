"""Do simulated intervals hold the true cost? Run: python baselines/interval_coverage.py [CASES_OF_EACH_KIND]

Each case is a random model with a policy whose cost is known without sampling: from a formula, or from the exact score.
A *gross miss* is a true cost that lies more than twice as far from the estimate as the interval reaches. Every third
case is simulated without the control variate.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from measuring import first_argument, print_header, print_row
from scipy import stats
from tqdm import tqdm

import maint_envs as me
from maint_envs.core import Model
from maint_envs.evaluation import traps

FIRST_SEED = 2000  # the simulation was tuned on lower ones
LEAST_COVERAGE = 0.97
MOST_ORDINARY_WARNINGS = 0.05
SINGLE_MACHINES = [
    "MachineReplacement",
    "BufferedUnit",
    "BufferedUnitRefill",
    "BufferedUnitIdle",
    "MultiBufferInstallation",
    "MultiBufferUnit",
    "TimedRepairInstallation",
    "TimedRepairUnit",
    "PhaseInspection",
    "AgeInspection",
    "StageInspection",
    "DemandInspection",
    "RepairShop",
    "AgeReplacement",
]


@dataclass(frozen=True)
class Case:
    """`truth` encloses the policy's cost. If it is None, the score without sampling gives it."""

    model: Model
    policy: Any
    truth: tuple[float, float] | None = None
    objective: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    truth: tuple[float, float]
    score: me.Score

    @property
    def holds(self) -> bool:
        return self._is_within(1)

    @property
    def is_gross_miss(self) -> bool:
        return not self._is_within(2)

    @property
    def warns(self) -> bool:
        """Every long-run interval says for how long it holds, which is no warning of this case."""
        return len(self.score.notes) > (self.score.holds_for is not None)

    def _is_within(self, reach: float) -> bool:
        cost = self.score.cost
        low, high = self.score.interval
        return cost - reach * (cost - low) <= self.truth[1] and self.truth[0] <= cost + reach * (high - cost)


class Calendar:
    """Takes action 1 in every `period`-th step, and otherwise action 0."""

    def __init__(self, period: int) -> None:
        self.period = period
        self.clock = np.zeros(0, int)

    def reset(self, starting: np.ndarray) -> None:
        if len(self.clock) != len(starting):
            self.clock = np.zeros(len(starting), int)
        self.clock[starting] = 0

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self.clock += 1
        return (self.clock % self.period == 0).astype(int)


def log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return float(stats.loguniform(low, high).rvs(random_state=generator))


def steady_wear(working_conditions: int, life: float) -> np.ndarray:
    """One condition after the other, with that mean time to failure."""
    probability = working_conditions / life
    shape = (working_conditions, working_conditions + 1)
    return (1 - probability) * np.eye(*shape) + probability * np.eye(*shape, k=1)


def random_part(generator: np.random.Generator, life: float, price: float = 1.0) -> dict[str, Any]:
    working_conditions = int(generator.integers(1, 4))
    pm_cost = price * log_uniform(generator, 2, 20)
    return {
        "wear": steady_wear(working_conditions, life),
        "pm_cost": pm_cost,
        "cm_cost": pm_cost * generator.uniform(1.5, 6),
        "running_cost": np.linspace(0, 1, working_conditions + 1) ** 2 * log_uniform(generator, 3, 60),
    }


def quick_parts(generator: np.random.Generator) -> list[dict[str, Any]]:
    return [random_part(generator, log_uniform(generator, 5, 60)) for _ in range(generator.integers(1, 4))]


def repair_from(limits: np.ndarray, observations: np.ndarray) -> np.ndarray:
    return (observations >= limits).astype(int)


def ordinary_machine(generator: np.random.Generator) -> Case:
    model = me.random_model(str(generator.choice(SINGLE_MACHINES)), int(generator.integers(10**6)))
    policies = [me.solve(model).policy, *me.heuristics(model).values()]
    generator.shuffle(policies)
    policy = next(each for each in policies if np.isfinite(me.evaluate(model, each).cost))
    return Case(model, policy)


def ordinary_system(generator: np.random.Generator) -> Case:
    parts = [*quick_parts(generator), random_part(generator, life=20)]
    model = me.ComponentSystem(
        components=parts,
        required=int(generator.integers(1, len(parts) + 1)),
        downtime_cost=log_uniform(generator, 10, 300),
        setup_cost=log_uniform(generator, 1, 30),
        crews=int(generator.integers(1, len(parts) + 1)),
    )
    objectives: list[dict[str, Any]] = [{}, {}, {"discount": 0.95}, {"horizon": 40}]
    policy = partial(repair_from, generator.uniform(0.3, 1, len(parts)))
    return Case(model, policy, objective=objectives[generator.integers(len(objectives))])


def slow_part(generator: np.random.Generator) -> Case:
    """It is repaired, at a price that makes it matter."""
    life = log_uniform(generator, 1e2, 1e6)
    parts = [*quick_parts(generator), random_part(generator, life, price=log_uniform(generator, 1, life))]
    return Case(me.ComponentSystem(components=parts), partial(repair_from, generator.uniform(0.3, 1, len(parts))))


def neglected_part(generator: np.random.Generator) -> Case:
    parts = [*quick_parts(generator), random_part(generator, life=log_uniform(generator, 1e2, 1e6))]
    limits = np.append(generator.uniform(0.3, 1, len(parts) - 1), np.inf)
    return Case(me.ComponentSystem(components=parts), partial(repair_from, limits))


def slow_machine(generator: np.random.Generator) -> Case:
    life = log_uniform(generator, 1e2, 1e6)
    working_conditions = int(generator.integers(2, 6))
    repair = {
        "name": "replace",
        "cost": life * log_uniform(generator, 0.1, 10),
        "allowed_in": range(working_conditions + 1),
    }
    model = me.MachineReplacement(
        wear=steady_wear(working_conditions, life),
        running_cost=generator.uniform(0.5, 5, working_conditions).cumsum(),
        repairs=[repair],
    )
    limit = generator.integers(1, working_conditions + 1)
    return Case(model, (np.arange(working_conditions + 1) >= limit).astype(int))


def calendar_policy(generator: np.random.Generator) -> Case:
    """A machine that is good or worn is replaced at fixed dates. One cycle gives the cost."""
    period = round(log_uniform(generator, 5, 20_000))
    wearing = min(log_uniform(generator, 0.2, 20) / period, 0.5)
    worn_cost = log_uniform(generator, 2, 20)
    price = period * log_uniform(generator, 0.05, 3)
    model = me.TabularModel([[[1 - wearing, wearing], [0, 1]], [[1, 0], [1, 0]]], [[1, price], [worn_cost, price]])
    still_good = (1 - wearing) ** np.arange(period - 1)
    cost = ((still_good + worn_cost * (1 - still_good)).sum() + price) / period
    return Case(model, Calendar(period), (cost, cost))


def rare_failure(generator: np.random.Generator) -> Case:
    """A machine is quiet or busy, and seldom raises an alarm. The policy answers it, or pays far more."""
    probability = log_uniform(generator, 1e-8, 1e-3)
    damage = log_uniform(generator, 0.01, 10) / probability
    moves = [[0.7, 0.3 - probability, probability], [0.5, 0.5, 0], [1, 0, 0]]
    costs = [[1, 2], [3, 4], [damage, damage * log_uniform(generator, 1e-4, 1)]]
    return Case(me.TabularModel([moves, moves], costs), np.array([0, 0, generator.integers(2)]))


def heavy_tail(generator: np.random.Generator, mean: float, finite_moment: int) -> Any:
    if generator.random() < 0.5:
        shape = finite_moment + log_uniform(generator, 0.1, 2)
        return stats.lomax(shape, scale=mean * (shape - 1))
    sigma = generator.uniform(2, 5) / (finite_moment + 0.5)
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


def heavy_tailed_queue(generator: np.random.Generator) -> Case:
    """Every item is repaired, and the Pollaczek-Khinchine formula gives the cost."""
    load = generator.uniform(0.2, 0.8)
    repair_time = heavy_tail(generator, mean=1.0, finite_moment=2)
    cost = load * (1 + load * repair_time.moment(2) / (2 * (1 - load)))
    model = me.RepairShop(arrival_rate=load, repair_time=repair_time)
    return Case(model, lambda observations: np.ones(len(observations), int), (cost, cost))


def heavy_tailed_repair(generator: np.random.Generator) -> Case:
    kind = me.TimedRepairUnit if generator.random() < 0.5 else me.TimedRepairInstallation
    model = kind(cm_time=heavy_tail(generator, mean=log_uniform(generator, 1, 10), finite_moment=1))
    return Case(model, me.control_limit_policy(model, int(generator.integers(3, 12))))


ORDINARY: list[Callable[[np.random.Generator], Case]] = [ordinary_machine, ordinary_system]
KINDS = [
    *ORDINARY,
    slow_part,
    neglected_part,
    slow_machine,
    calendar_policy,
    rare_failure,
    heavy_tailed_queue,
    heavy_tailed_repair,
]


def simulate(kind: Callable[[np.random.Generator], Case], seed: int) -> Result:
    case = kind(np.random.default_rng([KINDS.index(kind), seed]))
    truth = case.truth or me.evaluate(case.model, case.policy, **case.objective).interval
    with patch.object(traps, "MOST_CHECKED_STATES", 0):  # as on a model whose chain is too large to help
        score = me.evaluate(
            case.model, case.policy, "simulation", seed=seed, control_variate=seed % 3 > 0, **case.objective
        )
    return Result(truth, score)


def print_results(label: str, results: list[Result]) -> None:
    gross_misses = [result for result in results if result.is_gross_miss]
    quiet = [result for result in results if not result.warns]
    width = np.median([np.ptp(result.score.interval) / 2 / abs(result.truth[0]) for result in quiet] or np.nan)
    counts = [
        len(results),
        sum(result.holds for result in results),
        len(results) - len(quiet),
        len(gross_misses),
        sum(not result.warns for result in gross_misses),
    ]
    print_row(label, *counts, f"{width:.2%}")


def main(count: int) -> bool:
    """Prints the table, and returns whether the intervals are as good as they must be."""
    print_header(
        "kind", "cases", "hold the truth", "warn", "gross misses", "silent gross misses", "median ±, if silent"
    )
    everything = []
    ordinary = []
    for kind in KINDS:
        label = kind.__name__.replace("_", " ")
        seeds = tqdm(range(FIRST_SEED, FIRST_SEED + count), label, leave=False, disable=None)
        results = [simulate(kind, seed) for seed in seeds]
        print_results(label, results)
        everything += results
        if kind in ORDINARY:
            ordinary += results
    print_results("all", everything)

    covers = np.mean([result.holds for result in everything]) >= LEAST_COVERAGE
    is_quiet = np.mean([result.warns for result in ordinary]) <= MOST_ORDINARY_WARNINGS
    return bool(covers and is_quiet and all(result.warns for result in everything if result.is_gross_miss))


if __name__ == "__main__":
    sys.exit(0 if main(count=first_argument(100)) else 1)

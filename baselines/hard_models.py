"""Every method against brute force in fractions, on small models made to be hard: python baselines/hard_models.py [N]

The models have tiny probabilities, huge penalties, ties, steps of no duration, several closed classes and periods. The
truth comes from trying every policy in exact arithmetic. An outcome in capitals is a fault.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np
from brute_force import Case, deterministic_policy, true_cost, true_optimum
from measuring import first_argument, print_header, print_row

import maint_envs as me

SWEEPING_METHODS = ("modified_policy_iteration", "value_iteration")
METHODS = (None, "policy_iteration", "linear_programming", *SWEEPING_METHODS)
MOST_SWEEPS = 300

SIZES_OF_PROBABILITIES = [[1, 0.5, 0.3], [1, 1e-4, 1e-9], [1, 1e-12, 1e-15, 1e-30], [1e-6, 1e-100]]
DISCOUNTS = [None, None, None, None, 0.5, 0.99, 1 - 1e-9, 1 - 1e-12]

T = TypeVar("T")


def one_of(generator: np.random.Generator, options: Sequence[T]) -> T:
    return options[int(generator.integers(len(options)))]


def hard_transitions(generator: np.random.Generator, states: int, actions: int) -> np.ndarray:
    """One sure next state, and perhaps others whose weights may be tiny."""
    weights = np.eye(states)[generator.integers(states, size=(actions, states))]
    sizes = one_of(generator, SIZES_OF_PROBABILITIES)
    has_extra = generator.random(weights.shape) < generator.choice([0, 0.15, 0.4])
    weights += has_extra * generator.choice(sizes, weights.shape)
    return weights / weights.sum(axis=2, keepdims=True)


def hard_costs(generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    lowest = generator.choice([0, -3])
    costs = generator.integers(lowest, 6, shape) * generator.choice([1, 0.1, 1e-8, 1e7])

    is_near_tie = generator.random(shape) < 0.1
    costs = costs * (1 + is_near_tie * generator.choice([1e-9, 1e-13]))

    has_penalty = generator.random(shape) < generator.choice([0, 0.2])
    return costs + has_penalty * generator.choice([1e9, 1e12, 1e18, 1e40])


def hard_durations(generator: np.random.Generator, shape: tuple[int, int], discount: float | None) -> np.ndarray:
    lengths = [[1.0], [0.0, 1.0, 2.0], [1.0, 60.0]]
    if discount is None:  # a discount's power is a fraction only for a whole duration
        lengths.append([1e-9, 0.5, 1e6])
    return generator.choice(one_of(generator, lengths), shape)


def draw_case(generator: np.random.Generator) -> Case:
    states = int(generator.integers(2, 7))
    actions = int(generator.integers(1, 4))
    transitions = hard_transitions(generator, states, actions)
    costs = hard_costs(generator, (states, actions))
    discount = one_of(generator, DISCOUNTS)
    durations = hard_durations(generator, (states, actions), discount)
    allowed = generator.random((states, actions)) < 0.7
    allowed[np.arange(states), generator.integers(actions, size=states)] = True
    return Case(transitions, costs, durations, allowed, discount)


def hard_case(seed: int) -> tuple[Case, me.TabularModel]:
    """The first case of this seed in which time passes under every policy."""
    generator = np.random.default_rng(seed)
    while True:
        case = draw_case(generator)
        try:
            return case, me.TabularModel(case.transitions, case.costs, case.durations, case.allowed)
        except ValueError as error:
            if "cycle of zero duration" not in str(error):
                raise


def rounding_allowance(case: Case, truth: Fraction) -> float:
    """Where costs and rewards cancel, rounding is relative to their size and not to that of their sum."""
    largest_reward = max(-case.costs.min(), 0)
    if case.discount:
        most_earned = largest_reward / (1 - case.discount)
    else:
        most_earned = largest_reward / (case.durations.min() or 1)
    return 1e-10 * (abs(truth) + 1e-3 * most_earned)


def judge(case: Case, truth: Fraction, cost: float, bounds: tuple[float, float], claims_exact: bool) -> str:
    lower, upper = bounds
    if not lower <= truth <= upper:
        return "FALSE BOUND"
    if not claims_exact:
        return "open bounds"
    if abs(Fraction(cost) - truth) > rounding_allowance(case, truth):
        return "FALSELY EXACT"
    return "exact"


def outcomes_of_solving(case: Case, model: me.TabularModel, method: str | None, optimum: Fraction) -> Iterator[str]:
    max_iterations = MOST_SWEEPS if method in SWEEPING_METHODS else None
    try:
        best = me.solve(model, method, discount=case.discount, max_iterations=max_iterations)
    except me.NotConvergedError as error:
        yield "refused" if error.lower <= optimum <= error.upper else "FALSE BOUND"
        return
    except ValueError as error:
        yield "refused" if "positive durations" in str(error) else "CRASH"
        return

    if all(step.lower <= optimum <= step.upper for step in best.history):
        yield judge(case, optimum, best.cost, (best.lower, best.upper), best.exact)
    else:
        yield "FALSE BOUND"
    if true_cost(case, deterministic_policy(case, best.actions)) > best.upper:
        yield "POLICY ABOVE THE BOUND"


def outcome_of_scoring(case: Case, model: me.TabularModel, policy: np.ndarray) -> str:
    score = me.evaluate(model, policy, discount=case.discount)
    return judge(case, true_cost(case, policy), score.cost, score.interval, score.method == "exact")


def findings(seed: int) -> Iterator[tuple[str, str]]:
    """What was asked, and how it came out."""
    case, model = hard_case(seed)
    optimum = true_optimum(case)
    for method in METHODS:
        for outcome in outcomes_of_solving(case, model, method, optimum):
            yield method or "default", outcome

    generator = np.random.default_rng([seed, 1])
    weights = generator.choice([1, 0.3, 1e-12], case.costs.shape) * case.allowed
    yield "score", outcome_of_scoring(case, model, deterministic_policy(case, weights.argmax(axis=1)))
    yield "random score", outcome_of_scoring(case, model, weights / weights.sum(axis=1, keepdims=True))


def is_fault(outcome: str) -> bool:
    return outcome.isupper()


def main(model_count: int) -> None:
    tally: Counter[tuple[str, str]] = Counter()
    for seed in range(model_count):
        for asked, outcome in findings(seed):
            tally[asked, outcome] += 1
            if is_fault(outcome):
                print(f"seed {seed}, {asked}: {outcome}")

    print_header("asked", "outcome", "models")
    for (asked, outcome), count in sorted(tally.items()):
        print_row(asked, outcome, f"{count:,}")
    if any(is_fault(outcome) for _, outcome in tally):
        raise SystemExit("there were faults")


if __name__ == "__main__":
    main(model_count=first_argument(2000))

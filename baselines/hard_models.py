"""Every method against brute force in fractions, on small models made to be hard: python baselines/hard_models.py [N]

The models have tiny chances, huge penalties, ties, steps of no duration, several closed classes and periods. The
truth comes from trying every policy in exact arithmetic, with none of the package's code.
"""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

import maint_envs as me

METHODS = (None, "policy_iteration", "linear_programming", "modified_policy_iteration", "value_iteration")
Vector = list[Fraction]


class Case(NamedTuple):
    moves: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    allowed: np.ndarray
    discount: float | None


def hard_case(seed: int) -> tuple[Case, me.TabularModel]:
    draw = np.random.default_rng(seed)
    while True:
        states, actions = int(draw.integers(2, 7)), int(draw.integers(1, 4))
        moves = np.eye(states)[draw.integers(states, size=(actions, states))]
        sizes = [[1, 0.5, 0.3], [1, 1e-4, 1e-9], [1, 1e-12, 1e-15, 1e-30], [1e-6, 1e-100]][draw.integers(4)]
        moves += (draw.random(moves.shape) < draw.choice([0, 0.15, 0.4])) * draw.choice(sizes, moves.shape)
        costs = draw.integers(draw.choice([0, -3]), 6, (states, actions)) * draw.choice([1, 0.1, 1e-8, 1e7])
        costs = costs * (1 + (draw.random(costs.shape) < 0.1) * draw.choice([1e-9, 1e-13]))
        costs += (draw.random(costs.shape) < draw.choice([0, 0.2])) * draw.choice([1e9, 1e12, 1e18, 1e40])
        discount = [None, None, None, None, 0.5, 0.99, 1 - 1e-9, 1 - 1e-12][draw.integers(8)]
        lengths = [[1], [0, 1, 2], [1, 60]] + [[1e-9, 0.5, 1e6]] * (discount is None)
        durations = draw.choice(np.array(lengths[draw.integers(len(lengths))], float), costs.shape)
        allowed = draw.random(costs.shape) < 0.7
        allowed[np.arange(states), draw.integers(actions, size=states)] = True
        case = Case(moves / moves.sum(axis=2, keepdims=True), costs, durations, allowed, discount)
        try:
            return case, me.TabularModel(*case[:4])
        except ValueError as error:
            if "cycle of zero duration" not in str(error):
                raise


def _solved(matrix: list[Vector], right: Vector) -> Vector:
    rows = [[*row, amount] for row, amount in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        rows.insert(k, rows.pop(next(i for i in range(k, len(rows)) if rows[i][k])))
        rows[k] = [entry / rows[k][k] for entry in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [mine - row[k] * theirs for mine, theirs in zip(row, rows[k], strict=True)]
    return [row[-1] for row in rows]


def _normalised(amounts: np.ndarray) -> Vector:
    exact = [Fraction(amount) for amount in amounts.tolist()]
    total = sum(exact)
    return [amount / total for amount in exact]


def true_cost(case: Case, chances: np.ndarray) -> Fraction:
    """From state 0, for a policy given as [state, action] chances."""
    count = len(chances)
    moves, costs, times = [[Fraction(0)] * count for _ in range(count)], [Fraction(0)] * count, [Fraction(0)] * count
    for s in range(count):
        for a, share in enumerate(_normalised(chances[s])):
            if share:
                factor = Fraction(case.discount) ** int(case.durations[s, a]) if case.discount else 1
                moves[s] = [
                    p + share * factor * q for p, q in zip(moves[s], _normalised(case.moves[a, s]), strict=True)
                ]
                costs[s] += share * Fraction(case.costs[s, a])
                times[s] += share * Fraction(case.durations[s, a])
    leaving = [[(s == t) - moves[s][t] for t in range(count)] for s in range(count)]
    if case.discount:
        return _solved(leaving, costs)[0]
    reach = np.linalg.matrix_power(np.array([[p > 0 for p in row] for row in moves]) | np.eye(count, dtype=bool), count)
    gains = [Fraction(0)] * count
    for s in np.flatnonzero((reach <= reach.T).all(axis=1)).tolist():
        own = np.flatnonzero(reach[s])
        balance = [[leaving[i][j] for i in own] for j in own[1:]]
        rates = _solved([[times[i] for i in own], *balance], [Fraction(k == 0) for k in range(len(own))])
        gains[s] = sum((rate * costs[i] for rate, i in zip(rates, own, strict=True)), Fraction(0))
        moves[s] = [Fraction(0)] * count
    return _solved([[(s == t) - moves[s][t] for t in range(count)] for s in range(count)], gains)[0]


def true_optimum(case: Case) -> Fraction:
    choices = np.eye(len(case.moves))
    return min(true_cost(case, choices[list(actions)]) for actions in product(*map(np.flatnonzero, case.allowed)))


def _judged(truth: Fraction, cost: float, bounds: Sequence[float], exact: bool, case: Case) -> str:
    if not bounds[0] <= truth <= bounds[1]:
        return "FALSE BOUND"
    # Where costs and rewards cancel, rounding is relative to their size.
    rewards = max(-case.costs.min(), 0) / (1 - case.discount if case.discount else case.durations.min() or 1)
    scale = abs(truth) + 1e-3 * rewards
    return "open bounds" if not exact else "exact" if abs(Fraction(cost) - truth) <= 1e-10 * scale else "FALSELY EXACT"


def findings(seed: int) -> Iterator[tuple[str, str]]:
    """What was asked, and how it came out. Capitals mark a fault."""
    case, model = hard_case(seed)
    truth, choices = true_optimum(case), np.eye(len(case.moves))
    for method in METHODS:
        sweeps, name = method in METHODS[3:], method or "default"
        try:
            best = me.solve(model, method, discount=case.discount, max_iterations=300 if sweeps else None)
        except me.NotConvergedError as error:
            yield name, "refused" if error.lower <= truth <= error.upper else "FALSE BOUND"
        except ValueError as error:
            yield name, "refused" if "positive durations" in str(error) else "CRASH"
        else:
            held = all(step.lower <= truth <= step.upper for step in best.history)
            yield name, _judged(truth, best.cost, (best.lower, best.upper), best.exact, case) if held else "FALSE BOUND"
            if true_cost(case, choices[best.actions]) > best.upper:
                yield name, "POLICY ABOVE THE BOUND"
    draw = np.random.default_rng([seed, 1])
    liking = draw.choice([1, 0.3, 1e-12], case.costs.shape) * case.allowed
    for name, chances in (
        ("score", choices[liking.argmax(axis=1)]),
        ("random score", liking / liking.sum(axis=1)[:, None]),
    ):
        score = me.evaluate(model, chances, discount=case.discount)
        yield name, _judged(true_cost(case, chances), score.cost, score.interval, score.method == "exact", case)


if __name__ == "__main__":
    tally: Counter[tuple[str, str]] = Counter()
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 2000):
        for asked, outcome in findings(seed):
            tally[asked, outcome] += 1
            if outcome.isupper():
                print(f"seed {seed}, {asked}: {outcome}")
    print("| asked | outcome | models |\n|---|---|---|")
    for (asked, outcome), count in sorted(tally.items()):
        print(f"| {asked} | {outcome} | {count:,} |")
    sys.exit(any(outcome.isupper() for _, outcome in tally))

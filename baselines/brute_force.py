"""The cost of a policy, and the optimum, in exact fractions. It uses none of the package's code."""

from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

Vector = list[Fraction]
Matrix = list[Vector]


class Case(NamedTuple):
    """A small semi-Markov decision process that starts in state 0. Without a discount the cost is the long-run one."""

    transitions: np.ndarray  # [action, state, next state]
    costs: np.ndarray  # [state, action]
    durations: np.ndarray  # [state, action]
    allowed: np.ndarray  # [state, action]
    discount: float | None


class Chain(NamedTuple):
    """The process under one policy. Any discount is part of the transitions."""

    transitions: Matrix
    costs: Vector
    durations: Vector


def solve_linear_system(matrix: Matrix, right_side: Vector) -> Vector:
    """By Gauss-Jordan elimination."""
    rows = [[*row, amount] for row, amount in zip(matrix, right_side, strict=True)]
    for column in range(len(rows)):
        pivot = next(i for i in range(column, len(rows)) if rows[i][column] != 0)
        pivot_row = rows.pop(pivot)
        pivot_row = [entry / pivot_row[column] for entry in pivot_row]
        for i, row in enumerate(rows):
            multiple = row[column]
            if multiple != 0:
                rows[i] = [entry - multiple * other for entry, other in zip(row, pivot_row, strict=True)]
        rows.insert(column, pivot_row)
    return [row[-1] for row in rows]


def identity_minus(matrix: Matrix) -> Matrix:
    result = [[-entry for entry in row] for row in matrix]
    for i, row in enumerate(result):
        row[i] += 1
    return result


def zeros(count: int) -> Vector:
    return [Fraction(0)] * count


def exact_probabilities(rounded: np.ndarray) -> Vector:
    """Fractions that sum to exactly 1."""
    fractions = [Fraction(probability) for probability in rounded.tolist()]
    total = sum(fractions)
    return [fraction / total for fraction in fractions]


def chain_under(case: Case, policy: np.ndarray) -> Chain:
    count = len(policy)
    chain = Chain([zeros(count) for _ in range(count)], zeros(count), zeros(count))
    for state in range(count):
        for action, share in enumerate(exact_probabilities(policy[state])):
            if share == 0:
                continue
            duration = Fraction(case.durations[state, action])
            chain.costs[state] += share * Fraction(case.costs[state, action])
            chain.durations[state] += share * duration
            if case.discount:
                share *= Fraction(case.discount) ** int(duration)
            for next_state, probability in enumerate(exact_probabilities(case.transitions[action, state])):
                chain.transitions[state][next_state] += share * probability
    return chain


def cost_rate_of_class(chain: Chain, states: list[int]) -> Fraction:
    """The visits per unit of time to a closed class's states are in balance, and fill all the time."""
    outflow = identity_minus(chain.transitions)
    fill_the_time = [chain.durations[state] for state in states]
    balance = [[outflow[state][target] for state in states] for target in states[1:]]
    visits = solve_linear_system([fill_the_time, *balance], [Fraction(1), *zeros(len(balance))])
    return sum((rate * chain.costs[state] for rate, state in zip(visits, states, strict=True)), Fraction(0))


def long_run_cost(chain: Chain) -> Fraction:
    """The cost rate of each closed class, weighted by the probability of ending in it."""
    count = len(chain.costs)
    one_step = (np.array(chain.transitions) > 0) | np.eye(count, dtype=bool)
    reaches = np.linalg.matrix_power(one_step, count)

    gains = zeros(count)
    until_absorbed = list(chain.transitions)
    for state in range(count):
        reached = np.flatnonzero(reaches[state]).tolist()
        is_recurrent = reaches[reached, state].all()
        if is_recurrent:
            gains[state] = cost_rate_of_class(chain, reached)
            until_absorbed[state] = zeros(count)
    return solve_linear_system(identity_minus(until_absorbed), gains)[0]


def true_cost(case: Case, policy: np.ndarray) -> Fraction:
    """`policy` has the probability of each [state, action]."""
    chain = chain_under(case, policy)
    if case.discount:
        return solve_linear_system(identity_minus(chain.transitions), chain.costs)[0]
    return long_run_cost(chain)


def deterministic_policy(case: Case, actions: np.ndarray) -> np.ndarray:
    return np.eye(len(case.transitions))[actions]


def true_optimum(case: Case) -> Fraction:
    allowed_actions = [np.flatnonzero(row) for row in case.allowed]
    policies = [deterministic_policy(case, np.array(actions)) for actions in product(*allowed_actions)]
    return min(true_cost(case, policy) for policy in policies)

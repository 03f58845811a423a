"""The upper bound: a policy with finitely many nodes, each of which has an action and a next node for each branch.

Its value by node n and state s, the node's *alpha vector*, solves one linear system:

    alpha(n, s) = c(s, a) + (1 - w) sum over outcomes (x', s') of P(x', s' | s, a) alpha(next(n, x'), s').

The controller is improved at chosen beliefs, its *witnesses*: each takes the best action and next nodes for itself,
and the results are then linked to one another. A policy that takes, at any belief, the action of the node whose mean
is least there never costs more than the controller does.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.core.compiling import compiled, index
from maint_envs.mdp.hidden.objective import Problem, values_of
from maint_envs.mdp.hidden.pomdp import (
    Columns,
    Pomdp,
    as_columns,
    branches_of,
    drawn_branch,
    expected,
    lowest_vector,
    owners,
    predict,
    sizes_of,
    write_posterior,
)

RESTART_PROBABILITY = 0.002
EXPLORATION = 0.1
WORK_PER_WITNESS = 300


class Nodes(NamedTuple):
    """Holds a controller. The arrays are by node, and `links` is [node, branch of its action]. Node 0 starts."""

    situations: np.ndarray
    actions: np.ndarray
    links: np.ndarray


class Witnesses(NamedTuple):
    """Holds beliefs, and how much each matters."""

    situations: np.ndarray
    beliefs: np.ndarray
    weights: np.ndarray


class NodeChain(NamedTuple):
    """Holds the chain of a controller, with a row for each node and each state of its situation."""

    first_row: np.ndarray
    states: np.ndarray
    actions: np.ndarray
    moves: sparse.csr_array

    def by_node(self, by_row: np.ndarray, width: int) -> np.ndarray:
        """Return amounts as [node, place], padded with zeros."""
        nodes = owners(self.first_row)
        padded = np.zeros((len(self.first_row) - 1, width))
        padded[nodes, np.arange(len(nodes)) - self.first_row[nodes]] = by_row
        return padded


def count_moves(pomdp: Pomdp, nodes: Nodes) -> int:
    """Return the number of transitions in a controller's chain."""
    by_pair = np.diff(pomdp.first_entry).reshape(pomdp.cost.shape)
    return int(np.add.reduceat(by_pair, pomdp.first_state[:-1])[nodes.situations, nodes.actions].sum())


def chain_of(pomdp: Pomdp, nodes: Nodes) -> NodeChain:
    first_row = np.append(0, sizes_of(pomdp)[nodes.situations].cumsum())
    node_of_row = owners(first_row)
    states = pomdp.first_state[nodes.situations][node_of_row] + np.arange(first_row[-1]) - first_row[node_of_row]
    actions = nodes.actions[node_of_row]
    lengths = np.diff(pomdp.first_entry)[states * pomdp.allowed.shape[1] + actions]
    first_move = np.append(0, lengths.cumsum()).astype(np.int32)
    targets, probabilities = _moves(pomdp, nodes, first_row, first_move[-1])
    moves = sparse.csr_array((probabilities, targets, first_move), shape=(len(states), len(states)))
    moves.sum_duplicates()
    return NodeChain(first_row, states, actions, moves)


@compiled
def _moves(pomdp: Pomdp, nodes: Nodes, first_row: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    targets = np.empty(count, np.int32)
    probabilities = np.empty(count)
    row_of_outcome = np.empty(len(pomdp.outcome_state), np.int32)
    move = 0
    for node in range(len(nodes.actions)):
        situation = nodes.situations[node]
        action = nodes.actions[node]
        for link, branch in enumerate(branches_of(pomdp, situation, action)):
            for outcome in range(pomdp.first_outcome[branch], pomdp.first_outcome[branch + 1]):
                row_of_outcome[outcome] = first_row[nodes.links[node, link]] + pomdp.outcome_state[outcome]
        for state in range(pomdp.first_state[situation], pomdp.first_state[situation + 1]):
            pair = state * pomdp.allowed.shape[1] + action
            for entry in range(pomdp.first_entry[pair], pomdp.first_entry[pair + 1]):
                targets[move] = row_of_outcome[pomdp.entry_outcome[entry]]
                probabilities[move] = pomdp.entry_probability[entry]
                move += 1
    return targets, probabilities


class AlphaVectors(NamedTuple):
    """Holds values that some policy attains, as `level` + `alphas`, and the first action of each vector."""

    level: float
    alphas: np.ndarray
    actions: np.ndarray
    columns: Columns


class Controller(NamedTuple):
    """Holds a controller, its values, and as [node, place] its visits from the start."""

    nodes: Nodes
    values: AlphaVectors
    visits: np.ndarray
    is_iterated: bool

    def witnesses(self) -> Witnesses:
        """Return the mean belief of each node that is visited."""
        weights = self.visits.sum(axis=1)
        is_visited = weights > 0
        beliefs = self.visits[is_visited] / weights[is_visited, None]
        return Witnesses(self.nodes.situations[is_visited], beliefs, weights[is_visited])


def evaluated(problem: Problem, nodes: Nodes, failed_methods: set[str]) -> Controller | None:
    """Return None if its values are too hard to find."""
    pomdp = problem.pomdp
    chain = chain_of(pomdp, nodes)
    pairs = chain.states, chain.actions
    found = values_of(chain.moves, pomdp.cost[pairs], problem.weight[pairs], 0, chain.states, failed_methods)
    if found is None:
        return None
    level, h, visits, is_iterated = found
    width = int(sizes_of(pomdp).max())
    alphas = chain.by_node(h, width)
    values = AlphaVectors(level, alphas, nodes.actions, as_columns(pomdp, nodes.situations, alphas))
    return Controller(nodes, values, chain.by_node(visits, width), is_iterated)


def improved(
    problem: Problem, values: AlphaVectors, witnesses: Witnesses, backups: int
) -> tuple[AlphaVectors, Nodes, int]:
    """Back the values up so many times at the witnesses, which must cover all situations.

    Returns the new values, the controller that comes of linking them to one another, and the operations that it took.
    """
    pomdp = problem.pomdp
    net_cost = pomdp.cost - values.level * problem.weight
    work = 0
    for _ in range(backups):
        actions, links, operations = _best_choices(pomdp, net_cost, problem.weight, values.columns, witnesses)
        choices = np.column_stack([witnesses.situations != problem.start, witnesses.situations, actions, links])
        kept, node_of_witness = distinct_rows(choices)
        nodes = Nodes(witnesses.situations[kept], actions[kept], links[kept])
        alphas = _backed_up(pomdp, net_cost, problem.weight, nodes, values.alphas)
        values = AlphaVectors(values.level, alphas, nodes.actions, as_columns(pomdp, nodes.situations, alphas))
        work += operations + WORK_PER_WITNESS * len(choices)

    # Each node is linked for the mean of its witnesses.
    shares = sparse.csr_array((witnesses.weights, (node_of_witness, np.arange(len(node_of_witness)))))
    beliefs = shares @ witnesses.beliefs / shares.sum(axis=1)[:, None]
    links, _ = later_values(pomdp, values.columns, nodes.situations, beliefs, nodes.actions)
    return values, nodes._replace(links=links), work


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one of each kind of row, in rising order, and the kind of each. It is much faster than `np.unique`."""
    order = np.lexsort(rows.T[::-1])
    is_first = np.append(True, np.diff(rows[order], axis=0).any(axis=1))[: len(rows)]
    kinds = np.empty(len(rows), np.int64)
    kinds[order] = is_first.cumsum() - 1
    return order[is_first], kinds


def beliefs_met(
    problem: Problem, vectors: Columns, actions: np.ndarray, steps: int, generator: np.random.Generator
) -> Witnesses:
    """Walk from before the start, with the action of the vector whose mean is least, or at times a random one."""
    return Witnesses(
        *_walk(problem.pomdp, problem.weight, problem.start, vectors, actions, generator.random((steps, 3)))
    )


@compiled
def link_branches(
    pomdp: Pomdp,
    vectors: Columns,
    situation: int,
    belief: np.ndarray,
    action: int,
    links: np.ndarray,
    joint: np.ndarray,
    posterior: np.ndarray,
    products: np.ndarray,
) -> tuple[float, int]:
    """Write the best next node for each branch. Return their expected value, and the operations that it took."""
    operations = 3 * predict(pomdp, situation, belief, action, joint)
    value = 0.0
    for link, branch in enumerate(branches_of(pomdp, situation, action)):
        following = pomdp.branch_situation[branch]
        probability = write_posterior(pomdp, joint, branch, posterior)
        if probability == 0:  # the node may yet be used at beliefs that allow the branch
            for outcome in range(pomdp.first_outcome[branch], pomdp.first_outcome[branch + 1]):
                posterior[pomdp.outcome_state[outcome]] = 1
        links[link], least = lowest_vector(vectors, following, posterior, products)
        value += probability * least
        outcomes = pomdp.first_outcome[branch + 1] - pomdp.first_outcome[branch]
        operations += (outcomes + 4) * (vectors.first[following + 1] - vectors.first[following] + 20) + 200
    return value, operations


@compiled
def _best_choices(
    pomdp: Pomdp, cost: np.ndarray, weight: np.ndarray, vectors: Columns, witnesses: Witnesses
) -> tuple[np.ndarray, np.ndarray, int]:
    count, width = witnesses.beliefs.shape
    actions = np.zeros(count, np.int64)
    links = np.zeros((count, np.diff(pomdp.first_branch).max()), np.int64)
    trial = np.zeros(links.shape[1], np.int64)
    joint = np.empty(len(pomdp.outcome_state))
    posterior = np.empty(width)
    products = np.empty(len(vectors.row))
    work = 0
    for row in range(count):
        situation = witnesses.situations[row]
        belief = witnesses.beliefs[row]
        least = np.inf
        for action in range(pomdp.allowed.shape[1]):
            if pomdp.allowed[situation, action]:
                trial[:] = 0
                later, operations = link_branches(
                    pomdp, vectors, situation, belief, action, trial, joint, posterior, products
                )
                work += operations
                factor = 1 - expected(weight, pomdp.first_state, situation, belief, action)
                value = expected(cost, pomdp.first_state, situation, belief, action) + factor * later
                if value < least:
                    least = value
                    actions[row] = action
                    links[row] = trial
    return actions, links, work


@compiled
def later_values(
    pomdp: Pomdp, vectors: Columns, situations: np.ndarray, beliefs: np.ndarray, actions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each belief and its action, the best next node by branch, and the expected value of those."""
    links = np.zeros((len(beliefs), np.diff(pomdp.first_branch).max()), np.int64)
    values = np.empty(len(beliefs))
    joint = np.empty(len(pomdp.outcome_state))
    posterior = np.empty(beliefs.shape[1])
    products = np.empty(len(vectors.row))
    for row in range(len(beliefs)):
        values[row], _ = link_branches(
            pomdp, vectors, situations[row], beliefs[row], actions[row], links[row], joint, posterior, products
        )
    return links, values


@compiled
def _backed_up(pomdp: Pomdp, cost: np.ndarray, weight: np.ndarray, nodes: Nodes, linked: np.ndarray) -> np.ndarray:
    """Return the alpha vectors of nodes whose links lead to the vectors `linked`."""
    alphas = np.zeros((len(nodes.actions), linked.shape[1]))
    later = np.empty(len(pomdp.outcome_state))
    for node in range(len(alphas)):
        situation = nodes.situations[node]
        action = nodes.actions[node]
        for link, branch in enumerate(branches_of(pomdp, situation, action)):
            for outcome in range(pomdp.first_outcome[branch], pomdp.first_outcome[branch + 1]):
                later[outcome] = linked[nodes.links[node, link], pomdp.outcome_state[outcome]]
        first = pomdp.first_state[situation]
        for state in range(first, pomdp.first_state[situation + 1]):
            pair = state * pomdp.allowed.shape[1] + action
            mean = 0.0
            for entry in range(index(pomdp.first_entry[pair]), index(pomdp.first_entry[pair + 1])):
                mean += pomdp.entry_probability[entry] * later[index(pomdp.entry_outcome[entry])]
            alphas[node, state - first] = cost[state, action] + (1 - weight[state, action]) * mean
    return alphas


@compiled
def _walk(
    pomdp: Pomdp,
    weight: np.ndarray,
    start: int,
    vectors: Columns,
    actions: np.ndarray,
    draws: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    situations = np.empty(len(draws), np.int64)
    beliefs = np.zeros((len(draws), len(vectors.numbers)))
    joint = np.empty(len(pomdp.outcome_state))
    products = np.empty(len(vectors.row))
    situations[0] = start
    beliefs[0, 0] = 1
    for step in range(len(draws) - 1):
        situation = situations[step]
        action = actions[lowest_vector(vectors, situation, beliefs[step], products)[0]]
        if draws[step, 0] < EXPLORATION:
            allowed = np.flatnonzero(pomdp.allowed[situation])
            action = allowed[int(draws[step, 0] / EXPLORATION * len(allowed))]
        if draws[step, 1] < max(weight[pomdp.first_state[situation], action], RESTART_PROBABILITY):
            situations[step + 1] = start
            beliefs[step + 1, 0] = 1
        else:
            predict(pomdp, situation, beliefs[step], action, joint)
            branch = drawn_branch(pomdp, situation, action, joint, draws[step, 2], 0.0)
            write_posterior(pomdp, joint, branch, beliefs[step + 1])
            situations[step + 1] = pomdp.branch_situation[branch]
    return situations, beliefs, np.ones(len(draws))

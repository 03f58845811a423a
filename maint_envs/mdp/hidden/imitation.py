"""Controllers that imitate given policies: the heuristics from which a search starts, and its own greedy one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maint_envs.mdp.hidden.controller import Nodes
from maint_envs.mdp.hidden.objective import Problem
from maint_envs.mdp.hidden.pomdp import Pomdp, even_beliefs, posteriors_of, sizes_of

STEPS_PER_NODE = 5
ANY = -1  # in place of a seen value

Decide = Callable[[int, int, np.ndarray], int]
"""From a situation, a seen value and a belief to an action."""


def affordable_nodes(pomdp: Pomdp, moves: int) -> int:
    """Return about how many nodes give a chain with so many transitions."""
    return max(moves * pomdp.allowed.size // len(pomdp.entry_outcome), 1)


def memoryless(problem: Problem, action_of: np.ndarray) -> Nodes:
    """Return the controller that takes an action by the last seen value, or the first allowed one if that is not."""
    pomdp = problem.pomdp
    seen_count = len(action_of)
    keys, node_of_branch = np.unique(pomdp.branch_situation * seen_count + pomdp.branch_seen, return_inverse=True)
    situations, seen = np.divmod(keys, seen_count)
    actions = np.where(pomdp.allowed[situations, action_of[seen]], action_of[seen], pomdp.allowed[situations].argmax(1))

    # Seen values with one situation and one action share a node.
    choices, node_of_key = np.unique(situations * pomdp.allowed.shape[1] + actions, return_inverse=True)
    choices = np.append(problem.start * pomdp.allowed.shape[1], choices)
    branches = pomdp.first_branch[choices, None] + np.arange(np.diff(pomdp.first_branch).max())
    branches = np.minimum(branches, pomdp.first_branch[choices + 1, None] - 1)
    return Nodes(*np.divmod(choices, pomdp.allowed.shape[1]), 1 + node_of_key[node_of_branch[branches]])


class _Node(NamedTuple):
    situation: int
    seen: int
    belief: np.ndarray
    action: int


def following(problem: Problem, decide: Decide, most: int, goes_by_seen: bool) -> Nodes:
    """Return a controller with a node for each of up to so many beliefs on a walk under a policy.

    A branch leads to the node with the nearest belief, and with the same seen value if the policy `goes_by_seen`. The
    walk itself can be retraced, so the controller cannot be caught in a loop that the policy would have left.
    """
    pomdp = problem.pomdp
    nodes = _nodes_on_a_walk(problem, decide, most)
    nodes += _even_nodes(pomdp, decide, without={node.situation for node in nodes})
    alike: dict[tuple[int, int], list[int]] = {}
    for number, node in enumerate(nodes):
        for seen in {ANY, node.seen if goes_by_seen else ANY}:
            alike.setdefault((node.situation, seen), []).append(number)
    roots = {label: np.sqrt([nodes[number].belief for number in numbers]) for label, numbers in alike.items()}

    links = np.zeros((len(nodes), np.diff(pomdp.first_branch).max()), np.int64)
    for number, node in enumerate(nodes):
        for link, (label, posterior, _) in enumerate(_successors(pomdp, node)):
            known = label if label in alike else (label[0], ANY)
            links[number, link] = alike[known][(roots[known] @ np.sqrt(posterior)).argmax()]
    return Nodes(np.array([node.situation for node in nodes]), np.array([node.action for node in nodes]), links)


def _nodes_on_a_walk(problem: Problem, decide: Decide, most: int) -> list[_Node]:
    """Return the node before the start, and then those that are met. Beliefs that are nearly the same share one."""
    pomdp = problem.pomdp
    generator = np.random.default_rng(0)
    first = _Node(problem.start, ANY, np.eye(1, sizes_of(pomdp).max())[0], 0)
    met: dict[object, _Node] = {None: first}
    node = first
    for _ in range(STEPS_PER_NODE * most):
        if len(met) > most:
            break
        if generator.random() < problem.weight[pomdp.first_state[node.situation], node.action]:
            node = first
        successors = _successors(pomdp, node)
        (situation, seen), belief, _ = successors[generator.choice(len(successors), p=[each[2] for each in successors])]
        node = _node_at(pomdp, decide, situation, seen, belief)
        met.setdefault((situation, seen, np.sqrt(belief).round(2).tobytes()), node)
    return list(met.values())


def _even_nodes(pomdp: Pomdp, decide: Decide, without: set[int]) -> list[_Node]:
    """Return a node with an even belief for each of the other situations."""
    seen_in = dict(zip(pomdp.branch_situation.tolist(), pomdp.branch_seen.tolist(), strict=True))
    others = np.setdiff1d(np.arange(len(pomdp.allowed)), list(without))
    nodes = []
    for situation, belief in zip(others.tolist(), even_beliefs(pomdp, others), strict=True):
        if situation in seen_in:
            nodes.append(_node_at(pomdp, decide, situation, seen_in[situation], belief))
        else:
            nodes.append(_Node(situation, ANY, belief, int(pomdp.allowed[situation].argmax())))
    return nodes


def _node_at(pomdp: Pomdp, decide: Decide, situation: int, seen: int, belief: np.ndarray) -> _Node:
    action = decide(situation, seen, belief)
    is_allowed = pomdp.allowed[situation]
    return _Node(situation, seen, belief, action if is_allowed[action] else int(is_allowed.argmax()))


def _successors(pomdp: Pomdp, node: _Node) -> list[tuple[tuple[int, int], np.ndarray, float]]:
    """Return, for each branch, its situation and seen value, the belief after it, and its probability."""
    situation, _, belief, action = node
    choice = situation * pomdp.allowed.shape[1] + action
    branches = np.arange(pomdp.first_branch[choice], pomdp.first_branch[choice + 1])
    count = len(branches)
    posteriors, probabilities = posteriors_of(
        pomdp, np.full(count, situation), np.tile(belief, (count, 1)), np.full(count, action), branches
    )
    labels = zip(pomdp.branch_situation[branches].tolist(), pomdp.branch_seen[branches].tolist(), strict=True)
    return list(zip(labels, posteriors, probabilities.tolist(), strict=True))

"""The controllers from which a search starts. They imitate given policies, so that its result is no worse."""

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from maint_envs.mdp.hidden.controller import Nodes
from maint_envs.mdp.hidden.objective import Problem
from maint_envs.mdp.hidden.pomdp import Pomdp, posteriors_of

MOST_NODES = 400
MOST_MOVES = 1_000_000

Decide = Callable[[int, np.ndarray], int]
"""From a seen value and a belief to an action."""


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


def following(problem: Problem, decide: Decide, fallback: Nodes) -> Nodes:
    """Return a controller with a node for each of the likeliest beliefs that a policy meets.

    Beliefs that are nearly the same share one. Any other belief goes to the nearest node that has its seen value, or
    failing that to the `fallback`, whose nodes come last.
    """
    pomdp = problem.pomdp
    most = np.clip(MOST_MOVES * pomdp.allowed.size // len(pomdp.entry_outcome), 1, MOST_NODES)
    labels: list[tuple[int, int]] = []  # by node, its situation and its seen value
    beliefs: list[np.ndarray] = []
    actions: list[int] = []
    known = set()
    arrivals = itertools.count(1)  # they settle ties in the heap
    waiting = [(-1.0, 0, (problem.start, -1), np.eye(1, np.diff(pomdp.first_state).max())[0])]
    while waiting and len(labels) < most:
        rank, _, label, belief = heapq.heappop(waiting)
        key = label, np.sqrt(belief).round(2).tobytes()
        if key in known:
            continue
        known.add(key)
        action = decide(label[1], belief) if labels else 0
        labels.append(label)
        beliefs.append(belief)
        actions.append(action if pomdp.allowed[label[0], action] else int(pomdp.allowed[label[0]].argmax()))
        for later, posterior, probability in _successors(pomdp, label[0], belief, actions[-1]):
            if probability > 0:
                heapq.heappush(waiting, (rank * probability, next(arrivals), later, posterior))

    nodes_with: dict[tuple[int, int], list[int]] = {}
    for node, label in enumerate(labels):
        nodes_with.setdefault(label, []).append(node)
    roots = np.sqrt(beliefs)
    fallback_of = dict(zip(fallback.situations.tolist(), len(labels) + np.arange(len(fallback.actions)), strict=True))
    links = np.zeros((len(labels), fallback.links.shape[1]), np.int64)
    for node, (label, belief, action) in enumerate(zip(labels, beliefs, actions, strict=True)):
        for link, (later, posterior, _) in enumerate(_successors(pomdp, label[0], belief, action)):
            alike = nodes_with.get(later)
            links[node, link] = alike[(roots[alike] @ np.sqrt(posterior)).argmax()] if alike else fallback_of[later[0]]
    return Nodes(
        np.append([situation for situation, _ in labels], fallback.situations),
        np.append(actions, fallback.actions),
        np.vstack([links, fallback.links + len(labels)]),
    )


def _successors(
    pomdp: Pomdp, situation: int, belief: np.ndarray, action: int
) -> list[tuple[tuple[int, int], np.ndarray, float]]:
    """Return, for each branch, its situation and seen value, the belief after it, and its probability."""
    choice = situation * pomdp.allowed.shape[1] + action
    branches = np.arange(pomdp.first_branch[choice], pomdp.first_branch[choice + 1])
    count = len(branches)
    posteriors, probabilities = posteriors_of(
        pomdp, np.full(count, situation), np.tile(belief, (count, 1)), np.full(count, action), branches
    )
    labels = zip(pomdp.branch_situation[branches].tolist(), pomdp.branch_seen[branches].tolist(), strict=True)
    return list(zip(labels, posteriors, probabilities.tolist(), strict=True))

"""The two forms of a solution's policy: one that reads the belief, and one that remembers."""

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.mdp.hidden.pomdp import branch_keys, even_beliefs
from maint_envs.mdp.hidden.values import BeliefValues
from maint_envs.steps.beliefs.listing import ListedBeliefs


class BeliefPolicy:
    """Takes the action of the node that is cheapest at the belief, and so never costs more than the controller."""

    def __init__(self, listed: ListedBeliefs, values: BeliefValues) -> None:
        self._listed = listed
        self._values = values

    def __call__(self, observations: ArrayLike, step: int | None = None) -> np.ndarray:
        listed = self._listed
        situations = listed.situation_of[listed.seen_in(observations)]
        beliefs = listed.by_place(situations, listed.observer.beliefs_in(observations))
        decisions = np.ravel(listed.observer.decisions_taken(observations) if step is None else step)
        actions = self._values.best_actions(self._values.at_decision(situations, decisions), beliefs)
        return actions.reshape(np.shape(observations)[:-1])


class ControllerPolicy:
    """Keeps a node for each row of its batches, and moves it by what is seen. `reset` marks the rows that start."""

    def __init__(self, listed: ListedBeliefs, values: BeliefValues) -> None:
        self._listed = listed
        self._values = values
        self._branch_keys = branch_keys(values.problem.pomdp, listed.seen.count)
        self._present = np.zeros(0, np.int64)

    def reset(self, starting: ArrayLike) -> None:
        if np.size(starting) != len(self._present):
            self._present = np.zeros(np.size(starting), np.int64)
        self._present[np.ravel(starting).astype(bool)] = 0

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        listed = self._listed
        pomdp = self._values.problem.pomdp
        nodes = self._values.nodes
        seen = listed.seen_in(observations)
        if len(seen) != len(self._present):
            self.reset(np.ones(len(seen), bool))
        choices = nodes.situations[self._present] * pomdp.allowed.shape[1] + nodes.actions[self._present]
        first_branch = pomdp.first_branch[choices]
        keys = choices * listed.seen.count + seen
        branches = np.searchsorted(self._branch_keys, keys).clip(first_branch, pomdp.first_branch[choices + 1] - 1)
        self._present = nodes.links[self._present, branches - first_branch]

        # After a start in a chosen state, what is seen may not follow from the node.
        is_lost = self._branch_keys[branches] != keys
        if is_lost.any():
            decisions = pomdp.branch_situation[branches[is_lost]] // len(listed.pomdp.allowed)
            situations = self._values.at_decision(listed.situation_of[seen[is_lost]], decisions)
            self._present[is_lost] = self._values.best_nodes(situations, even_beliefs(pomdp, situations))
        return nodes.actions[self._present].reshape(np.shape(observations)[:-1])

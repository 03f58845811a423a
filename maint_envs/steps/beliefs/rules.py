"""A rule on the seen parts and the belief, as a policy on a batch of observations."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.mdp.hidden.controller import distinct_rows
from maint_envs.steps.beliefs.parts import HiddenParts, SeenObserver
from maint_envs.steps.layout import Parts
from maint_envs.steps.rules import NamedRule


class SeenState(Parts):
    """Gives a rule the seen parts, and `belief`, which has an axis for each hidden entry."""

    _hidden: HiddenParts
    _belief: np.ndarray
    _has_read_belief: bool

    def __init__(self, hidden: HiddenParts, row: np.ndarray, belief: np.ndarray) -> None:
        super().__init__(hidden.seen_layout, row.copy())
        vars(self).update(_hidden=hidden, _belief=belief, _has_read_belief=False)

    @property
    def belief(self) -> np.ndarray:
        vars(self)["_has_read_belief"] = True
        if not len(self._belief):
            raise ValueError("the rule reads state.belief, which a model with belief=False does not show")
        return self._belief.reshape(self._hidden.shape, order="F")

    def _unknown(self, name: str) -> AttributeError:
        if name in self._hidden.names:
            return AttributeError(f"state.{name} is hidden, so a rule cannot read it; state.belief has what is known")
        return super()._unknown(name)


class BeliefRule(NamedRule):
    """Is what `StepModel.rule` returns for a model with hidden parts."""

    def _choices(self, observations: ArrayLike, rows: np.ndarray) -> Sequence[np.ndarray] | np.ndarray:
        observer = cast(SeenObserver, self.model._pipeline.observer)
        beliefs = observer.beliefs_in(observations)
        return [self.action_for(SeenState(observer.parts, *each)) for each in zip(rows, beliefs, strict=True)]


class BeliefHeuristic(BeliefRule):
    """One of a model's `rival_rules`. It is asked once for all of a batch's observations that are alike to it."""

    runs_users_code = False

    def _choices(self, observations: ArrayLike, rows: np.ndarray) -> np.ndarray:
        observer = cast(SeenObserver, self.model._pipeline.observer)
        beliefs = observer.beliefs_in(observations)
        kept, kinds = distinct_rows(rows)
        states = [SeenState(observer.parts, rows[row], beliefs[row]) for row in kept]
        chosen = np.array([self.action_for(state) for state in states])[kinds]

        by_belief = np.array([state._has_read_belief for state in states])[kinds]
        if by_belief.any():
            flat = np.reshape(observations, (len(rows), -1))[by_belief]
            kept, kinds = distinct_rows(flat)
            chosen[by_belief] = np.array(super()._choices(flat[kept], rows[by_belief][kept]))[kinds]
        return chosen

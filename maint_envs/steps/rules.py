"""A rule on the named parts of a state, as a policy on a batch of observations."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from cachetools import FIFOCache
from numpy.typing import ArrayLike

from maint_envs.steps.layout import Layout, Parts

if TYPE_CHECKING:
    from maint_envs.steps.model import StepModel

MOST_REMEMBERED = 200_000

Rule = Callable[[Parts], Mapping[str, object]]


class NamedRule:
    """Is what `StepModel.rule` returns."""

    runs_users_code = True

    def __init__(self, model: "StepModel", function: Rule) -> None:
        self.model = model
        self.function = function

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        program = self.model._pipeline.program
        states: Layout = program.state_layout
        actions: Layout = program.action_layout
        rows = self.model._pipeline.observer.rows_in(observations)
        flat_rows = rows.reshape(-1, states.width)
        chosen = np.array([self._action_in(row, states, actions) for row in flat_rows]).reshape(-1, actions.width)

        # The environment's actions are in the order of their keys, each of which is one word.
        keys = actions.keys_of(program.actions)[:, 0]
        numbers = np.searchsorted(keys, actions.keys_of(chosen)[:, 0]).clip(max=len(keys) - 1)
        is_allowed = program.masks(flat_rows - states.low)[np.arange(len(numbers)), numbers]
        is_allowed &= (program.actions[numbers] == chosen).all(axis=1)
        if not is_allowed.all():
            first = is_allowed.argmin()
            raise ValueError(
                f"the rule chooses {actions.describe(chosen[first])} in the state "
                f"{states.describe(flat_rows[first])}, where that is not allowed"
            )
        return numbers.reshape(rows.shape[:-1])

    def _action_in(self, row: np.ndarray, states: Layout, actions: Layout) -> np.ndarray:
        answer = self.function(Parts(states, row.copy()))
        if not isinstance(answer, Mapping):
            raise ValueError(f"a rule must return a dict with parts of the action, not {answer!r}")
        return actions.row_from(answer, actions.low)


class HeuristicRule(NamedRule):
    """One of a model's `rival_rules`. It remembers its answers, since a simulation meets most states very often."""

    runs_users_code = False

    def __init__(self, model: "StepModel", function: Rule) -> None:
        super().__init__(model, function)
        self._answers: FIFOCache[bytes, np.ndarray] = FIFOCache(MOST_REMEMBERED)

    def _action_in(self, row: np.ndarray, states: Layout, actions: Layout) -> np.ndarray:
        key = row.tobytes()
        if key not in self._answers:
            self._answers[key] = super()._action_in(row, states, actions)
        return self._answers[key]

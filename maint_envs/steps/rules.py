"""A rule on the named parts of a state, as a policy on a batch of observations."""

from collections.abc import Callable, Mapping, Sequence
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
        states = program.state_layout
        actions = program.action_layout
        rows = self.model._pipeline.observer.rows_in(observations)
        flat_rows = rows.reshape(-1, states.width)
        chosen = np.array(self._choices(observations, flat_rows)).reshape(-1, actions.width)

        if self.model.action_counts:
            answers = chosen - actions.low
            is_allowed = ((answers >= 0) & (answers < actions.sizes)).all(axis=1)
            is_allowed[is_allowed] = program.are_allowed(chosen[is_allowed], flat_rows[is_allowed] - states.low)
        else:
            answers = program.nearest_numbers(chosen)
            is_allowed = self.model._pipeline.masks_in(flat_rows)[np.arange(len(answers)), answers]
            is_allowed &= (program.actions[answers] == chosen).all(axis=1)
        if not is_allowed.all():
            first = is_allowed.argmin()
            raise ValueError(
                f"the rule chooses {actions.describe(chosen[first])} in the state "
                f"{self.model._pipeline.seen_layout.describe(flat_rows[first])}, where that is not allowed"
            )
        return answers.reshape(rows.shape[:-1] + answers.shape[1:])

    def action_for(self, state: Parts) -> np.ndarray:
        answer = self.function(state)
        if not isinstance(answer, Mapping):
            raise ValueError(f"a rule must return a dict with parts of the action, not {answer!r}")
        actions = self.model._pipeline.program.action_layout
        return actions.row_from(answer, actions.low)

    def _choices(self, observations: ArrayLike, rows: np.ndarray) -> Sequence[np.ndarray] | np.ndarray:
        states = self.model._pipeline.program.state_layout
        return [self._action_in(row, states) for row in rows]

    def _action_in(self, row: np.ndarray, states: Layout) -> np.ndarray:
        return self.action_for(Parts(states, row.copy()))


class HeuristicRule(NamedRule):
    """One of a model's `rival_rules`. It remembers its answers, since a simulation meets most states very often."""

    runs_users_code = False

    def __init__(self, model: "StepModel", function: Rule) -> None:
        super().__init__(model, function)
        self._answers: FIFOCache[bytes, np.ndarray] = FIFOCache(MOST_REMEMBERED)

    def _action_in(self, row: np.ndarray, states: Layout) -> np.ndarray:
        key = row.tobytes()
        if key not in self._answers:
            self._answers[key] = super()._action_in(row, states)
        return self._answers[key]

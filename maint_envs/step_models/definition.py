"""A step model as the modules below `StepModel` see it: its spaces, its first state and its functions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maint_envs.step_models.layout import Layout
from maint_envs.step_models.observations import BoxForm
from maint_envs.step_models.parts import Parts
from maint_envs.step_models.users_code import UsersCode


@dataclass(frozen=True, eq=False)
class Definition:
    """`model` is the user's own object, which is `self` in plain Python."""

    model: Any
    code: UsersCode
    states: Layout
    actions: Layout

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def has_masks(self) -> bool:
        return "is_allowed" in self.code.members

    @cached_property
    def box_form(self) -> BoxForm:
        return BoxForm(self.states)

    def run_start(self) -> np.ndarray:
        """The row of the first state."""
        row = self.states.low.copy()
        try:
            result = self.model.start(Parts(self.states, row))
        except (ValueError, AttributeError, IndexError) as error:
            raise ValueError(f"{self.name}.start: {error}") from error
        if result is not None and not isinstance(result, Parts):
            raise ValueError(f"{self.name}.start must set the state in place, and not return {result!r}")
        outside = self.states.first_outside(row)
        if outside:
            raise ValueError(f"{self.name}.start: the first state lies outside its declared space: {outside}")
        return row

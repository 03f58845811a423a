"""Maps of a finite model that has no structure of its own."""

from maint_envs.core.views import Views
from maint_envs.display.maps import NO_AXIS, Axis, numbered_axis
from maint_envs.finite.model import FiniteModel

NAMED_STATES = 12


class FiniteViews(Views[FiniteModel]):
    def axes(self) -> list[Axis] | None:
        if self.model.n_states > NAMED_STATES:
            return super().axes()
        names = [self.model.describe(state) for state in range(self.model.n_states)]
        return [NO_AXIS, numbered_axis("", 0, names), NO_AXIS]

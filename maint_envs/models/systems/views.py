"""What a policy does to each component as it wears, beside others that are new or that need work too."""

from typing import TypeVar

import numpy as np

from maint_envs.core.policies import Actor
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Row, Rows
from maint_envs.core.views import Axis, Map, Views, map_of, numbered_axis
from maint_envs.models.systems.components import LEAVE, VERBS, Component
from maint_envs.models.systems.model import InspectedSystem, SeenSystem
from maint_envs.models.systems.relaxation import FleetSolution
from maint_envs.models.systems.system import System

MOST_UNITS = 24
S = TypeVar("S", bound=System)


class _SystemViews(Views[S]):
    """A map has a panel for each state of the others, a row for each component, and a column for each of its states."""

    def _units(self) -> Axis:
        return numbered_axis("", 0, self.model.unit_names, MOST_UNITS)

    def action_map(self, axes: list[Axis], actions: np.ndarray) -> Map:
        entries = self.model.entries(actions).reshape(*(len(axis.picks) for axis in axes), -1)
        own = np.take_along_axis(entries, axes[1].picks[None, :, None, None], axis=-1)
        found = map_of("actions", own, axes)
        found["names"] = {str(action): VERBS[action] for action in np.unique(own)}
        return found

    def row_count(self) -> int:
        return MOST_UNITS

    def policy_rows(self, solution: Solution) -> Rows:
        shown = self.policy_map(Actor(self.model, solution.policy))
        assert shown is not None
        (_, panels), (_, units), (across, columns) = shown["axes"]
        rows: list[Row] = [["component", *(f"by {across}, when {panel}" for panel in panels)]]
        for name, lines in zip(units, np.swapaxes(np.asarray(shown["cells"]), 0, 1), strict=True):
            rows.append([name, *(_in_words(line, columns) for line in lines)])
        return rows


def _in_words(actions: np.ndarray, places: list[str]) -> str:
    turns = np.flatnonzero(np.diff(actions, prepend=LEAVE))
    return ", ".join(f"{VERBS[actions[k]]} from {places[k]}" for k in turns) or "leave"


class SeenViews(_SystemViews[SeenSystem]):
    def axes(self) -> list[Axis]:
        panels = Axis("", np.arange(2), ["the others are new", "one other has failed"])
        return [panels, self._units(), numbered_axis("condition", 0, range(self.model.sizes.max()))]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        model = self.model
        other_has_failed, unit, condition = places
        rows = np.arange(len(unit))
        other = (unit + 1) % len(model.units)
        conditions = np.zeros((len(unit), len(model.units)), int)
        conditions[rows, other] = other_has_failed * (model.sizes[other] - 1)
        conditions[rows, unit] = np.minimum(condition, model.sizes[unit] - 1)
        return model.present(model.box_observations(conditions))

    def summary(self, solution: Solution) -> Document:
        return {"price": solution.price} if isinstance(solution, FleetSolution) else {}


class HiddenViews(_SystemViews[InspectedSystem]):
    def axes(self) -> list[Axis]:
        longest_life = max(_mean_life(component) for component in self.model.components)
        periods = range(int(np.clip(1.5 * longest_life, 4, 10**5)))
        panels = Axis("", np.arange(2), ["the others are new", "the others are as old"])
        return [panels, self._units(), numbered_axis("periods unseen since new", 0, periods, 30)]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        others_are_old, unit, age = places
        units = np.arange(len(self.model.units))
        ages_shown = axes[2].picks
        wear = self.model.tables.moves[:, LEAVE]
        beliefs_by_age = np.array([np.linalg.matrix_power(wear, periods)[:, 0] for periods in ages_shown.tolist()])
        is_old = (units == unit[:, None]) | (others_are_old[:, None] == 1)
        age_places = np.where(is_old, np.searchsorted(ages_shown, age)[:, None], 0)
        return self.model.observe(beliefs_by_age[age_places, units])


def _mean_life(component: Component) -> float:
    return float(np.linalg.pinv(np.eye(component.size - 1) - component.wear[:, :-1])[0].sum())

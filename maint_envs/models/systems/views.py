"""What a policy does to each component as it wears, beside others that are new or that need work too."""

from itertools import product
from typing import TypeVar

import numpy as np

from maint_envs.core.policies import Actor
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Row, Rows
from maint_envs.core.views import (
    MAX_ROWS,
    MOST_PANELS,
    NO_AXIS,
    NO_STATE,
    Axis,
    Map,
    Printed,
    Views,
    map_of,
    numbered_axis,
)
from maint_envs.models.systems.components import LEAVE, REPAIR, VERBS, Component
from maint_envs.models.systems.counts import Kind, counts_of
from maint_envs.models.systems.model import InspectedSystem, SeenSystem
from maint_envs.models.systems.relaxation import FleetSolution
from maint_envs.models.systems.system import System

MOST_UNITS = 24
MOST_SHOWN_APART = 12  # like components
MOST_COUNTED = 2000  # components, each of which is in every cell's observation
FEWEST_COUNTS = 15  # along an axis
CELLS = 2**21  # states times units, in one question to a policy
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


class CountViews(SeenViews):
    """For many like components. A map has the number of repairs, by how many of one kind are worn and have failed.

    Its other components are new or, in a second panel, half of them are in condition 1. Other kinds are new.
    """

    def _panels(self) -> list[tuple[Kind, int]]:
        """Return each one's kind, and 1 if half of its other units are worn."""
        kinds = [kind for kind in counts_of(self.model).kinds if len(kind.units) > 1]
        return [(kind, is_worn) for kind in kinds for is_worn in range(1 + (kind.size > 3))][:MOST_PANELS]

    def axes(self) -> list[Axis]:
        panels = self._panels()
        labels = []
        for kind, is_worn in panels:
            rest = f"half of the rest in {_condition_name(kind, 1)}" if is_worn else "the rest are new"
            labels.append(f"{self._name_of(kind)}:\n{rest}" if len(counts_of(self.model).kinds) > 1 else rest)
        most = max(len(kind.units) for kind, _ in panels)
        shown = range(min(most, max(most // 3, FEWEST_COUNTS)) + 1)
        has_worn = any(kind.size > 2 for kind, _ in panels)
        worn = numbered_axis("in the last working condition", 0, shown) if has_worn else NO_AXIS
        return [Axis("", np.arange(len(panels)), labels), worn, numbered_axis("failed", 0, shown)]

    def _name_of(self, kind: Kind) -> str:
        return kind.component.name or f"like {self.model.unit_names[kind.units[0]]}"

    def _conditions(self, axes: list[Axis]) -> tuple[np.ndarray, np.ndarray]:
        """Return [cell, unit], and by cell whether its kind has enough units."""
        panels = self._panels()
        cells = list(product(panels, axes[1].picks, axes[2].picks))
        conditions = np.zeros((len(cells), len(self.model.units)), np.int8)
        exists = np.zeros(len(cells), bool)
        for cell, ((kind, is_worn), worn, failed) in enumerate(cells):
            rest = len(kind.units) - worn - failed
            if rest >= 0 and (kind.size > 2 or not worn):
                exists[cell] = True
                counts = [failed, worn, rest // 2 * is_worn]
                conditions[cell, kind.units[: sum(counts)]] = np.repeat([kind.size - 1, kind.size - 2, 1], counts)
        return conditions, exists

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        return self.model.present(self.model.box_observations(self._conditions(axes)[0]))

    def action_map(self, axes: list[Axis], actions: np.ndarray) -> Map:
        repairs = self.model.entries(actions).sum(axis=1)
        return map_of("repairs", np.where(self._conditions(axes)[1], repairs, NO_STATE), axes)

    def row_count(self) -> int:
        return min(counts_of(self.model).n_states, MAX_ROWS)

    def policy_rows(self, solution: Solution) -> Rows:
        """Return how many of each group are repaired at each set of counts or, if those are too many, a summary."""
        counts = counts_of(self.model)
        if counts.n_states > MAX_ROWS:
            return self._first_work(solution)
        titles = []
        for number, condition in counts.groups:
            kind = counts.kinds[number]
            titles.append(f"{self._name_of(kind)}, " * (len(counts.kinds) > 1) + _condition_name(kind, condition))
        rows: list[Row] = [[*titles, *(f"repair: {title}" for title in titles)]]
        for states in np.array_split(np.arange(counts.n_states), counts.n_states * len(self.model.units) // CELLS + 1):
            conditions = counts.conditions(states)
            entries = self.model.entries(solution.policy(self.model.present(self.model.box_observations(conditions))))
            rows += np.hstack([counts.in_groups(states), counts.by_group(conditions, entries == REPAIR)]).tolist()
        return rows

    def printed(self, solution: Solution) -> list[str | Printed]:
        return ["The fewest failures at which anything is repaired:", Printed(self._first_work(solution))]

    def _first_work(self, solution: Solution) -> Rows:
        shown = self.policy_map(Actor(self.model, solution.policy))
        assert shown is not None
        (_, panels), (worn_title, worn), (_, failed) = shown["axes"]
        rows: list[Row] = [[worn_title, *(panel.replace("\n", " ") for panel in panels)]]
        for count, lines in zip(worn, np.swapaxes(np.asarray(shown["cells"]), 0, 1), strict=True):
            rows.append([count, *(_first_repairs(line, failed) for line in lines)])
        return rows


def _condition_name(kind: Kind, condition: int) -> str:
    name = kind.component.scale[condition]
    return f"condition {name}" if name.isdigit() else name


def _first_repairs(repairs: np.ndarray, failed: list[str]) -> str:
    first = int((repairs > 0).argmax())
    if repairs[first] > 0:
        return f"{failed[first]} failed: repair {repairs[first]}"
    last = np.count_nonzero(repairs != NO_STATE) - 1
    return f"none up to {failed[last]} failed" if last >= 0 else ""


def views_of_seen(model: SeenSystem) -> SeenViews:
    counts = np.bincount(model.kind_of_unit)
    is_mostly_alike = counts.max() > MOST_SHOWN_APART and len(counts) <= MOST_PANELS // 2
    return (CountViews if is_mostly_alike and len(model.units) <= MOST_COUNTED else SeenViews)(model)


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

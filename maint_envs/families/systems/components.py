"""One component of a system, and the instances that the ids have by default."""

from typing import Self, TypeVar

import numpy as np
from pydantic import ValidationError, model_validator

from maint_envs.core.checks import (
    Chance,
    Chances,
    KnownKeys,
    NonNegative,
    OptionalChances,
    OptionalNumbers,
    PositiveCount,
    parameter,
    require_shape,
)
from maint_envs.core.errors import TooLargeError, require_count
from maint_envs.core.labelled import with_plain_wear
from maint_envs.core.types import Parameters

LEAVE, REPAIR, INSPECT = range(3)
MAX_COMPONENTS = 100_000
MAX_CONDITIONS = 100


class Component(KnownKeys):
    wear: Chances
    pm_cost: NonNegative
    cm_cost: NonNegative
    running_cost: OptionalNumbers = parameter(None, "by condition")
    repair_success: Chance = 1.0
    start: OptionalChances = parameter(None, "the chance of each condition at time 0")
    name: str | None = None
    count: PositiveCount = 1

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len(self.wear) >= MAX_CONDITIONS:
            raise ValueError(f"wear has {len(self.wear)} rows; the limit is {MAX_CONDITIONS - 1}")
        require_shape("wear", self.wear, (self.size - 1, self.size), "working conditions x those and failure")
        for name in ("running_cost", "start"):
            if getattr(self, name) is not None:
                require_shape(name, getattr(self, name), (self.size,), "one for each condition, failure included")
        return self

    @property
    def size(self) -> int:
        """Its conditions, failure included."""
        return len(self.wear) + 1

    @property
    def running(self) -> np.ndarray:
        return np.zeros(self.size) if self.running_cost is None else self.running_cost

    @property
    def first(self) -> np.ndarray:
        return np.eye(self.size)[0] if self.start is None else self.start

    @property
    def prices(self) -> np.ndarray:
        """[action, condition]"""
        return np.array([np.zeros(self.size), np.append(np.full(self.size - 1, self.pm_cost), self.cm_cost)])

    def worn(self, spared: bool) -> np.ndarray:
        """The next condition, by the condition after any repair. With `spared`, a last row is for one just repaired."""
        return np.vstack([self.wear, np.eye(self.size)[[-1, 0] if spared else [-1]]])

    def moves(self, spared: bool) -> np.ndarray:
        """[action, condition, next condition]"""
        rows = self.worn(spared)
        left = rows[: self.size]
        return np.array([left, self.repair_success * rows[-1 if spared else 0] + (1 - self.repair_success) * left])


class InspectedComponent(Component):
    inspection_cost: NonNegative
    readings: Chances
    failure_seen: bool = False

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.readings.ndim != 2 or len(self.readings) != self.size:
            raise ValueError(
                f"readings must have a row for each of the {self.size} conditions, and a column for each grade"
            )
        return self

    @property
    def prices(self) -> np.ndarray:
        return np.vstack([super().prices, np.full(self.size, self.inspection_cost)])

    def moves(self, spared: bool) -> np.ndarray:
        return super().moves(spared)[[LEAVE, REPAIR, LEAVE]]

    def signals(self) -> np.ndarray:
        """[action, signal, new condition]: its chance. A failure that shows itself is the last signal."""
        grades = self.readings.shape[1]
        seen = np.zeros((3, grades + self.failure_seen, self.size))
        seen[:, 0], seen[INSPECT, :grades] = 1, self.readings.T
        if self.failure_seen:
            seen[..., -1] = np.arange(grades + 1) == grades
        return seen


C = TypeVar("C", bound=Component)


def checked_components(kind: type[C], given: object) -> tuple[C, ...]:
    if not isinstance(given, list | tuple) or not given:
        raise ValueError("must be a list with a table for each component, such as me.plant(4)")
    found = []
    for place, each in enumerate(given):
        each = with_plain_wear(each) if isinstance(each, dict) else each
        try:
            found.append(
                each if type(each) is kind else kind.model_validate(dict(each) if isinstance(each, Component) else each)
            )
        except ValidationError as error:
            fault, name = error.errors()[0], each.get("name") if isinstance(each, dict) else None
            cause = ": ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
            raise ValueError(f"components[{place}]{f' ({name})' if name else ''}: {cause}") from None
    if (count := sum(each.count for each in found)) > MAX_COMPONENTS:
        raise ValueError(f"components has {count:,} in all; the limit is {MAX_COMPONENTS:,}")
    return tuple(found)


def plant(n: int) -> list[Parameters]:
    """The components of the reference plant: `n` unlike ones, with four working conditions each."""
    require_count("n", n)
    if n > MAX_COMPONENTS:
        raise TooLargeError(f"n is {n:,}; the limit is {MAX_COMPONENTS:,}")
    components = []
    for i in range(n):
        wear = (0.10 + 0.03 * (i % 5)) * np.eye(4, 5, 1)
        wear[1:3, -1] += 0.005 * np.array([1, 2]) * (1 + i % 3)
        wear[range(4), range(4)] = 1 - wear.sum(axis=1)
        price, running = 10 + 5 * (i % 4), [0, 0, 1, 2, 10 + 5 * (i % 3)]
        components.append(
            {"wear": wear.round(12).tolist(), "pm_cost": price, "cm_cost": 3 * price, "running_cost": running}
        )
    return components


def published_components() -> list[Parameters]:
    """Those of Bhustali, Morato, Papakonstantinou and Andriotis (2026)."""
    table = [
        (0.18, 0.13, 0.95, 0.8, 50, 5),
        (0.28, 0.22, 0.9, 0.85, 30, 3),
        (0.21, 0.15, 0.98, 0.9, 80, 8),
        (0.28, 0.22, 1, 0.9, 90, 4),
    ]
    return [
        {
            "wear": np.round([[1 - first, first, 0], [0, 1 - second, second]], 12), "pm_cost": repair,
            "cm_cost": repair, "repair_success": q, "start": [0.6, 0.4, 0], "inspection_cost": inspection,
            "readings": np.round([[p, 1 - p, 0], [(1 - p) / 2, p, (1 - p) / 2], [0, 1 - q, q]], 12),
        }
        for first, second, q, p, repair, inspection in table
    ]  # fmt: skip

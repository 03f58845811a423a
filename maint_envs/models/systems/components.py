"""One component of a system, and the components that the ids have by default."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import PlainValidator, ValidationError, model_validator

from maint_envs.core.matrices import with_plain_wear
from maint_envs.core.parameters import (
    Converted,
    KnownKeys,
    NonNegative,
    OptionalNames,
    OptionalNumbers,
    OptionalProbabilities,
    PositiveCount,
    Probabilities,
    Probability,
    parameter,
    require_shape,
)
from maint_envs.core.types import Parameters
from maint_envs.errors import TooLargeError, require_count
from maint_envs.mdp.model import CONDITION_NAMES, condition_names

LEAVE, REPAIR, INSPECT = range(3)
VERBS = ("leave", "repair", "inspect")
MAX_COMPONENTS = 100_000
MAX_CONDITIONS = 100
COMPONENT_KEYS = (
    "a table for each: wear, pm_cost, cm_cost, and perhaps running_cost, repair_success, start, name, count,\n"
    "condition_names"
)


class Component(KnownKeys):
    wear: Probabilities
    pm_cost: NonNegative
    cm_cost: NonNegative
    running_cost: OptionalNumbers = parameter(None, "by condition")
    repair_success: Probability = 1.0
    start: OptionalProbabilities = parameter(None, "the probability of each condition at time 0")
    name: str | None = None
    count: PositiveCount = 1
    condition_names: OptionalNames = parameter(None, CONDITION_NAMES)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Restore it, also from the agents that were stored before components had names for their conditions."""
        state["__dict__"].setdefault("condition_names", None)
        super().__setstate__(state)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if len(self.wear) >= MAX_CONDITIONS:
            raise ValueError(f"wear has {len(self.wear)} rows; the limit is {MAX_CONDITIONS - 1}")
        require_shape("wear", self.wear, (self.size - 1, self.size), "working conditions x those and failure")
        for name in ("running_cost", "start"):
            if getattr(self, name) is not None:
                require_shape(name, getattr(self, name), (self.size,), "one for each condition, failure included")
        condition_names(self.condition_names, len(self.wear))
        return self

    @property
    def scale(self) -> tuple[str, ...]:
        """Return `condition_names`, or its default."""
        return condition_names(self.condition_names, len(self.wear))

    @property
    def size(self) -> int:
        """Return the number of its conditions, failure included."""
        return len(self.wear) + 1

    @property
    def running(self) -> np.ndarray:
        """Return `running_cost`, or its default."""
        return np.zeros(self.size) if self.running_cost is None else self.running_cost

    @property
    def first(self) -> np.ndarray:
        """Return `start`, or its default."""
        return np.eye(self.size)[0] if self.start is None else self.start

    @property
    def prices(self) -> np.ndarray:
        """Return the prices as [entry, condition]."""
        prices = np.zeros((2, self.size))
        prices[REPAIR, :-1] = self.pm_cost
        prices[REPAIR, -1] = self.cm_cost
        return prices

    def worn(self, spared: bool) -> np.ndarray:
        """Return the next condition, by the condition after any repair.

        With `spared`, a last row is for one just repaired.
        """
        surely = np.eye(self.size)
        rows = [self.wear, surely[-1]]
        if spared:
            rows.append(surely[0])
        return np.vstack(rows)

    def moves(self, spared: bool) -> np.ndarray:
        """Return the probabilities as [entry, condition, next condition]."""
        rows = self.worn(spared)
        if_left = rows[: self.size]
        if_renewed = rows[-1] if spared else rows[0]
        return np.array([if_left, self.repair_success * if_renewed + (1 - self.repair_success) * if_left])


class InspectedComponent(Component):
    inspection_cost: NonNegative
    readings: Probabilities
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
        """Return [entry, signal, new condition]: the probability of the signal.

        Without an inspection the signal is 0. A failure that shows itself is a further, last signal.
        """
        grades = self.readings.shape[1]
        signals = np.zeros((len(VERBS), grades + self.failure_seen, self.size))
        signals[:, 0] = 1
        signals[INSPECT, :grades] = self.readings.T
        if self.failure_seen:
            signals[:, :, -1] = 0
            signals[:, -1, -1] = 1
        return signals


C = TypeVar("C", bound=Component)


def _checked_components(kind: type[C], given: object) -> tuple[C, ...]:
    if not isinstance(given, list | tuple) or not given:
        raise ValueError("must be a list with a table for each component, such as me.plant(4)")
    components = tuple(_checked_component(kind, table, place) for place, table in enumerate(given))
    count = sum(component.count for component in components)
    if count > MAX_COMPONENTS:
        raise ValueError(f"components has {count:,} in all; the limit is {MAX_COMPONENTS:,}")
    return components


def _checked_component(kind: type[C], given: object, place: int) -> C:
    if type(given) is kind:
        return given
    where = f"components[{place}]"
    if isinstance(given, dict):
        given = with_plain_wear(given)
        if given.get("name"):
            where += f" ({given['name']})"
    elif isinstance(given, Component):
        given = dict(given)
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        message = fault["msg"].removeprefix("Value error, ")
        raise ValueError(": ".join([where, *map(str, fault["loc"]), message])) from None


GivenComponents = Sequence[Mapping[str, object] | Component]
if TYPE_CHECKING:
    Components: TypeAlias = Converted[GivenComponents, tuple[Component, ...]]
    InspectedComponents: TypeAlias = Converted[GivenComponents, tuple[InspectedComponent, ...]]
else:
    Components = Annotated[tuple, PlainValidator(partial(_checked_components, Component))]
    InspectedComponents = Annotated[tuple, PlainValidator(partial(_checked_components, InspectedComponent))]


def plant(n: int) -> list[Parameters]:
    """List the components of the reference plant, for `ComponentSystem` and `Fleet`.

    They have four working conditions each, and differ in their rates of wear and in their costs.

    Args:
        n: the number of components, up to 100,000.

    Returns:
        A dict for each, with `wear` (per period), `pm_cost` and `cm_cost` (per repair) and `running_cost` (per period).

    Raises:
        ValueError: if `n` is not a positive whole number.
        TooLargeError: if `n` is past the limit.

    Example:
        >>> import maint_envs as me
        >>> [component["pm_cost"] for component in me.plant(3)]
        [10, 15, 20]
        >>> me.Fleet(components=me.plant(3), crews=1).n_states
        125
    """
    require_count("n", n)
    if n > MAX_COMPONENTS:
        raise TooLargeError(f"n is {n:,}; the limit is {MAX_COMPONENTS:,}")
    components = []
    for i in range(n):
        wear = (0.10 + 0.03 * (i % 5)) * np.eye(4, 5, 1)
        wear[1:3, -1] += 0.005 * np.array([1, 2]) * (1 + i % 3)  # sudden failures
        np.fill_diagonal(wear, 1 - wear.sum(axis=1))
        price = 10 + 5 * (i % 4)
        running = [0, 0, 1, 2, 10 + 5 * (i % 3)]
        components.append(
            {"wear": wear.round(12).tolist(), "pm_cost": price, "cm_cost": 3 * price, "running_cost": running}
        )
    return components


def published_components() -> list[Parameters]:
    """Return the components of Bhustali, Morato, Papakonstantinou and Andriotis (2026)."""
    table = [
        (0.18, 0.13, 0.95, 0.8, 50, 5),
        (0.28, 0.22, 0.9, 0.85, 30, 3),
        (0.21, 0.15, 0.98, 0.9, 80, 8),
        (0.28, 0.22, 1, 0.9, 90, 4),
    ]
    components = []
    for wearing, failing, success, accuracy, repair_cost, inspection_cost in table:
        wrong = 1 - accuracy
        readings = [[accuracy, wrong, 0], [wrong / 2, accuracy, wrong / 2], [0, 1 - success, success]]
        components.append(
            {
                "wear": np.round([[1 - wearing, wearing, 0], [0, 1 - failing, failing]], 12),
                "pm_cost": repair_cost,
                "cm_cost": repair_cost,
                "repair_success": success,
                "start": [0.6, 0.4, 0],
                "inspection_cost": inspection_cost,
                "readings": np.round(readings, 12),
            }
        )
    return components

"""What a family is given, and gives back, when it is asked what to do today."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from maint_envs.core.solution import Solution

ASSET = "asset"
CONDITION = "condition"
COUNT = "count"
INSPECT = "inspect"
"""The action for an asset whose last reading is too old to act on, or to wait on."""

SolveLater = Callable[[], Solution]
"""A family calls it once it has read the table, so that a fault there shows before a long solve."""


class Today(Protocol):
    """The user's table of assets as they are now. Its errors name the row and the column."""

    period: float
    """The time until the next visit, and the length of each period of a forecast."""

    def __len__(self) -> int: ...

    def has(self, title: str) -> bool: ...

    def texts(self, title: str) -> list[str]: ...

    def numbers(self, title: str) -> np.ndarray:
        """Finite ones."""

    def counts(self) -> np.ndarray:
        """For how many like units each row stands."""

    def conditions(self, scales: Sequence[Sequence[str]]) -> np.ndarray:
        """The place of each row's condition among the names. There is one scale for all rows, or one for each."""

    def refuse(self, wrong: np.ndarray, title: str, fault: str) -> None:
        """Raise for the first of the wrong rows, if there is any."""

    def fault(self, row: int | None, title: str | None, fault: str) -> ValueError:
        """In a cell or, with None, in a whole row or the whole table."""


@dataclass(frozen=True, kw_only=True)
class WorkList:
    """The sequences have an entry for each row of the table."""

    action: Sequence[str]
    next_best: Sequence[str]
    """Empty where there is no other choice."""
    extra_cost: np.ndarray
    """In all, of taking the next best choice this once and acting optimally afterwards; NaN if there is none."""
    is_due: np.ndarray
    """Whether the action is work, and not merely to carry on."""
    as_read: dict[str, Sequence[object] | np.ndarray]
    """The columns of the table that were used, beside the asset."""
    details: dict[str, Sequence[object] | np.ndarray] = field(default_factory=dict)
    """Further columns on the action."""
    failure_probability: np.ndarray | None = None
    """That of having failed by the next visit, if it is left to run."""
    cost_of_waiting: np.ndarray | None = None
    """What leaving it until the next visit adds to the total cost; NaN if it cannot be left."""
    notes: tuple[str, ...] = ()


def require_own_period(today: Today, name: str) -> None:
    if today.period != 1:
        raise ValueError(f"period: the next visit comes after one of {name}'s own periods, so it must be 1")

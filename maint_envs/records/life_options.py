"""What steers the reading of a file of lifetimes, and what the reading tells the user."""

from dataclasses import dataclass, field
from enum import Enum

from maint_envs.records.ages import TimeFormat
from maint_envs.records.endings import NamedValues
from maint_envs.records.table import FileOptions

SKIP_HINT = "--skip-unrated leaves out such rows"


@dataclass(frozen=True, kw_only=True)
class LifetimeOptions:
    """What overrides the guesses about a file of lifetimes. `read_lifetimes` explains each."""

    columns: dict[str, str] = field(default_factory=dict)
    """The titles by role: time, failed, entry, upper, count, built, asset, mode and group."""
    named_values: NamedValues = field(default_factory=NamedValues)
    repeats: str | None = None
    as_of: str | None = None
    censored_at: float | None = None
    are_ages: bool = False
    skip_unrated: bool = False
    time_format: TimeFormat = field(default_factory=TimeFormat)
    file: FileOptions = field(default_factory=FileOptions)


class Timing(Enum):
    """How a file gives its times."""

    AGES = "ages, or readings of a meter"
    SERVICE_DATES = "when each unit was installed, and when it was removed"
    FAILURE_DATES = "when each asset failed, and not when it was installed"


@dataclass(frozen=True)
class Account:
    """Tells how a file was read. Each step of the reading adds to it."""

    reading: list[str]
    """How the file was understood."""
    notes: list[str]
    """What was left out, or had to be assumed."""

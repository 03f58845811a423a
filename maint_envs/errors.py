"""The library's own errors, and the wording that its messages share."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class NoAdviceError(ValueError):
    """The records give a fit, but none that advice may rest on."""


class TooLargeError(ValueError):
    """A request is past a stated limit of size. It is raised before anything large is allocated.

    The message gives the size and the limit. A model that is too large to solve can still be stepped and simulated.

    Example:
        >>> import maint_envs as me
        >>> try:
        ...     me.solve(me.ComponentSystem(components=me.plant(30)))
        ... except me.TooLargeError:
        ...     print("too large")
        too large
    """


class NotConvergedError(RuntimeError):
    """A method stopped before it had the result to the precision that was asked for.

    Args:
        message: what stopped, and what may help.
        lower: a proven lower bound on the result; minus infinity by default.
        upper: a proven upper bound; infinity by default.

    Attributes:
        lower, upper: those bounds, in the unit of the cost.

    Example:
        >>> import maint_envs as me
        >>> try:
        ...     me.solve("TimedRepairInstallation", "value_iteration", max_iterations=5)
        ... except me.NotConvergedError as error:
        ...     print(error.lower < 2.1456 < error.upper)
        True
    """

    def __init__(self, message: str, lower: float = -math.inf, upper: float = math.inf) -> None:
        super().__init__(message)
        self.lower = lower
        self.upper = upper


class UnknownArgumentError(TypeError, ValueError):
    """A TypeError, as other libraries expect of a keyword that is not taken, and a ValueError, as any bad parameter."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Return a message for a name that does not exist, with the nearest one that does."""
    choices = list(valid)
    nearest = get_close_matches(str(name), choices, n=1, cutoff=0.4)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?"
    return f"unknown {kind} {name!r}; choose from {', '.join(choices)}"


def require_count(name: str, value: object, least: int = 1) -> None:
    """Raise ValueError unless the argument with that name is a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def about(count: int) -> str:
    """Return a count of any size, in words that a float need not hold."""
    if count < 10**15:
        return f"{count:,}"
    return f"about 10^{math.log10(count):.0f}"

"""The library's own errors, and the spelling hint that its messages share."""

import math
from collections.abc import Iterable
from difflib import get_close_matches


class TooLargeError(ValueError):
    """The request is past a stated limit of size. Nothing was allocated."""


class NotConvergedError(RuntimeError):
    """A method stopped short of the optimum, which is only known to lie in [lower, upper]."""

    def __init__(self, message: str, lower: float = float("-inf"), upper: float = float("inf")) -> None:
        super().__init__(message)
        self.lower, self.upper = lower, upper


class UnknownArgumentError(TypeError, ValueError):
    """A TypeError, as other libraries expect of a keyword that is not taken, and a ValueError, as any bad parameter."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """A message for a name that does not exist, with the nearest one that does."""
    choices = list(valid)
    nearest = get_close_matches(str(name), choices, n=1, cutoff=0.4)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}; {hint}"


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def about(count: int) -> str:
    """A count of any size, in words that a float need not hold."""
    return f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"

"""Numbers as a reader expects them: 13,600, and not 1.36e+04."""

import math

PLAIN_UNIT = "time unit"
"""The unit of times that are plain numbers."""


def in_digits(value: float, digits: int = 4) -> str:
    """Return the number to so many significant digits, with an exponent only if it is huge or tiny."""
    if not math.isfinite(value) or value == 0 or not 1e-7 <= abs(value) < 1e15:
        return f"{value:z.{digits}g}"
    value = float(f"{value:.{digits}g}")
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}" if abs(value) >= 10_000 else f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def rounded(value: float) -> str:
    """Return the number for a sentence: a whole one, or to three digits if it is small."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else in_digits(value, 3)


def with_unit(number: str, unit: str) -> str:
    if unit == PLAIN_UNIT:
        return number
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"


def as_a_span(time: float, unit: str) -> str:
    """Return a length of time, which unlike an age names even the plain unit."""
    return f"1 {unit}" if time == 1 else f"{in_digits(time)} {unit}s"

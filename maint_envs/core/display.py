"""What reaches the terminal: users' text, numbers and progress bars."""

import math
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TextIO, TypeVar

from tqdm import tqdm

# Showing a user's text, so that a terminal does not obey it.


# Control characters other than the tab and the line break, and the marks that turn the direction of writing.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Return the text with its control characters spelled out, as JSON and TOML spell them."""
    return _CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def in_one_line(text: str) -> str:
    """Return the printable text without line breaks and tabs, as a cell of a table needs it."""
    return printable(re.sub(r"\r?\n|\t", " ", text))


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print a line. All that the package prints goes through here."""
    print(printable(text), file=stream or sys.stdout, flush=True)


def note(*texts: str) -> None:
    for text in texts:
        say(f"note: {text}", sys.stderr)


def notes_by_name(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each distinct note once, after the names that have it, unless it is common to all of several."""
    names_of: dict[str, list[str]] = {}
    for name, own_notes in notes.items():
        for text in dict.fromkeys(own_notes):
            names_of.setdefault(text, []).append(name)
    return [text if len(names) == len(notes) > 1 else f"{', '.join(names)}: {text}" for text, names in names_of.items()]


# Numbers as a reader expects them: 13,600, and not 1.36e+04.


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


# A progress bar for long solves, and a way for Ctrl-C to get past long native calls.


T = TypeVar("T")


class Progress:
    """Shows a bar. Solvers call it between steps, and once the solve is cancelled, that call ends it."""

    def __init__(self, shown: bool | None = False) -> None:
        self.cancelled = False
        self._hidden = None if shown is None else not shown  # None shows it only in a terminal
        self._bar = tqdm(desc="solving", unit=" iterations", delay=1, leave=False, disable=self._hidden)

    def check(self) -> None:
        if self.cancelled:
            raise KeyboardInterrupt

    def __call__(self, lower: float, upper: float) -> None:
        self.check()
        self._bar.set_postfix_str(f"bounds {upper - lower:.1e} apart", refresh=False)
        self._bar.update()

    @contextmanager
    def counting(self, title: str, unit: str) -> Iterator[Callable[[int, int], None]]:
        """Show a bar for work whose total grows. Call what it gives with the amount done, and the total so far."""
        with tqdm(desc=title, unit=unit, unit_scale=True, delay=1, leave=False, disable=self._hidden) as bar:

            def show(done: int, total: int) -> None:
                self.check()
                bar.total = total
                bar.update(done - bar.n)

            yield show

    def close(self) -> None:
        self._bar.close()

    def run(self, work: Callable[[], T]) -> T:
        """Work in another thread, because Python handles signals only between calls into LU and LP solvers."""
        result: Future[T] = Future()
        finished = threading.Event()

        def target() -> None:
            try:
                result.set_result(work())
            except BaseException as error:
                result.set_exception(error)
            finished.set()

        try:
            threading.Thread(target=target, daemon=True).start()
            while not finished.wait(0.1):
                pass
        finally:
            self.cancelled = not finished.is_set()
        return result.result()

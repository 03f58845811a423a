"""Showing a user's text, so that a terminal does not obey it."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import TextIO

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

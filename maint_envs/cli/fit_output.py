"""What `fit` finds, told once for the terminal, the JSON and the page."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from maint_envs.cli.output import note, save, save_figure, show_table
from maint_envs.core.types import Document, Rows
from maint_envs.formats.files import json_text

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.figure import Figure

ADVICE, FIT, CHECK, DATA = "The advice", "The fit", "The check", "The data, and what was left out"
MISFIT = "the fit disagrees"


class Advice(NamedTuple):
    """The options that ask for a policy."""

    model: str | None
    changes: list[str] | None
    resamples: int
    seed: int


@dataclass
class FitOutput:
    source: Path
    out: Path | None
    csv: Path | None
    plot: Path | None
    json: bool
    force: bool
    summary: Document = field(default_factory=dict)
    sections: dict[str, list[str | Rows]] = field(default_factory=lambda: {k: [] for k in (ADVICE, FIT, CHECK, DATA)})

    @property
    def is_page(self) -> bool:
        return self.out is not None and self.out.suffix.lower() in (".html", ".htm")

    @property
    def model_file(self) -> Path | None:
        return None if self.is_page else self.out

    def tell(self, section: str, *blocks: str | Rows) -> None:
        self.sections[section] += [block.strip() if isinstance(block, str) else block for block in blocks]
        for block in () if self.json else blocks:
            if isinstance(block, str):
                print(block)
            else:
                show_table(block)

    def note(self, section: str, *notes: str) -> None:
        self.sections[section] += notes
        note(*notes)

    def finish(self, draw: "Callable[[], Figure]") -> None:
        if self.plot:
            save_figure(self.plot, draw(), self.force)
        if self.out and self.is_page:
            from maint_envs.reports.fit_page import fit_page

            warnings = [text for text in self.sections[DATA] if isinstance(text, str) and text.startswith(MISFIT)]
            self.sections[ADVICE] = self.sections[ADVICE] or ["None, since no costs were given."]
            save(self.out, fit_page(self.source.name, dict(self.sections), draw(), warnings), self.force)
        if self.json:
            print(json_text(self.summary))


def with_error(value: float, error: float) -> str:
    sign = "±".encode(sys.stdout.encoding or "utf-8", "ignore") and "±"
    return f"{value:.4g} {sign or '+/-'} {error:.2g}"

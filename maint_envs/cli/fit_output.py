"""What `fit` finds, told once for the terminal, the JSON and the page."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from maint_envs.cli.options import check_outputs, files_of
from maint_envs.cli.output import check_pictures, save, save_figure, show_table
from maint_envs.display.text import note, say
from maint_envs.formats.files import json_text
from maint_envs.types import Document, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The sections of the page.
ADVICE = "The advice"
TODAY = "What to do today"
FIT = "The fit"
CHECK = "The check of the fit"
DATA = "How the file was read"
SECTIONS = (ADVICE, TODAY, FIT, CHECK, DATA)


@dataclass(frozen=True)
class AdviceOptions:
    """The options that ask for a policy."""

    model: str | None
    changes: list[str] | None
    resamples: int
    seed: int
    current_rule: str | None = None

    def __post_init__(self) -> None:
        if self.current_rule and not self.resamples:
            raise ValueError("--current-rule needs --resamples of 2 or more")

    @property
    def files(self) -> list[Path]:
        """The files that these options may name."""
        rule = [Path(self.current_rule)] if self.current_rule else []
        return [*files_of(self.model, self.changes), *rule]

    @property
    def has_own_costs(self) -> bool:
        """Whether any costs are the user's, and not all those of an id's example."""
        return bool(self.changes) or (self.model or "").lower().endswith(".toml")


@dataclass
class FitOutput:
    """Making one checks that its files can be written, so that no work is lost."""

    source: Path
    asked: AdviceOptions
    _: KW_ONLY
    out: Path | None
    csv: Path | None
    work_list: Path | None
    plot: Path | None
    json: bool
    force: bool
    summary: Document = field(default_factory=dict)
    headlines: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    sections: dict[str, list["str | Rows | Figure"]] = field(default_factory=lambda: {title: [] for title in SECTIONS})

    def __post_init__(self) -> None:
        check_outputs(self.force, [self.out, self.csv, self.work_list, self.plot], [self.source, *self.asked.files])
        check_pictures(self.plot)

    @property
    def is_page(self) -> bool:
        return self.out is not None and self.out.suffix.lower() in (".html", ".htm")

    @property
    def model_file(self) -> Path | None:
        return None if self.is_page else self.out

    def begin(self, reading: Sequence[str], notes: Sequence[str]) -> None:
        """Say how the file was understood, before anything is fitted."""
        self.summary["reading"] = reading
        self.tell(DATA, *reading)
        self.note(DATA, *notes)

    def tell(self, section: str, *blocks: str | Rows) -> None:
        """Each block is a line or a table."""
        for block in blocks:
            self.sections[section].append(block.strip() if isinstance(block, str) else block)
            if self.json:
                continue
            if isinstance(block, str):
                say(block)
            else:
                show_table(block)

    def headline(self, sentence: str) -> None:
        """The page opens with these."""
        self.headlines.append(sentence)
        if not self.json:
            say(f"\n{sentence}")

    def note(self, section: str, *notes: str) -> None:
        self.sections[section] += notes
        note(*notes)

    def caution(self, *cautions: str) -> None:
        """Notes that cast doubt on the result, which the page has at its top."""
        new = [caution for caution in cautions if caution not in self.cautions]
        self.cautions += new
        note(*new)

    def picture(self, section: str, draw: Callable[[], "Figure"]) -> None:
        """It is only drawn for a page."""
        if self.is_page:
            self.sections[section].append(draw())

    def finish(self, draw_check: Callable[[], "Figure"]) -> None:
        if self.plot:
            save_figure(self.plot, draw_check(), self.force)
        if self.out and self.is_page:
            from maint_envs.reports.fit_page import fit_page

            self.picture(CHECK, draw_check)
            headlines = self.headlines or ["There is no advice, since no costs were given."]
            save(self.out, fit_page(self.source.name, headlines, self.cautions, self.sections), self.force)
        if self.json:
            say(json_text(self.summary))


def with_error(value: float, error: float) -> str:
    console_has_the_sign = "±".encode(sys.stdout.encoding or "utf-8", "ignore") != b""
    return f"{in_digits(value, 4)} {'±' if console_has_the_sign else '+/-'} {in_digits(error, 2)}"


def in_digits(value: float, digits: int) -> str:
    """11120, and not 1.112e+04."""
    return f"{float(f'{value:.{digits}g}'):z.9g}"


def rounded(value: float) -> str:
    """For a sentence: to three digits or to a whole number, without an exponent where that is easier to read."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def without_solution(result: object) -> Document:
    """The fields of a result that go into the JSON."""
    return {name: value for name, value in vars(result).items() if name != "solution"}

"""Printing a fit's report, and writing its files."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from maint_envs.cli.options import check_outputs
from maint_envs.cli.output import check_pictures, save, save_figure, show_table
from maint_envs.core.display import note, say
from maint_envs.core.files import csv_text, json_text

if TYPE_CHECKING:
    from maint_envs.fitting.output.text import Block, FitText

MOST_SHOWN = 10
MOST_ON_PAGE = 50


@dataclass
class FitOutput:
    """Shows a fit's report. Making one checks that its files can be written, so that no work is lost."""

    source: Path
    other_inputs: list[Path]
    _: KW_ONLY
    has_costs: bool
    out: Path | None
    csv: Path | None
    work_list: Path | None
    plot: Path | None
    json: bool
    force: bool

    def __post_init__(self) -> None:
        check_outputs(self.force, [self.out, self.csv, self.work_list, self.plot], [self.source, *self.other_inputs])
        check_pictures(self.plot)
        if self.files_with_advice and not self.has_costs:
            raise ValueError(
                f"{self.files_with_advice[0]} needs your costs: give --set pm_cost=... --set cm_cost=..., or --model "
                "with a model file"
            )

    @property
    def is_page(self) -> bool:
        return self.out is not None and self.out.suffix.lower() in (".html", ".htm")

    @property
    def model_file(self) -> Path | None:
        return None if self.is_page else self.out

    @property
    def files_with_advice(self) -> list[Path]:
        return [path for path in (self.model_file, self.csv, self.work_list) if path]

    def begin(self, reading: Sequence[str], notes: Sequence[str]) -> None:
        """Say how the file was understood, before anything is fitted that could fail."""
        self._show(reading)
        note(*notes)
        self._noted = set(notes)

    def finish(self, text: "FitText", heading: str = "") -> None:
        """Print and write the report. `heading` opens the model file."""
        from maint_envs.fitting.output.text import ADVICE, CHECK, COMING, FIT, TODAY

        report = text.report
        text.finish(MOST_ON_PAGE if self.is_page else MOST_SHOWN)
        for blocks in (text.sections[FIT], text.sections[CHECK], report.headlines):
            self._show(["", *blocks] if blocks else [])
        for title in (ADVICE, TODAY, COMING):
            self._show(["", *text.sections[title]] if text.sections[title] else [])
        note(*(each for each in report.notes if each not in self._noted))

        if self.plot:
            save_figure(self.plot, text.draw_check(), self.force)
        if self.out and self.is_page:
            from maint_envs.fitting.output.page import fit_page

            save(self.out, fit_page(self.source.name, text), self.force)
        if self.json:
            work = {} if report.work_list is None else {"work_list": report.work_list.to_dict("records")}
            say(json_text(text.summary | work))
        for path, content in self._advice_by_file(text, heading).items():
            save(path, content, self.force)

    def _show(self, blocks: "Sequence[Block]") -> None:
        follows_a_table = False
        for block in [] if self.json else blocks:
            if isinstance(block, str):
                say(f"\n{block}" if follows_a_table else block)
            elif not callable(block):
                show_table(block)
            follows_a_table = not isinstance(block, str) and not callable(block)

    def _advice_by_file(self, text: "FitText", heading: str) -> dict[Path, str]:
        """Return all of them or raise, so that none is written without the others."""
        from maint_envs.core.model_file import model_text
        from maint_envs.fitting.output.text import as_csv, policy_table

        report = text.report
        if self.files_with_advice and not any(found.advice for found in report.groups.values()):
            reason = next(found.refusal for found in report.groups.values() if found.refusal)
            raise ValueError(f"{self.files_with_advice[0]} is not written, since there is no advice: {reason}")
        contents = {}
        if self.model_file:
            if "" not in report.groups or report.model is None:
                raise ValueError(
                    "a model file holds one lifetime, but each group has its own; pick one sheet, or split the file"
                )
            contents[self.model_file] = heading + model_text(report.model)
        if self.csv:
            contents[self.csv] = csv_text(policy_table(report))
        if self.work_list:
            if report.work_list is None:
                raise ValueError(f"--work-list: {report.no_work_list}")
            contents[self.work_list] = as_csv(report.work_list)
        return contents

"""A `FitReport` as sections of text, tables and figures, and as JSON. This has what all kinds of records share."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from maint_envs.core.family import views_of
from maint_envs.display.numbers import as_a_span, in_digits, rounded
from maint_envs.fitting.replay import Replay
from maint_envs.fitting.report import FitReport, named
from maint_envs.records.columns import counted
from maint_envs.reports import work_list_text
from maint_envs.types import Document, Row, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ADVICE = "The advice"
TODAY = "What to do today"
COMING = "What is coming"
FIT = "The fit"
CHECK = "The check of the fit"
DATA = "How the file was read"
SECTIONS = (ADVICE, TODAY, COMING, FIT, CHECK, DATA)
_PAID_FOR = {"pm_cost": "a planned replacement", "cm_cost": "a failure"}

Drawing = Callable[[], "Figure | None"]
Block = str | Rows | Drawing
"""A paragraph, a table, or what draws a figure, which only a page has."""


@dataclass
class FitText:
    """Those who know the kind of records add the fit, its check and the advice."""

    report: FitReport
    draw_check: Callable[[], "Figure"]
    sections: dict[str, list[Block]] = field(default_factory=lambda: {title: [] for title in SECTIONS})
    summary: Document = field(default_factory=dict)

    def tell(self, section: str, *blocks: Block) -> None:
        self.sections[section] += blocks

    def tell_replay(self, group: str, replay: Replay | None, per: str, choice: str) -> None:
        """`per` is the unit of time of the costs, and `choice` what the advice chooses."""
        if replay is None:
            self.tell(ADVICE, named(group, "The records do not allow a replay of this advice."))
            return
        text = f"Replayed on the records, it meets {counted(replay.failures, 'failure')}"
        text += f" and renews {replay.planned:,} as planned"
        if replay.unfinished:
            text += f"; {replay.unfinished:,} more did not get that far"
        if replay.cost is not None and replay.least_cost is not None:
            text += f". That costs {in_digits(replay.cost)} per {per}"
            text += f", and the best {choice} in hindsight costs {in_digits(replay.least_cost)}"
        self.tell(ADVICE, named(group, f"{text}."))

    def finish(self, most_rows: int) -> None:
        """Add all that does not depend on the kind of records. The work list is cut off after so many rows."""
        report = self.report
        self.tell(DATA, *report.reading)
        self.summary |= {
            "reading": report.reading,
            "unit": report.unit,
            "notes": list(report.notes),
            "advice": report.headlines,
            "today": report.today,
        }
        self._tell_work(most_rows)
        self._tell_forecast()

    def _tell_work(self, most_rows: int) -> None:
        report = self.report
        work = report.work_list
        if work is None:
            if report.no_work_list:
                self.tell(TODAY, f"There is no work list: {report.no_work_list}.")
            return
        assert report.period is not None
        today = "Each asset is taken as its last row left it"
        if report.today:
            today = f"Today is taken to be {report.today}, which --as-of changes"
        next_visit = as_a_span(report.period, report.unit)
        self.tell(TODAY, f"{work_list_text.in_a_sentence(work)} {today}, and the next visit is in {next_visit}.")
        self.tell(TODAY, work_list_text.shown_rows(work, most_rows))
        if len(work) > most_rows:
            self.tell(TODAY, f"There are {len(work) - most_rows:,} more rows; --work-list writes them all.")
        self.tell(TODAY, work_list_text.legend(work))

    def _tell_forecast(self) -> None:
        report = self.report
        forecast = report.forecast
        if forecast is None:
            if report.no_forecast:
                self.tell(COMING, f"There is no forecast: {report.no_forecast}.")
            return
        assert report.period is not None
        self.summary["forecast"] = forecast.reset_index().to_dict("records")
        total = forecast.sum()
        span = as_a_span(len(forecast) * report.period, report.unit)
        self.tell(
            COMING,
            f"Over the next {span}, today's work included, expect {rounded(total['planned'])} planned renewals and "
            f"{rounded(total['failures'])} failures, at a cost of {rounded(total['cost'])}.",
        )

        def draw() -> "Figure":
            from maint_envs.reports.forecast_figure import forecast_figure

            return forecast_figure(forecast, report.period or 1, report.unit)

        self.tell(COMING, draw)

    def facts(self) -> list[str]:
        """Return what a manager reads below the advice: today's work, and the costs that it all rests on."""
        report = self.report
        facts = []
        if report.work_list is not None:
            as_of = f"As of {report.today}: " if report.today else ""
            facts.append(as_of + work_list_text.in_a_sentence(report.work_list))
            if report.cost_today:
                facts[-1] += f" The work that is due costs {rounded(report.cost_today)} in all."
        if report.costs:
            facts.append("The costs that were entered: " + "; ".join(_costs_in_words(report.costs)) + ".")
        return facts


def _costs_in_words(costs: Mapping[str, Any]) -> list[str]:
    parts = []
    for name, value in costs.items():
        if isinstance(value, list | tuple) and all(isinstance(each, Mapping) for each in value):
            for table in value:
                label = table.get("name", name)
                own = {key if key != "cost" else label: cost for key, cost in table.items() if key.endswith("cost")}
                parts += _costs_in_words(own)
        else:
            parts.append(
                f"{_numbers_in_words(value)} for {_PAID_FOR.get(name, name.removesuffix('_cost').replace('_', ' '))}"
            )
    return parts


def _numbers_in_words(value: Any) -> str:
    if isinstance(value, int | float):
        return f"{value:,.12g}"
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(_numbers_in_words, value)) + ")"
    return str(value)


def policy_table(report: FitReport) -> Rows:
    solutions = {group: found.advice.solution for group, found in report.groups.items() if found.advice}
    if "" in solutions:
        return views_of(solutions[""].model).policy_table(solutions[""])
    rows: list[Row] = []
    for group, solution in solutions.items():
        header, *body = views_of(solution.model).policy_table(solution)
        rows.extend([group, *row] for row in body)
    return [["group", *header], *rows]


def with_error(value: float, error: float) -> str:
    console_has_the_sign = "±".encode(sys.stdout.encoding or "utf-8", "ignore") != b""
    return f"{in_digits(value, 4)} {'±' if console_has_the_sign else '+/-'} {in_digits(error, 2)}"


def without_solution(result: object) -> Document:
    """Return the fields of a result that go into the JSON."""
    return {name: value for name, value in vars(result).items() if name not in ("fit", "solution")}

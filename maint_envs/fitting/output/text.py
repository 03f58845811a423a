"""A `FitReport` as sections of text, tables and figures, and as JSON. This has what all kinds of records share."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from maint_envs.core.advice import COUNT, INSPECT
from maint_envs.core.display import as_a_span, in_digits, rounded
from maint_envs.core.family import views_of
from maint_envs.core.files import csv_text
from maint_envs.core.types import Document, Row, Rows
from maint_envs.fitting.records.columns import counted
from maint_envs.fitting.replay import Replay
from maint_envs.fitting.report import FitReport, named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A work list as a sentence, a table and a CSV file.


_HEADINGS = {"failure_probability": "risk", "cost_of_waiting": "waiting costs"}
_EXTRA_COST = "The extra cost is what the next best choice, taken this once, adds to the total cost."
_WAITING = "The risk is that of failing by the next visit, and the last column is what waiting until then adds."


def in_a_sentence(work: pd.DataFrame) -> str:
    counts = work[COUNT] if "failure_probability" in work and COUNT in work else pd.Series(1, work.index)
    total = counts.sum()
    sentence = (
        f"Work is due today on {counts[work['due']].sum():,.0f} of {total:,.0f} {'asset' if total == 1 else 'assets'}."
    )
    unsure = counts[(work["action"] == INSPECT) & ~work["due"]].sum() if "last_seen" in work else 0
    if unsure:
        sentence += f" Inspect {unsure:,.0f} more, whose last reading is too old to wait on."
    return sentence


def legend(work: pd.DataFrame) -> str:
    return f"{_EXTRA_COST} {_WAITING}" if "failure_probability" in work else _EXTRA_COST


def shown_rows(work: pd.DataFrame, most: int) -> Rows:
    """Return the rows to show: first the due work, the most pressing at the top, and then the rest, the nearest to due
    first.
    """
    is_pressing = work["due"] | (work["action"] == INSPECT)
    extra_cost = work["extra_cost"].fillna(np.inf)
    urgency = np.where(is_pressing, -extra_cost, extra_cost)
    risk = work.get("failure_probability", pd.Series(0, work.index))
    in_order = work.iloc[np.lexsort((-risk, urgency, ~is_pressing, ~work["due"]))[:most]]
    titles = [title for title in work.columns if title != "due" and not title.startswith("action.")]
    own = {"next_best", "extra_cost", "replace_in", "last_seen"}
    rows: list[Row] = [[title.replace("_", " ") if title in own else _HEADINGS.get(title, title) for title in titles]]
    for row in in_order[titles].itertuples(index=False):
        rows.append([_cell(title, value) for title, value in zip(titles, row, strict=True)])
    return rows


def _cell(title: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return "infinite"
    if title == "failure_probability":
        return f"{value:.1%}"
    return f"{value:,.0f}" if abs(value) >= 1000 else in_digits(round(value, 7))


def as_csv(work: pd.DataFrame) -> str:
    filled = work.astype(object).where(work.notna(), "")
    return csv_text([list(work.columns), *filled.itertuples(index=False)])


# The sections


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
    """Holds a report's sections. A subclass for each kind of records adds the fit, its check and the advice."""

    report: FitReport
    draw_check: Callable[[], "Figure"]
    sections: dict[str, list[Block]] = field(default_factory=lambda: {title: [] for title in SECTIONS})
    summary: Document = field(default_factory=dict)

    def tell(self, section: str, *blocks: Block) -> None:
        self.sections[section] += blocks

    def tell_replay(self, group: str, replay: Replay | None, per: str, choice: str) -> None:
        """Describe the replay. `per` is the unit of time of the costs, and `choice` what the advice chooses."""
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
        self.tell(TODAY, f"{in_a_sentence(work)} {today}, and the next visit is in {next_visit}.")
        self.tell(TODAY, shown_rows(work, most_rows))
        if len(work) > most_rows:
            self.tell(TODAY, f"There are {len(work) - most_rows:,} more rows; --work-list writes them all.")
        self.tell(TODAY, legend(work))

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
            from maint_envs.fitting.output.figures import forecast_figure

            return forecast_figure(forecast, report.period or 1, report.unit)

        self.tell(COMING, draw)

    def facts(self) -> list[str]:
        """Return what a manager reads below the advice: today's work, and the costs that it all rests on."""
        report = self.report
        facts = []
        if report.work_list is not None:
            as_of = f"As of {report.today}: " if report.today else ""
            facts.append(as_of + in_a_sentence(report.work_list))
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

"""All that a fit finds and advises, as one object. The terminal, the JSON and the page only show it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from maint_envs.core.advice import COUNT
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Parameters
from maint_envs.errors import require_count
from maint_envs.fitting.fitted_model import require_period
from maint_envs.fitting.replay import Replay


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """Holds what is found for one group of units.

    Attributes:
        fit: the fit that the advice rests on.
        first_fit: for lifetimes, the distributions that were fitted first, to all failures together.
        advice: with its `solution`; None without costs, or if the fit is rejected.
        model: the model that the advice comes from. For a fit with groups, it is that of the reference group.
        headlines: the advice in a sentence or two, or why there is none.
        refusal: why there is no advice though costs were given, if that is so.
        replay: what the advice would have done to the units in the records; None where they do not allow that.
    """

    fit: Any
    first_fit: Any = field(default=None, repr=False)
    advice: Any = None
    model: Model | None = None
    headlines: tuple[str, ...] = ()
    refusal: str | None = None
    replay: Replay | None = None


class Outlook(NamedTuple):
    """Says what to do today and what is coming, or why either is missing."""

    work_list: pd.DataFrame | None = None
    forecast: pd.DataFrame | None = None
    no_work_list: str | None = None
    no_forecast: str | None = None
    cost_today: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class FitReport:
    """The result of `lifetime_report`, `inspection_report` and `measurement_report`.

    Attributes:
        groups: the `Findings` by the name of the group. Without groups there is one, whose name is empty. Its `fit`,
            `advice`, `model` and `replay` are then attributes of the report too.
        work_list: what to do today to each unit in service, as `advise` gives it; None if `no_work_list` says why.
        forecast: the coming periods, as `forecast` gives them; None if `no_forecast` says why.
        cost_today: that of the replacements and repairs that are due, where the model prices each on its own.
        today: the time for which the work list holds, if the records have a calendar.
        period: the time until the next visit, in the records' `unit`.
        costs: those that were entered.
        reading: how the file was understood.
        notes: what was left out of it, the choices that were made, and whatever casts doubt on the results.

    Example:
        >>> from pathlib import Path
        >>> import maint_envs as me
        >>> hours = "hours 620 740 810 880 930 990 1040 1100 1180 1310 700+".split()
        >>> _ = Path("lives.csv").write_text("\\n".join(hours))
        >>> report = me.lifetime_report("lives.csv", pm_cost=1, cm_cost=10, resamples=0)
        >>> print(report.fit.name, report.work_list["action"].tolist())
        gamma ['replace']
    """

    groups: dict[str, Findings]
    work_list: pd.DataFrame | None = field(repr=False)
    forecast: pd.DataFrame | None = field(repr=False)
    no_work_list: str | None = field(repr=False)
    no_forecast: str | None = field(repr=False)
    cost_today: float | None
    today: str | None
    period: float | None
    unit: str
    costs: Parameters
    reading: tuple[str, ...] = field(repr=False)
    notes: tuple[str, ...]

    @property
    def headlines(self) -> list[str]:
        """Return the advice for each group in a sentence or two, or why there is none."""
        return [named(group, line) for group, found in self.groups.items() for line in found.headlines]

    @property
    def _only(self) -> Findings:
        if "" not in self.groups:
            raise ValueError(f"each group has its own findings, so take one of report.groups: {', '.join(self.groups)}")
        return self.groups[""]

    @property
    def fit(self) -> Any:
        """Return the fit that the advice rests on."""
        return self._only.fit

    @property
    def advice(self) -> Any:
        """Return the advice, which is None without costs, or if the fit is rejected."""
        return self._only.advice

    @property
    def model(self) -> Model | None:
        """Return the model that the advice comes from, for `advise`, `forecast` and `save_model`."""
        return self._only.model

    @property
    def replay(self) -> Replay | None:
        """Return what the advice would have done to the units in the records."""
        return self._only.replay


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments that the three kinds of report share."""

    env: EnvLike | None
    parameters: Parameters
    period: float | None
    periods: int
    resamples: int
    seed: int

    def __post_init__(self) -> None:
        require_count("resamples", self.resamples, 0)
        require_count("periods", self.periods)
        if self.period is not None:
            require_period(self.period)

    @property
    def wants_advice(self) -> bool:
        return self.env is not None or bool(self.parameters)


def with_plain_costs(
    parameters: Mapping[str, object] | None, pm_cost: float | None, cm_cost: float | None
) -> Parameters:
    costs = {name: cost for name, cost in (("pm_cost", pm_cost), ("cm_cost", cm_cost)) if cost is not None}
    return {**(parameters or {}), **costs}


def named(group: str, text: str) -> str:
    return f"{group}: {text}" if group else text


def refused(fit: object, reason: Exception, **more: Any) -> Findings:
    return Findings(fit=fit, headlines=(f"There is no advice: {reason}.",), refusal=str(reason), **more)


def outlook_of(
    groups: Iterable[str],
    work_of: Callable[[str], pd.DataFrame],
    forecast_of: Callable[[str], pd.DataFrame],
    price_of: Callable[[str, pd.DataFrame], np.ndarray | float],
) -> Outlook:
    """Return the work of all the groups that have advice and units in service, and the sum of their forecasts.

    `price_of` gives the cost of the work on each row of a group's list, or NaN.
    """
    groups = list(groups)
    if not groups:
        return Outlook(no_work_list="no unit in the records is still in service")
    try:
        parts = {group: work_of(group) for group in groups}
    except ValueError as error:
        return Outlook(no_work_list=f"{str(error).partition('; --column')[0]}; `advise` takes a table of your own")
    for group, part in parts.items():
        if group:
            part.insert(1, "group", group)
    total_due = sum(
        (part["due"] * part.get(COUNT, 1) * price_of(group, part)).sum(skipna=False) for group, part in parts.items()
    )
    cost_today = float(total_due) if np.isfinite(total_due) else None
    work = pd.concat(parts.values(), ignore_index=True)
    work.attrs = {"notes": [note for part in parts.values() for note in part.attrs["notes"]]}

    try:
        forecasts = [forecast_of(group) for group in groups]
    except ValueError as error:
        return Outlook(work, no_forecast=str(error), cost_today=cost_today)
    total = pd.concat(forecasts).groupby(level=0).sum()
    total.attrs = {"error": sum(each.attrs["error"] for each in forecasts)}
    return Outlook(work, total, cost_today=cost_today)

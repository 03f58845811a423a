"""What to do today to the assets in the records, going by each one's last row."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from maint_envs.advising import work_list
from maint_envs.cli import advise
from maint_envs.cli.fit_output import TODAY, FitOutput
from maint_envs.cli.output import save
from maint_envs.core.model import Model
from maint_envs.records.today import TodayTable, table_of_frame

MOST_SHOWN = 10
MOST_ON_PAGE = 50
MOST_UNASKED = 20_000


def report_work_list(output: FitOutput, models: Mapping[str, Model], assets: Mapping[str, pd.DataFrame]) -> None:
    """Both are by group. Without groups there is one, whose name is empty."""
    try:
        work = _work_list(models, assets, is_asked_for=output.work_list is not None)
    except ValueError as error:
        if output.work_list:
            raise ValueError(f"--work-list: {error}") from None
        output.note(TODAY, f"there is no work list: {error}")
        return

    output.summary["work_list"] = advise.as_documents(work)
    most = MOST_ON_PAGE if output.is_page else MOST_SHOWN
    output.tell(
        TODAY,
        f"\n{advise.in_a_sentence(work)} Each is taken to be in service, as its last row left it.",
        advise.shown_rows(work, most),
    )
    if len(work) > most:
        output.tell(TODAY, f"There are {len(work) - most:,} more rows; --work-list writes them all.")
    output.tell(TODAY, advise.EXTRA_COST)
    output.caution(*work.attrs["cautions"])
    if output.work_list:
        save(output.work_list, advise.as_csv(work), output.force)


def _work_list(models: Mapping[str, Model], assets: Mapping[str, pd.DataFrame], is_asked_for: bool) -> pd.DataFrame:
    count = sum(len(assets[group]) for group in models)
    if not count:
        raise ValueError("no unit in the records still runs")
    if count > MOST_UNASKED and not is_asked_for:
        raise ValueError(f"for {count:,} assets it is only made with --work-list")

    parts = []
    cautions = []
    for group, model in models.items():
        if assets[group].empty:
            continue
        table = replace(table_of_frame(assets[group].set_index("asset")), source="the records' last rows")
        try:
            part = work_list(model, TodayTable(table, {}))
        except ValueError as error:
            raise ValueError(f"{str(error).partition('; --column')[0]}. `advise` takes a table of your own") from None
        cautions += part.attrs["cautions"]
        if group:
            part.insert(1, "group", group)
        parts.append(part)
    work = pd.concat(parts, ignore_index=True)
    work.attrs = {"cautions": cautions}
    return work

"""What goes with each life beside its ages: a failure mode, a group, a name, and whether the unit is in service."""

import numpy as np
import pandas as pd

from maint_envs.records.columns import SHEET, Columns, tally
from maint_envs.records.endings import RIGHT_CENSORED
from maint_envs.records.life_options import LifetimeOptions, Remarks, Timing

UNNAMED_MODE = "(not named)"


def labels_of(
    sheet: Columns, has_failed: np.ndarray, options: LifetimeOptions, remarks: Remarks
) -> dict[str, np.ndarray]:
    """The "mode", "group" and "sheet" of each row, as far as there are any."""
    labels: dict[str, np.ndarray] = {role: sheet.words_in(role) for role in ("mode", "group") if role in sheet.cells}
    if "group" in labels:
        has_no_group = labels["group"] == ""
        if has_no_group[~has_failed].all() and not has_failed.all():
            remarks.notes.append(f"only failures have a {sheet.names['group']!r}, so it is taken as --mode")
            labels["mode"] = labels.pop("group")
        else:
            labels["group"][has_no_group] = "(blank)"
    if "mode" in labels:
        modes = np.where(labels["mode"] == "", UNNAMED_MODE, labels["mode"])
        labels["mode"] = np.where(has_failed, modes, "")
        remarks.reading.append(f"failure modes: {tally(labels['mode'][has_failed])}")
    if len(sheet.table.sheets) > 1 and not options.file.sheets:
        labels[SHEET] = np.array(sheet.table.sheets, object)[sheet.table.sheet_numbers]
    return labels


def in_service(rows: pd.DataFrame, marks: np.ndarray, timing: Timing) -> np.ndarray:
    """By life, whether its unit still runs today. `marks` is what each time in the file says of its ending."""
    is_censored = rows["upper"] == np.inf
    if timing is Timing.AGES:
        is_name_of_kind = is_censored.groupby(rows["asset"]).transform("mean") > 0.5  # an asset has one life that runs
        return (is_censored & (rows["is_last"] | is_name_of_kind)).to_numpy()

    still_runs = (is_censored & rows["is_last"]).to_numpy()
    has_no_removal_date = marks == RIGHT_CENSORED
    if has_no_removal_date.any():  # the other censored units were removed before they failed
        return still_runs & has_no_removal_date[rows["source"]]
    return still_runs


def names_of(sheet: Columns, is_needed: np.ndarray) -> np.ndarray:
    """Those of the assets. Where one is needed and there is none, it is the row's number."""
    names = sheet.cells["asset"].copy() if "asset" in sheet.cells else np.full(len(sheet), "", object)
    for row in np.flatnonzero(is_needed & (names == "")):
        names[row] = sheet.row(int(row))
    return names

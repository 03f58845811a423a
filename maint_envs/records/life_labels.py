"""What goes with each life beside its ages: a failure mode and a group."""

import numpy as np

from maint_envs.records.columns import SHEET, Columns, tally
from maint_envs.records.life_options import Account, LifetimeOptions

UNNAMED_MODE = "(not named)"


def labels_of(
    sheet: Columns, has_failed: np.ndarray, options: LifetimeOptions, account: Account
) -> dict[str, np.ndarray]:
    """The "mode", "group" and "sheet" of each row, as far as there are any."""
    labels: dict[str, np.ndarray] = {role: sheet.words_in(role) for role in ("mode", "group") if role in sheet.cells}
    if "group" in labels:
        has_no_group = labels["group"] == ""
        if has_no_group[~has_failed].all() and not has_failed.all():
            account.notes.append(f"only failures have a {sheet.names['group']!r}, so it is taken as --mode")
            labels["mode"] = labels.pop("group")
        else:
            labels["group"][has_no_group] = "(blank)"
    if "mode" in labels:
        modes = np.where(labels["mode"] == "", UNNAMED_MODE, labels["mode"])
        labels["mode"] = np.where(has_failed, modes, "")
        account.reading.append(f"failure modes: {tally(labels['mode'][has_failed])}")
    if len(sheet.table.sheets) > 1 and not options.file.sheets:
        labels[SHEET] = np.array(sheet.table.sheets, object)[sheet.table.sheet_numbers]
    return labels

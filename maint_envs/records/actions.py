"""Which of a log's actions renew the asset, and which take it out of service."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from maint_envs.formats.sheets import folded
from maint_envs.records.columns import Columns, tally
from maint_envs.records.endings import YES

_DENIAL = re.compile(
    r"^(no|not|non|none|nothing|nil|without|do nothing)\b"
    r"|\b(not|none|nothing|unnecessary|deferred|postponed|pending|cancell?ed|recommended|proposed|requested)\b"
)
_WORK = re.compile(r"\b(replac|renew|overhaul|repair|rebuil|reconstr|rehab|refurb|swap|exchang|install)")
_REMOVAL = re.compile(r"removed|removal|scrapped|retired|decommissioned|demolished|sold|(taken )?out of service")
ENOUGH_CASES = 5
HARDLY_EVER = 0.1
MOSTLY = 0.7


def _renews(word: str) -> bool:
    """Return whether it is a tick, or some clause names a renewal and does not deny it."""
    clauses = re.split(r"[,;]| and | but ", word)
    names_work = any(_WORK.search(clause) and not _DENIAL.search(clause.strip()) for clause in clauses)
    return names_work or bool(YES.fullmatch(word))


def read_renewals(sheet: Columns, renewals: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    """Return whether each row is followed by a renewal, and notes on how the words were taken."""
    if isinstance(renewals, str):
        renewals = [renewals]
    named = {folded(word) for word in renewals or ()}

    def convert(cells: list[str]) -> tuple[np.ndarray, set[str]]:
        words = [folded(cell) for cell in cells]
        return np.array([_renews(word) if renewals is None else word in named for word in words]), set(words)

    renewed, seen = sheet.read("action", convert)
    cells = sheet.cells["action"]
    hint = "" if named else "; --renewal names those that renew"
    notes = [f"the renewal {word!r} does not occur in the log" for word in sorted(named - seen)]
    if renewed.any():
        notes.append(f"taken as renewals: {tally(cells[renewed].tolist())}{hint}")
    others = ~renewed & (cells != "")
    if others.any():
        notes.append(f"taken as no renewal: {tally(cells[others].tolist())}{hint}")
    return renewed, notes


def are_removals(sheet: Columns, rows: np.ndarray) -> np.ndarray:
    """Return whether the action in each of these rows takes the asset out of service."""
    if "action" not in sheet.cells:
        return np.zeros(len(rows), bool)
    codes, cells = pd.factorize(sheet.cells["action"][rows])
    return np.array([bool(_REMOVAL.fullmatch(folded(cell))) for cell in cells], bool)[codes]


def refuse_misread_words(sheet: Columns, rows: np.ndarray, renewed: np.ndarray, improved: np.ndarray) -> None:
    """Stop if the log contradicts the way in which a word was taken.

    `rows` are those of worn assets that were seen again, and `improved` says whether each was then better.
    """
    if "action" not in sheet.cells:
        return
    cases = pd.DataFrame({"word": sheet.cells["action"][rows], "row": rows, "renewed": renewed, "improved": improved})
    by_word = cases[cases["word"] != ""].groupby("word")
    words = by_word.agg(
        row=("row", "min"), count=("row", "size"), renewed=("renewed", "all"), share=("improved", "mean")
    )
    for row, count, is_renewal, share in words[words["count"] >= ENOUGH_CASES].itertuples(index=False):
        evidence = f"a worn asset was better after it in {share * count:.0f} of {count:,} cases"
        if is_renewal and share < HARDLY_EVER:
            fault = f"sounds like a renewal, but {evidence}; name each action that does renew with --renewal"
            raise sheet.fault(row, "action", fault)
        if not is_renewal and share > MOSTLY:
            fault = f"is not known to renew an asset, but {evidence}; name each action that renews with --renewal"
            raise sheet.fault(row, "action", fault)

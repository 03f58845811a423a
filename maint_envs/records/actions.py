"""Which of a log's actions renew the asset."""

import re
from collections.abc import Sequence

import numpy as np

from maint_envs.formats.sheets import folded
from maint_envs.records.columns import Columns, tally

_BLANK = {"", "0", "0.0", "0,0", "n", "false", "n/a", "na", "nan", "null", "\u2013", "\u2014", ".", "?", "run", "good"}
_DENIAL = re.compile(
    r"^(no|not|non|none|nothing|nil|without|do nothing|kein\w*|nein|aucun\w*|rien|geen|ningun\w*|nada)\b"
    r"|\b(not|none|nothing|unnecessary|deferred|postponed|pending|cancell?ed|recommended|proposed|requested)\b"
)
_LOOKING = re.compile(
    r"\b(no action|monitor\w*|(re)?inspect\w*|check\w*|observ\w*|watch\w*|survey\w*|visit\w*|visual|review\w*|test\w*|"
    r"measur\w*|ok|okay|pass(ed)?|satisfactory|continue\w*|leave|left|keep|wait\w*|defer|as is|unchanged|in service)\b"
)
_WORK = re.compile(r"\b(replac|renew|overhaul|repair|rebuil|reconstr|rehab|refurb|swap|exchang|install)")


def _renews(word: str) -> bool:
    """Yes if some clause names work and does not deny it, or if the words are not known to mean no work."""
    for clause in re.split(r"[,;]| and | but ", word):
        if _WORK.search(clause) and not _DENIAL.search(clause.strip()):
            return True
    return not (word in _BLANK or _DENIAL.search(word) or _LOOKING.search(word))


def read_renewals(sheet: Columns, renewals: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    """Whether each row is followed by a renewal, and notes on how the words were taken."""
    if isinstance(renewals, str):
        renewals = [renewals]
    named = {folded(word) for word in renewals or ()}

    def convert(cells: list[str]) -> tuple[np.ndarray, set[str]]:
        words = [folded(cell) for cell in cells]
        return np.array([_renews(word) if renewals is None else word in named for word in words]), set(words)

    renewed, seen = sheet.read("action", convert)
    cells = sheet.cells["action"]
    notes = [f"the renewal {word!r} does not occur in the log" for word in sorted(named - seen)]
    if renewed.any():
        hint = "" if named else "; --renewal names them"
        notes.append(f"taken as renewals: {tally(cells[renewed].tolist())}{hint}")
    others = ~renewed & (cells != "")
    if others.any():
        notes.append(f"taken as no renewal: {tally(cells[others].tolist())}")
    return renewed, notes

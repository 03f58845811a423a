"""Which of a log's actions renew the asset."""

import re
from collections.abc import Sequence

import numpy as np

from maint_envs.fitting.columns import Columns, tally
from maint_envs.formats.sheets import folded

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
    done = any(_WORK.search(part) and not _DENIAL.search(part.strip()) for part in re.split(r"[,;]| and | but ", word))
    return done or not (word in _BLANK or _DENIAL.search(word) or _LOOKING.search(word))


def read_renewals(sheet: Columns, renewals: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    """Whether each row is followed by a renewal, and notes on how the words were taken."""
    named = None if renewals is None else set(map(folded, [renewals] if isinstance(renewals, str) else renewals))

    def convert(cells: list[str]) -> tuple[np.ndarray, set[str]]:
        words = list(map(folded, cells))
        return np.array([_renews(word) if named is None else word in named for word in words]), set(words)

    renewed, seen = sheet.read("action", convert)
    cells = np.array(sheet.cells["action"], object)
    notes = [f"the renewal {word!r} does not occur in the log" for word in sorted((named or set()) - seen)]
    if renewed.any():
        notes.append(f"taken as renewals: {tally(cells[renewed].tolist())}" + "; --renewal names them" * (not named))
    if (others := ~renewed & (cells != "")).any():
        notes.append(f"taken as no renewal: {tally(cells[others].tolist())}")
    return renewed, notes

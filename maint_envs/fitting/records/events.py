"""What the words in a column say has happened: a failure, a renewal, or the end of a unit's service."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.core.sheets import folded
from maint_envs.errors import unknown
from maint_envs.fitting.records.cells import CellError
from maint_envs.fitting.records.columns import Columns, tally

# Whether each life ended in a failure.
#
# Some words say so themselves, as "F" and "suspended" do. Others, such as "yes" and 1, answer the column's title.


RIGHT_CENSORED, FAILED, LEFT_CENSORED, INTERVAL_CENSORED = range(4)
MEANINGS = ("right-censored (it had not failed)", "failed", "failed before that age", "failed within the interval")
MOST_FLAG_WORDS = 12

UNSAID, IS_IN_SERVICE, WAS_REMOVED = range(3)
"""What the word for a unit that did not fail says of where it is now."""

_IN_SERVICE = "running,still running,working,still working,operating,in service,still in service,active,alive"
_REMOVED = "preventive,planned,pm,scheduled,removed"
_WORDS = {
    RIGHT_CENSORED: "c,s,r,rc,censored,cens,suspended,suspension,right,right censored,survived,survivor,ok,not failed,"
    f"no failure,pass,passed,{_IN_SERVICE},{_REMOVED}",
    FAILED: "f,failed,failure,fail,dead,died,exact,event,broken,breakdown,corrective,unplanned,cm",
    LEFT_CENSORED: "left,left censored",
    INTERVAL_CENSORED: "interval,interval censored",
}
_ENDING_OF = {word: ending for ending, words in _WORDS.items() for word in words.split(",")}
YES = re.compile(r"1([.,]0+)?|yes|y|true|t|x|ja|j|wahr|oui|vrai|s[ií]|[\u2713\u2714]")
_NO = re.compile(r"0([.,]0+)?|no|n|false|nein|nee|falsch|non|faux")
_ASKS_IF_RUNNING = re.compile(
    r"\b(censored|suspen\w+|running|working|operating|operational|alive|active|surviv\w+|in (service|use|operation)|ok|"
    r"intact|(not|no|non|without) fail\w*|unfailed|preventive\w*|planned|zensiert)\b"
)
_ASKS_IF_FAILED = re.compile(
    r"(?<!not )(?<!no )(?<!non )(?<!without )"
    r"\b(fail(ed|ure)?|event|broken?|breakdown|dead|died|defect\w*|(un|not )censored|ausfall|ausgefallen)\b"
)
_ASKS_EITHER = re.compile(r"\bcens(or|oring)?\b|\b0 ?= ?(y|true|fail|event)")
_FLAG_TITLE = re.compile(r"((is|has|was|still|right|unit|did) )*(?P<question>.*?)( (flag|indicator|status|at end))?")


def _answer(word: str, words: set[str]) -> bool | None:
    """Return None if the word is no yes or no. `words` are those of its column."""
    if YES.fullmatch(word):
        return True
    has_a_no = any(map(_NO.fullmatch, words))
    is_blank_beside_ticks = word == "" and not has_a_no and any(map(YES.fullmatch, words))
    if _NO.fullmatch(word) or (word == "f" and "t" in words) or is_blank_beside_ticks:
        return False
    return None


def _folded_words(cells: Sequence[str]) -> list[str]:
    """Fold the words, but keep a minus sign, so that -1 is not 1."""
    return [cell if re.fullmatch(r"-\d.*", cell) else folded(cell) for cell in cells]


def is_flag(cells: Sequence[str]) -> bool:
    """Return whether all these distinct cells are words of such a column."""
    if len(cells) > MOST_FLAG_WORDS:
        return False
    words = set(_folded_words(cells))
    return words != {""} and all(word in _ENDING_OF or not word or _answer(word, words) is not None for word in words)


def may_be_flag(cells: Sequence[str]) -> bool:
    """Return whether these distinct cells are a flag, are marks, or tell of an ending among other remarks."""
    are_marks = set(cells) <= {"", "+", "*", ">"}
    return is_flag(cells) or are_marks or any(len(word) > 2 and word in _ENDING_OF for word in _folded_words(cells))


def speak_for_themselves(cells: Sequence[str]) -> bool:
    """Return whether these distinct cells say that some units failed and others did not, whatever their title."""
    if len(cells) > MOST_FLAG_WORDS:
        return False
    endings = {_ENDING_OF.get(word) for word in _folded_words(cells) if word}
    return None not in endings and {RIGHT_CENSORED, FAILED} <= endings


def means_no_failure(cell: str) -> bool:
    """Return whether it does, in a column of failure modes."""
    word = folded(cell)
    return word in ("", "none", "na", "n/a", "0") or (len(word) > 1 and _ENDING_OF.get(word) == RIGHT_CENSORED)


def says_how_lives_end(title: str) -> bool:
    outside_brackets = folded(re.sub(r"\(.*?\)|\[.*?\]|[?:]", " ", title))
    found = _FLAG_TITLE.fullmatch(outside_brackets)
    question = found["question"] if found else ""
    return any(pattern.fullmatch(question) for pattern in (_ASKS_IF_RUNNING, _ASKS_IF_FAILED, _ASKS_EITHER))


def _meaning_of_yes(title: str) -> int | None:
    """Return the ending that a yes stands for, or None where the title allows both."""
    words = folded(title)
    asks_if_failed = bool(_ASKS_IF_FAILED.search(words))
    asks_if_running = bool(_ASKS_IF_RUNNING.search(words.replace("not censored", "")))
    has_a_legend = "=" in words and asks_if_running
    if _ASKS_EITHER.search(words) or (asks_if_failed and asks_if_running) or has_a_legend:
        return None
    return RIGHT_CENSORED if asks_if_running else FAILED


class NamedValues(NamedTuple):
    """Holds the cells that the user says mean one ending.

    Where only one kind is named, all other cells are of the other.
    """

    failed: Sequence[str] = ()
    censored: Sequence[str] = ()


def read_endings(sheet: Columns, named: NamedValues) -> tuple[np.ndarray, str]:
    """Return the endings by row, and in words."""
    title = sheet.names["failed"]
    if any(named):
        endings, _ = sheet.read("failed", lambda cells: (_by_named_values(cells, named, title), None))
    else:
        endings, _ = sheet.read("failed", lambda cells: (_by_usual_words(cells, title), None))
    parts = []
    for ending in (FAILED, RIGHT_CENSORED, LEFT_CENSORED, INTERVAL_CENSORED):
        if (endings == ending).any():
            parts.append(f"{tally(sheet.cells['failed'][endings == ending])} as {MEANINGS[ending]}")
    return endings, f"{title!r}: " + "; ".join(parts)


def service_in(sheet: Columns) -> np.ndarray:
    """Return for each row UNSAID, IS_IN_SERVICE or WAS_REMOVED, going by the column of failures or of modes."""
    role = "failed" if "failed" in sheet.cells else "mode"
    if role not in sheet.cells:
        return np.full(len(sheet), UNSAID)
    meanings = dict.fromkeys(_IN_SERVICE.split(","), IS_IN_SERVICE) | dict.fromkeys(_REMOVED.split(","), WAS_REMOVED)
    title = folded(sheet.names[role]).rstrip("?")

    def convert(cells: list[str]) -> tuple[np.ndarray, None]:
        words = [title if YES.fullmatch(word) else word for word in _folded_words(cells)]
        return np.array([meanings.get(word, UNSAID) for word in words]), None

    return sheet.read(role, convert)[0]


def _by_named_values(cells: list[str], named: NamedValues, title: str) -> np.ndarray:
    def key(cell: str) -> str:
        return re.sub(r"(?<=\d)[.,]0+$", "", _folded_words([cell])[0])

    words = [key(cell) for cell in cells]
    for option, values in zip(("--failure-value", "--censored-value"), named, strict=True):
        for value in values:
            if key(value) not in words:
                raise ValueError(f"{option}: {unknown(f'value of {title!r}', value, cells)}")
    is_failed, is_censored = (np.isin(words, [key(value) for value in values]) for values in named)
    if all(named) and (is_failed == is_censored).any():
        raise CellError(
            int(np.argmax(is_failed == is_censored)), "must be either a --failure-value or a --censored-value"
        )
    return np.where(is_failed if named.failed else ~is_censored, FAILED, RIGHT_CENSORED)


def _by_usual_words(cells: list[str], title: str) -> np.ndarray:
    words = _folded_words(cells)
    present = set(words)
    meaning_of_yes = _meaning_of_yes(title)
    endings = []
    for place, word in enumerate(words):
        answer = _answer(word, present)
        if answer is None and word not in _ENDING_OF:
            fault = "does not say whether the unit failed; name the values that do with --failure-value"
            raise CellError(place, f"{fault}, or pass --failed none if all units failed")
        if answer is None:
            endings.append(_ENDING_OF[word])
        elif meaning_of_yes is None:
            raise CellError(place, "may mean censored or failed; name the value for a failure with --failure-value")
        else:
            endings.append(FAILED if answer == (meaning_of_yes == FAILED) else RIGHT_CENSORED)
    return np.array(endings)


# Which of a log's actions renew the asset, and which take it out of service.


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

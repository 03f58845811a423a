"""Reading and writing a model in Cassandra's .pomdp format.

A file has a preamble, and then entries for T(action, state, next state), O(action, next state, observation) and
R(action, state, next state, observation). An entry names its first indices, and gives the numbers for all the others.
A later entry overrides an earlier one.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.errors import TooLargeError, unknown

MAX_CELLS = 50_000_000
MAX_TRANSITIONS = 40_000_000
ROW_TOLERANCE = 1e-3  # files round their probabilities
_TOKEN = re.compile(r"[^\s:,]+|:")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NAMED = ("states", "actions", "observations")
_PREAMBLE = ("discount", "values", *_NAMED)
_INDICES = {
    "t": ("actions", "states", "states"),
    "o": ("actions", "states", "observations"),
    "r": ("actions", "states", "states", "observations"),
}
Index = int | slice


class PomdpFile(NamedTuple):
    """Holds what a file says.

    Attributes:
        outcomes: [action * states + state, observation * states + next state], the probabilities.
        costs: [state, action], their expectations, with a reward as a negative cost.
        discount: 1 for the long-run cost.
    """

    states: Sequence[str]
    actions: Sequence[str]
    observations: Sequence[str]
    start: np.ndarray
    outcomes: sparse.csr_array
    costs: np.ndarray
    discount: float


@lru_cache(maxsize=1)
def parse(text: str) -> PomdpFile:
    """Read a file's text. A ValueError names the line and the cause."""
    return _Parser(text).read()


class _Parser:
    def __init__(self, text: str) -> None:
        self._words: list[str] = []
        self._lines: list[int] = []
        for number, line in enumerate(text.splitlines(), 1):
            words = _TOKEN.findall(line.partition("#")[0])
            self._words += words
            self._lines += [number] * len(words)
        self._place = 0
        self._names: dict[str, dict[str, int]] = {}
        self._discount: float | None = None
        self._sign = -1.0
        self._start: np.ndarray | None = None
        self._probabilities: dict[str, np.ndarray] = {}
        self._last_line: dict[str, np.ndarray] = {}
        self._rewards: list[tuple[list[Index], np.ndarray]] = []

    def read(self) -> PomdpFile:
        has_read: set[str] = set()
        while self._place < len(self._words):
            if not self._is_at_keyword():
                raise self._fault(f"expected an entry such as 'T:', not {self._words[self._place]!r}")
            keyword = self._words[self._place].lower()
            if keyword in has_read - _INDICES.keys():
                raise self._fault(f"{keyword} is given twice")
            has_read.add(keyword)
            if keyword in _INDICES:
                self._read_entry(keyword)
            elif keyword == "start":
                self._read_start()
            else:
                self._read_preamble(keyword)
        self._require_preamble()
        if self._discount is None:
            raise ValueError("it has no line 'discount:'; write 'discount: 1' for the long-run cost")
        outcomes, costs = self._outcomes_and_costs()
        states, actions, observations = (list(self._names[kind]) for kind in _NAMED)
        return PomdpFile(states, actions, observations, self._first_belief(), outcomes, costs, self._discount)

    # Words

    def _fault(self, cause: str, place: int | None = None) -> ValueError:
        line = self._lines[min(self._place if place is None else place, len(self._lines) - 1)]
        return ValueError(f"line {line}: {cause}")

    def _ahead(self, count: int = 0) -> str:
        place = self._place + count
        return self._words[place].lower() if place < len(self._words) else ""

    def _is_at_keyword(self) -> bool:
        word = self._ahead()
        if word == "start" and self._ahead(1) in ("include", "exclude"):
            return self._ahead(2) == ":"
        return self._ahead(1) == ":" and (word in _PREAMBLE or word in _INDICES or word == "start")

    def _rest(self) -> list[str]:
        """Take the words up to the next keyword."""
        first = self._place
        while self._place < len(self._words) and not self._is_at_keyword():
            if self._ahead(1) == ":" or self._ahead() == ":":
                raise self._fault(unknown("keyword", self._words[self._place], [*_PREAMBLE, "start", "T", "O", "R"]))
            self._place += 1
        return self._words[first : self._place]

    def _numbers(self, words: list[str], count: int, place: int) -> np.ndarray:
        """Return the words, which begin at that place, as so many numbers."""
        for offset, word in enumerate(words):
            if not (_NUMBER.fullmatch(word) and np.isfinite(float(word))):
                raise self._fault(f"{word!r} is not a number", place + offset)
        if len(words) != count:
            raise self._fault(f"expected {count:,} number{'s' * (count > 1)} here, and found {len(words):,}", place - 1)
        return np.array(words, float)

    def _number_of(self, kind: str, word: str, place: int) -> int:
        names = self._names[kind]
        if word in names:
            return names[word]
        if word.isdecimal() and int(word) < len(names):
            return int(word)
        raise self._fault(unknown(kind.removesuffix("s"), word, names), place)

    # The preamble

    def _read_preamble(self, keyword: str) -> None:
        place = self._place
        self._place += 2
        words = self._rest()
        if keyword == "discount":
            self._discount = self._numbers(words, 1, place + 2).item()
            if not 0 < self._discount <= 1:
                raise self._fault(f"discount must be above 0 and up to 1, not {words[0]}", place)
        elif keyword == "values":
            kind = " ".join(words).lower()
            if kind not in ("reward", "cost"):
                raise self._fault(f"values must be reward or cost, not {kind!r}", place)
            self._sign = 1.0 if kind == "cost" else -1.0
        else:
            if len(words) == 1 and words[0].isdecimal():
                _check_cells(int(words[0]) ** 2 if keyword == "states" else 10 * int(words[0]))
                words = [str(number) for number in range(int(words[0]))]
            if not words or len(set(words)) < len(words):
                raise self._fault(f"{keyword} must be a count above 0, or a list of different names", place)
            self._names[keyword] = {word: number for number, word in enumerate(words)}

    def _require_preamble(self) -> None:
        for kind in _NAMED:
            if kind not in self._names:
                cause = f"a line '{kind}:' must come before the start and the entries"
                raise self._fault(cause) if self._words else ValueError("it is empty")
        if not self._probabilities:
            for keyword in ("t", "o"):
                shape = [len(self._names[kind]) for kind in _INDICES[keyword]]
                _check_cells(shape[0] * shape[1] * shape[2])
                self._probabilities[keyword] = np.zeros(shape)
                self._last_line[keyword] = np.zeros(shape[:2], int)

    def _read_start(self) -> None:
        if "states" not in self._names:
            raise self._fault("a line 'states:' must come before the start")
        form = self._ahead(1)
        self._place += 2 if form == ":" else 3
        place = self._place
        words = self._rest()
        count = len(self._names["states"])
        is_one_state = len(words) == 1 and (count > 1 or words[0] in self._names["states"])
        if [word.lower() for word in words] == ["uniform"]:
            start = np.ones(count)
        elif form != ":" or is_one_state:
            listed = [self._number_of("states", word, place + offset) for offset, word in enumerate(words)]
            start = np.isin(np.arange(count), listed, invert=form == "exclude").astype(float)
        else:
            start = self._numbers(words, count, place)
            if start.min() < 0 or abs(start.sum() - 1) > ROW_TOLERANCE:
                raise self._fault(f"start must have probabilities that sum to 1, not to {start.sum():g}", place)
        if not start.any():
            raise self._fault("start leaves no state to begin in", place - 1)
        self._start = start / start.sum()

    def _first_belief(self) -> np.ndarray:
        count = len(self._names["states"])
        return np.full(count, 1 / count) if self._start is None else self._start

    # The entries

    def _read_entry(self, keyword: str) -> None:
        self._require_preamble()
        line = self._lines[self._place]
        kinds = _INDICES[keyword]
        self._place += 1
        indices: list[Index] = []
        while self._ahead() == ":" and len(indices) < len(kinds):
            if not self._ahead(1):
                raise self._fault("the file ends within an entry")
            word = self._words[self._place + 1]
            indices.append(slice(None) if word == "*" else self._number_of(kinds[len(indices)], word, self._place + 1))
            self._place += 2
        place = self._place
        shape = tuple(len(self._names[kind]) for kind in kinds[len(indices) :])
        numbers = self._block(keyword, self._rest(), shape, place)
        if keyword == "r":
            self._rewards.append((indices, numbers))
            return
        if numbers.min() < 0 or numbers.max() > 1 + ROW_TOLERANCE:
            raise self._fault("a probability must lie between 0 and 1", place)
        self._probabilities[keyword][tuple(indices)] = numbers
        self._last_line[keyword][tuple(indices[:2])] = line

    def _block(self, keyword: str, words: list[str], shape: tuple[int, ...], place: int) -> np.ndarray:
        word = words[0].lower() if len(words) == 1 and keyword != "r" else ""
        if word == "uniform" and shape:
            return np.full(shape, 1 / shape[-1])
        if word == "identity" and len(shape) == 2 and shape[0] == shape[1]:
            return np.eye(shape[0])
        if word == "reset" and keyword == "t" and shape:
            return np.broadcast_to(self._first_belief(), shape)
        return self._numbers(words, int(np.prod(shape)), place).reshape(shape)

    def _checked_rows(self, keyword: str) -> np.ndarray:
        probabilities = self._probabilities[keyword]
        sums = probabilities.sum(axis=2)
        for action, state in np.argwhere(np.abs(sums - 1) > ROW_TOLERANCE)[:1]:
            row = f"{keyword.upper()}: {list(self._names['actions'])[action]} : {list(self._names['states'])[state]}"
            line = self._last_line[keyword][action, state]
            if not line:
                raise ValueError(f"it has no probabilities for {row}")
            raise ValueError(f"line {line}: the probabilities of {row} sum to {sums[action, state]:g}, and not to 1")
        return probabilities / sums[..., None]

    def _outcomes_and_costs(self) -> tuple[sparse.csr_array, np.ndarray]:
        moves = self._checked_rows("t")
        readings = self._checked_rows("o")
        actions, states, _ = moves.shape
        count = int((np.count_nonzero(moves, axis=1) * np.count_nonzero(readings, axis=2)).sum())
        if count > MAX_TRANSITIONS:
            raise TooLargeError(f"it has {count:,} transitions with an observation; the limit is {MAX_TRANSITIONS:,}")
        blocks = []
        costs = np.empty((states, actions))
        for action in range(actions):
            after, seen = np.nonzero(readings[action])
            entries = readings[action, after, seen], (after, seen * states + after)
            showing = sparse.csr_array(entries, shape=(states, readings[action].size))
            block = sparse.csr_array(sparse.csr_array(moves[action]) @ showing)
            block.sort_indices()
            blocks.append(block)
            costs[:, action] = self._sign * self._expected_rewards(action, block) + 0.0
        return sparse.vstack(blocks, format="csr"), costs

    def _expected_rewards(self, action: int, outcomes: sparse.csr_array) -> np.ndarray:
        """Apply the entries to the possible outcomes alone, since all four indices together would be far too many."""
        states = outcomes.shape[0]
        before = np.repeat(np.arange(states), np.diff(outcomes.indptr))
        seen, after = np.divmod(outcomes.indices, states)
        rewards = np.zeros(outcomes.nnz)
        for (of_action, *indices), numbers in self._rewards:
            if isinstance(of_action, int) and of_action != action:
                continue
            chosen = np.arange(outcomes.nnz)
            if indices and isinstance(indices[0], int):
                chosen = chosen[outcomes.indptr[indices[0]] : outcomes.indptr[indices[0] + 1]]
            for wanted, column in zip(indices[1:], (after, seen), strict=False):
                if isinstance(wanted, int):
                    chosen = chosen[column[chosen] == wanted]
            rewards[chosen] = numbers[tuple(column[chosen] for column in (before, after, seen)[len(indices) :])]
        means = np.bincount(before, outcomes.data * rewards, states)
        first = outcomes.indptr[:-1]
        return np.clip(means, np.minimum.reduceat(rewards, first), np.maximum.reduceat(rewards, first))


def lines_of(
    transitions: Sequence[sparse.csr_array], shown: np.ndarray, costs: np.ndarray, start: np.ndarray, discount: float
) -> Iterator[str]:
    """Yield a file in which each state shows one observation. `costs` is [action, state].

    They are written as rewards, since some programs ignore `values: cost`.
    """
    yield f"discount: {discount!r}"
    yield "values: reward"
    yield f"states: {len(start)}"
    yield f"actions: {len(costs)}"
    yield f"observations: {shown.max() + 1}"
    yield "start: " + " ".join(map(repr, start.tolist()))
    for action, matrix in enumerate(transitions):
        moves = matrix.tocoo()
        for state, following, probability in zip(moves.row, moves.col, moves.data.tolist(), strict=True):
            yield f"T: {action} : {state} : {following} {probability!r}"
    for state, observation in enumerate(shown):
        yield f"O: * : {state} : {observation} 1.0"
    for action, state in np.argwhere(costs):
        yield f"R: {action} : {state} : * : * {-costs[action, state].item()!r}"


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise TooLargeError(f"its matrices would have {count:,} cells or more; the limit is {MAX_CELLS:,}")

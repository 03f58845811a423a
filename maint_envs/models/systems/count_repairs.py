"""The best repairs in every state, on the counts of like components.

With W the values by afterstate, it is the least of price(r) + E[W(after the repairs r)], over the plans r with at most
`crews` repairs. No plan is listed where repairs always succeed. The least value L_k with at most k repairs is then

    L_(k+j)(x) = min(L_k(x), min over groups g of j price_g + L_k(x with j units of g repaired)).

With d groups that holds for any j up to k / d + 1, since a plan of over k repairs has so many in one group. Where
repairs may fail, each plan's expectation follows from that of the plan with one repair less, in the group g:

    Q_r(x) = success * Q_(r-g)(x with one unit of g repaired) + (1 - success) * Q_(r-g)(x).

A code is the afterstate that a plan leads to if all its repairs succeed.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from maint_envs.core.compiling import compiled
from maint_envs.models.systems.array_loops import on_all_cores

BLOCK = 2048  # afterstates that stay in the cache
NO_CODES = np.zeros(0, np.uint32)


class Moves(NamedTuple):
    """Holds the groups in which a repair changes something. Arrays by afterstate have a last entry for no such move."""

    if_repaired: np.ndarray
    """[group, afterstate]"""
    prices: np.ndarray
    success: np.ndarray


def repairs_by_pass(groups: int, crews: int) -> list[int]:
    """Return each pass's j. They are powers of 2, so that few tables of moves are needed."""
    passes: list[int] = []
    while (done := sum(passes)) < crews:
        most = min(done // groups + 1, crews - done)
        passes.append(2 ** (most.bit_length() - 1))
    return passes


class SureRepairs:
    def __init__(self, moves: Moves, crews: int) -> None:
        self._prices = moves.prices
        self._passes = repairs_by_pass(len(moves.prices), crews)
        self._if_repaired = {1: moves.if_repaired}
        while (repairs := max(self._if_repaired)) < max(self._passes):
            table = self._if_repaired[repairs]
            self._if_repaired[2 * repairs] = np.array([row[row] for row in table])
        self._layers = np.full((2, moves.if_repaired.shape[1]), np.inf)

    def least(self, values: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return the least values. Unless they are empty, `codes` come in as those of no repair, and get the best."""
        count = len(values) - 1
        for number, repairs in enumerate(self._passes):
            fewer = values
            values = self._layers[number % 2]
            arguments = fewer, values, codes.copy(), codes, self._if_repaired[repairs], repairs * self._prices
            on_all_cores(_with_more_repairs, *arguments, count=count, elements=count // 10)
        return values


@compiled
def _with_more_repairs(
    fewer: np.ndarray,
    more: np.ndarray,
    fewer_codes: np.ndarray,
    codes: np.ndarray,
    if_repaired: np.ndarray,
    prices: np.ndarray,
    first: int,
    last: int,
) -> None:
    for start in range(first, last, BLOCK):
        block = range(uint64(start), uint64(min(start + BLOCK, last)))
        for here in block:
            more[here] = fewer[here]
        for group in range(len(prices)):
            price = prices[group]
            targets = if_repaired[group]
            if len(codes):
                for here in block:
                    if fewer[targets[here]] + price < more[here]:
                        more[here] = fewer[targets[here]] + price
                        codes[here] = fewer_codes[targets[here]]
            else:
                for here in block:
                    value = fewer[targets[here]] + price
                    more[here] = value if value < more[here] else more[here]


class _Plan(NamedTuple):
    """Holds the afterstates that have the units for a plan, its code in each, and by afterstate its expectation."""

    possible: np.ndarray
    codes: np.ndarray
    expected: np.ndarray


class UnsureRepairs:
    def __init__(self, moves: Moves, crews: int) -> None:
        self._moves = moves
        self._crews = crews
        length = moves.if_repaired.shape[1]

        def new_plan() -> _Plan:
            return _Plan(np.empty(length, np.uint32), np.empty(length, np.uint32), np.empty(length))

        self._work_space = [(new_plan(), new_plan()) for _ in range(min(len(moves.prices), crews))]

    def least(self, values: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Do as `SureRepairs.least` does."""
        least = values.copy()

        def try_additions(plan: _Plan, price: float, crews: int, first_group: int, depth: int) -> None:
            for group in range(first_group, len(self._moves.prices)):
                if_repaired, own_price, success = (column[group] for column in self._moves)
                fewer = plan
                for added in range(1, crews + 1):
                    more = self._work_space[depth][added % 2]
                    total = price + added * own_price
                    count = _with_one_more(*fewer, *more, if_repaired, success, total, least, codes)
                    if not count:
                        break
                    fewer = _Plan(more.possible[:count], more.codes[:count], more.expected)
                    try_additions(fewer, total, crews - added, group + 1, depth + 1)

        every = np.arange(len(values) - 1, dtype=np.uint32)
        try_additions(_Plan(every, every, values), 0.0, self._crews, 0, 0)
        return least


@compiled
def _with_one_more(
    possible: np.ndarray,
    codes: np.ndarray,
    expected: np.ndarray,
    new_possible: np.ndarray,
    new_codes: np.ndarray,
    new_expected: np.ndarray,
    if_repaired: np.ndarray,
    success: float,
    price: float,
    least: np.ndarray,
    best_codes: np.ndarray,
) -> int:
    """Write the plan with one more repair, keep it wherever it is best so far, and return how often it is possible."""
    count = 0
    for place in range(len(possible)):
        code = if_repaired[codes[place]]
        if code < len(if_repaired) - 1:
            here = possible[place]
            value = success * expected[if_repaired[here]] + (1 - success) * expected[here]
            new_expected[here] = value
            new_possible[uint64(count)] = here
            new_codes[uint64(count)] = code
            count += 1
            if value + price < least[here]:
                least[here] = value + price
                if len(best_codes):
                    best_codes[here] = code
    return count

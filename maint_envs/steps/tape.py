"""The tape on which the draws of one step are kept. Compiled code and plain Python run these same functions on it.

A draw first writes the probabilities of its outcomes onto the tape. When sampling, it then picks one at random. When
listing, it picks the first, and `next_branch` moves the tape on like an odometer: the step is run again with its
earlier draws replayed, until every *branch*, which is one whole sequence of outcomes, has been taken.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from maint_envs.core.compiling import helper, uncompiled, without_allocation
from maint_envs.core.sampling import uniform
from maint_envs.errors import TooLargeError

LISTING, SAMPLING, ACCELERATED = range(3)  # the modes
# In these further modes, all draws of a step lean one way, so that joint events come soon. That share of each draw goes
# to the outcomes other than the likeliest or, if it is negative, to the likeliest.
LEANINGS = (0.1, 0.6, 0.95, -0.9)
LEANING_MODES = range(ACCELERATED + 1, ACCELERATED + 1 + len(LEANINGS))

MAX_LISTED_DRAWS = 1000  # in one step
MAX_SAMPLED_DRAWS = 1_000_000
MAX_OUTCOMES = 2**18  # of all the draws of one step when listing, and of one draw when sampling
LARGEST_MEAN = 1e7
SUM_TOLERANCE = 1e-9
EVEN_SHARE = 0.5  # of the accelerated draws, in which all possible outcomes are equally likely
NEGLIGIBLE = 1e-300  # a smaller probability is listed as this one
MOST_FOR_BOTH_ENDS = 2**12

TOO_MANY_DRAWS = (
    f"a step has more than {MAX_LISTED_DRAWS:,} draws, which is the limit for listing its outcomes; if a loop draws "
    "without end, give it a last round"
)
DRAWS_WITHOUT_END = f"a step draws without end: it has made {MAX_SAMPLED_DRAWS:,} draws, which is the limit"
TOO_MANY_OUTCOMES = f"the draws of a step have more than {MAX_OUTCOMES:,} outcomes, which is the limit"

Tape = Any
TAPE = np.dtype(
    [
        ("mode", np.int64),
        ("rng_function", np.int64),
        ("rng_state", np.int64),
        ("draws", np.int64),  # made so far in this run of the step
        ("replayed", np.int64),  # how many of the first draws have their outcome from the tape
        ("rarest_deviation", np.float64),  # when accelerated, the least probability of missing the likeliest outcome
        ("checksum", np.float64),  # when accelerated, of the probabilities of all draws
        ("outcome", np.int64, MAX_SAMPLED_DRAWS),
        ("place", np.int64, MAX_LISTED_DRAWS),  # where the outcome's probability stands
        ("end", np.int64, MAX_LISTED_DRAWS),  # where the draw's probabilities end
        ("probabilities", np.float64, MAX_OUTCOMES),
    ]
)


# The draws


@without_allocation
def bernoulli(tape: Tape, p: float) -> bool:
    if tape.draws < tape.replayed:
        return _replay(tape) == 1
    if not 0 <= p <= 1:
        raise ValueError("a probability lies outside [0, 1]")
    if tape.mode == SAMPLING:
        return _keep_sample(tape, int(uniform(tape.rng_function, tape.rng_state) < p)) == 1
    return _pick_of_two(tape, p) == 1


@without_allocation
def _pick_of_two(tape: Tape, p: float) -> int:
    first = _room_for(tape, 2)
    tape.probabilities[first] = 1 - p
    tape.probabilities[first + 1] = p
    return _pick(tape, 0, first, first + 2)


@without_allocation
def choice(tape: Tape, numbers: Any, start: int, count: int, stride: int) -> int:
    """Draw an outcome. The probabilities are `count` of the numbers, from `start` on and `stride` apart."""
    if tape.draws < tape.replayed:
        return _replay(tape)
    first = _room_for(tape, count)
    total = 0.0
    for outcome in range(count):
        probability = numbers[start + outcome * stride]
        if not 0 <= probability <= 1 + SUM_TOLERANCE:
            raise ValueError("a probability lies outside [0, 1]")
        tape.probabilities[first + outcome] = probability
        total += probability
    if abs(total - 1) > SUM_TOLERANCE:
        raise ValueError("the probabilities of a choice do not sum to 1")
    _divide(tape, first, first + count, total)
    return _pick(tape, 0, first, first + count)


@without_allocation
def integers(tape: Tape, low: float, high: float) -> int:
    if tape.draws < tape.replayed:
        return _replay(tape)
    if not (_is_whole(low) and _is_whole(high) and low < high):
        raise ValueError("integers needs whole numbers, with low below high")
    count = int(high - low)
    if tape.mode > ACCELERATED and uniform(tape.rng_function, tape.rng_state) < abs(_leaning(tape)):
        return _keep_sample(tape, int(high) - 1 if _leaning(tape) > 0 else int(low))
    if tape.mode != LISTING:
        return _keep_sample(tape, int(low) + int(uniform(tape.rng_function, tape.rng_state) * count))
    first = _room_for(tape, count)
    for place in range(first, first + count):
        tape.probabilities[place] = 1 / count
    return _pick(tape, int(low), first, first + count)


@without_allocation
def binomial(tape: Tape, n: float, p: float) -> int:
    if tape.draws < tape.replayed:
        return _replay(tape)
    if not 0 <= p <= 1:
        raise ValueError("a probability lies outside [0, 1]")
    if not (_is_whole(n) and n >= 0):
        raise ValueError("binomial needs a whole number n of 0 or more")
    if p == 1:
        first = _room_for(tape, 1)
        tape.probabilities[first] = 1
        return _pick(tape, int(n), first, first + 1)
    odds = p / (1 - p)
    return _by_recurrence(tape, odds, n + 1, 1.0, int(min((n + 1) * p, n)), int(n))


@without_allocation
def poisson(tape: Tape, mean: float, at_most: float) -> int:
    if tape.draws < tape.replayed:
        return _replay(tape)
    if not 0 <= mean <= LARGEST_MEAN:
        raise ValueError("the mean of poisson must lie from 0 to 10^7")
    if not (_is_whole(at_most) and at_most >= 0):
        raise ValueError("poisson needs a whole number at_most of 0 or more")
    return _by_recurrence(tape, mean, 1.0, 0.0, int(mean), int(at_most))


@helper
def _by_recurrence(tape: Tape, scale: float, top: float, slope: float, mode: int, at_most: int) -> int:
    """Return a draw with P(k) / P(k - 1) = scale * (top - slope * k) / k, in which `at_most` takes the whole tail.

    Weights are relative to that of the mode, so that none overflows, and none that matters underflows.
    """
    k, weight = _lowest_that_matters(scale, top, slope, mode)
    lowest = min(k, at_most)
    first = _first_free(tape)
    end = first
    total = 0.0
    last_weight = 0.0
    while weight > 0:
        if k <= at_most or end == first:
            if end == MAX_OUTCOMES:
                raise TooLargeError(TOO_MANY_OUTCOMES)
            last_weight = 0.0
            end += 1
        last_weight += weight
        tape.probabilities[end - 1] = last_weight
        total += weight
        k += 1
        weight *= scale * (top - slope * k) / k
        is_lost_in_the_tail = k > at_most and weight < 1e-18 * last_weight
        if k > mode and (weight < NEGLIGIBLE or is_lost_in_the_tail):
            break
    _divide(tape, first, end, total)
    if tape.mode == LISTING and scale > 0 and at_most < MOST_FOR_BOTH_ENDS and end - first <= at_most:
        end = _with_both_ends(tape, lowest, first, end, at_most)
        lowest = 0
    return _pick(tape, lowest, first, end)


@helper
def _with_both_ends(tape: Tape, lowest: int, first: int, end: int, at_most: int) -> int:
    """List 0 and `at_most` even if they are negligible, since they may lead where no other outcome does."""
    _room_for(tape, at_most + 1)
    for outcome in range(at_most, -1, -1):
        place = first + outcome - lowest
        tape.probabilities[first + outcome] = tape.probabilities[place] if first <= place < end else 0.0
    tape.probabilities[first] = max(tape.probabilities[first], NEGLIGIBLE)
    tape.probabilities[first + at_most] = max(tape.probabilities[first + at_most], NEGLIGIBLE)
    return first + at_most + 1


@helper
def _lowest_that_matters(scale: float, top: float, slope: float, mode: int) -> tuple[int, float]:
    """Follow the recurrence down from the mode, to the last outcome that is not negligible and its weight."""
    k = mode
    weight = 1.0
    while k > 0 and mode - k <= MAX_OUTCOMES:
        lower_weight = weight * k / (scale * (top - slope * k))
        if lower_weight < NEGLIGIBLE:
            break
        weight = lower_weight
        k -= 1
    return k, weight


@helper
def _is_whole(number: float) -> bool:
    return abs(number) <= 2**53 and number == int(number)


@helper
def _divide(tape: Tape, first: int, end: int, total: float) -> None:
    for place in range(first, end):
        tape.probabilities[place] /= total


@helper
def _first_free(tape: Tape) -> int:
    """Return where the next draw's probabilities begin."""
    if tape.mode == LISTING and tape.draws > 0:
        return tape.end[tape.draws - 1]
    return 0


@helper
def _room_for(tape: Tape, outcomes: int) -> int:
    first = _first_free(tape)
    if first + outcomes > MAX_OUTCOMES:
        raise TooLargeError(TOO_MANY_OUTCOMES)
    return first


# Picking an outcome


@helper
def _pick(tape: Tape, lowest: int, first: int, end: int) -> int:
    """Pick an outcome. Those from `lowest` on have their probabilities from `first` to `end`."""
    if tape.mode >= ACCELERATED:
        _flatten(tape, first, end)
    if tape.mode != LISTING:
        return _keep_sample(tape, lowest + _sampled_place(tape, first, end) - first)

    if tape.draws == MAX_LISTED_DRAWS:
        raise TooLargeError(TOO_MANY_DRAWS)
    place = _next_possible(tape, first, end)
    tape.outcome[tape.draws] = lowest + place - first
    tape.place[tape.draws] = place
    tape.end[tape.draws] = end
    return _replay(tape)


@helper
def _replay(tape: Tape) -> int:
    tape.draws += 1
    return tape.outcome[tape.draws - 1]


@helper
def _keep_sample(tape: Tape, outcome: int) -> int:
    """Keep the sample, so that plain Python can take the step again."""
    if tape.draws == MAX_SAMPLED_DRAWS:
        raise ValueError(DRAWS_WITHOUT_END)
    tape.outcome[tape.draws] = outcome
    tape.draws += 1
    return outcome


@helper
def _next_possible(tape: Tape, place: int, end: int) -> int:
    while place < end and tape.probabilities[place] == 0:
        place += 1
    return place


@helper
def _sampled_place(tape: Tape, first: int, end: int) -> int:
    """Return the sampled place. If rounding leaves a little over, the last possible outcome takes it."""
    left = uniform(tape.rng_function, tape.rng_state)
    chosen = first
    for place in range(first, end):
        if tape.probabilities[place] > 0:
            chosen = place
            left -= tape.probabilities[place]
            if left < 0:
                break
    return chosen


@helper
def _flatten(tape: Tape, first: int, end: int) -> None:
    """Make rare outcomes common, and leave impossible ones impossible."""
    possible = 0
    likeliest = first
    for place in range(first, end):
        possible += tape.probabilities[place] > 0
        if tape.probabilities[place] > tape.probabilities[likeliest]:
            likeliest = place

    deviation = 0.0
    for place in range(first, end):
        probability = tape.probabilities[place]
        tape.checksum += probability * (place - first + 1)
        if place != likeliest:
            deviation += probability
        if probability > 0:
            tape.probabilities[place] = _accelerated(tape, probability, place == likeliest, possible)
    if deviation > 0:
        tape.rarest_deviation = min(tape.rarest_deviation, deviation)


@helper
def _accelerated(tape: Tape, probability: float, is_likeliest: bool, possible: int) -> float:
    if tape.mode == ACCELERATED or possible == 1:
        return (1 - EVEN_SHARE) * probability + EVEN_SHARE / possible
    share = _leaning(tape)
    if share < 0:
        return (1 + share) * probability - share * is_likeliest
    return (1 - share) * probability + share * (not is_likeliest) / (possible - 1)


@helper
def _leaning(tape: Tape) -> float:
    return LEANINGS[tape.mode - ACCELERATED - 1]


# Going through the branches


@without_allocation
def branch_probability(tape: Tape) -> float:
    probability = 1.0
    for draw in range(tape.draws):
        probability *= tape.probabilities[tape.place[draw]]
    return max(probability, NEGLIGIBLE)


@without_allocation
def next_branch(tape: Tape) -> bool:
    """Move the last draw that has a further outcome on to it. False once there is none."""
    for draw in range(tape.draws - 1, -1, -1):
        place = _next_possible(tape, tape.place[draw] + 1, tape.end[draw])
        if place < tape.end[draw]:
            tape.outcome[draw] += place - tape.place[draw]
            tape.place[draw] = place
            tape.replayed = draw + 1
            return True
    tape.replayed = 0
    return False


# The `draw` that a step function is given in plain Python.


_bernoulli = uncompiled(bernoulli)
_choice = uncompiled(choice)
_integers = uncompiled(integers)


class Draw:
    """The one source of randomness in `StepModel.step`. How many draws a step makes may depend on earlier ones."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._binomial = partial(uncompiled(binomial), tape)
        self._poisson = partial(uncompiled(poisson), tape)

    def _compile_long_draws(self, record: np.void) -> None:
        """Compile them. `record` is the same tape, as compiled code takes it."""
        self._binomial = partial(binomial, record)
        self._poisson = partial(poisson, record)

    def bernoulli(self, p: float) -> bool:
        """Return True with the probability p."""
        return _bernoulli(self._tape, float(p * 1.0))

    def choice(self, probabilities: Sequence[float] | np.ndarray) -> int:
        """Return an index into a list, tuple or array of probabilities, which must sum to 1."""
        numbers = np.asarray(probabilities, float)
        if numbers.ndim != 1:
            raise ValueError("choice needs one list of probabilities")
        return _choice(self._tape, numbers.tolist(), 0, len(numbers), 1)

    def integers(self, low: int, high: int) -> int:
        """Return one of `low` to `high - 1`, all equally likely."""
        return _integers(self._tape, float(low * 1.0), float(high * 1.0))

    def binomial(self, n: int, p: float) -> int:
        """Return the number of successes in n trials that each have the probability p."""
        return self._binomial(float(n * 1.0), float(p * 1.0))

    def poisson(self, mean: float, at_most: int) -> int:
        """Return a Poisson count with this mean, or `at_most` if it would be higher."""
        return self._poisson(float(mean * 1.0), float(at_most * 1.0))

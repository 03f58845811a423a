"""What the search writes down: from the branches of a state-action pair to its cost, duration and next states.

Branches that end in the same state are merged into one *transition*, and a pair's transitions make up a
*distribution*. Pairs with the very same distribution share it, as where several actions lead to the same afterstate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from maint_envs.core.compiling import helper, without_allocation
from maint_envs.steps.numbering import EMPTY, first_slot, mixed, slot_of

NOT_ALLOWED = -1

TALLY = np.dtype(
    [
        ("states", np.int64),  # found so far
        ("expanded", np.int64),  # those whose pairs are all written down; -1 while a random start is being listed
        ("action", np.int64),  # that of the pair whose turn it is
        ("allowed_actions", np.int64),  # of its state, so far
        ("pending", np.int64),  # its branches so far
        ("distributions", np.int64),
        ("branches", np.int64),
        ("interest_rate", np.float64),  # minus the logarithm of the discount, or 0
        ("has_random_durations", np.bool_),
        ("min_step_cost", np.float64),
        ("max_step_cost", np.float64),
        ("longest_step", np.float64),
    ],
    align=True,
)


class Branches(NamedTuple):
    """Holds the branches of one pair, each with the key of its next state."""

    key: np.ndarray
    probability: np.ndarray
    cost: np.ndarray
    duration: np.ndarray


class Outcomes(NamedTuple):
    """The arrays are longer than what they hold so far, and the search lengthens them as they fill up."""

    tally: Any
    # By state:
    keys: np.ndarray
    state_slots: np.ndarray
    last_transition: np.ndarray  # where the latest transition into the state stands
    # By state and action:
    distribution: np.ndarray
    cost: np.ndarray
    duration: np.ndarray
    # By distribution:
    first_transition: np.ndarray
    digest: np.ndarray
    distribution_slots: np.ndarray
    # By transition:
    next_state: np.ndarray
    probability: np.ndarray


@helper
def room_for_branches(outcomes: Outcomes, branches: Branches) -> int:
    """Return how many branches the next pair may have before some array is full."""
    tally = outcomes.tally
    if tally.expanded == len(outcomes.cost) or tally.distributions == len(outcomes.digest):
        return 0
    new_states = len(outcomes.keys) - tally.states
    new_transitions = len(outcomes.next_state) - outcomes.first_transition[tally.distributions]
    return min(len(branches.cost), new_states, new_transitions)


@helper
def add_cost_and_duration(outcomes: Outcomes, branches: Branches, state: int, action: int) -> None:
    """Write down those of a pair from the pending branches."""
    tally = outcomes.tally
    count = tally.pending
    tally.branches += count

    cost, cheapest, costliest = _mean_and_range(branches.cost, branches.probability, count)
    duration, shortest, longest = _mean_and_range(branches.duration, branches.probability, count)
    tally.min_step_cost = min(tally.min_step_cost, cheapest)
    tally.max_step_cost = max(tally.max_step_cost, costliest)
    tally.longest_step = max(tally.longest_step, longest)
    if shortest < longest:
        tally.has_random_durations = True
        if tally.interest_rate > 0:
            duration = _discount(branches, count, tally.interest_rate, shortest)

    outcomes.cost[state, action] = cost
    outcomes.duration[state, action] = duration


@helper
def _mean_and_range(amounts: np.ndarray, probabilities: np.ndarray, count: int) -> tuple[float, float, float]:
    """Return both. An amount that is the same in all branches comes out without rounding."""
    total = 0.0
    weight = 0.0
    least = amounts[0]
    most = amounts[0]
    for branch in range(count):
        total += probabilities[branch] * amounts[branch]
        weight += probabilities[branch]
        least = min(least, amounts[branch])
        most = max(most, amounts[branch])
    return min(max(total / weight, least), most), least, most


@helper
def _discount(branches: Branches, count: int, rate: float, shortest: float) -> float:
    """Weight each branch by its discount factor, since a next state counts less where it comes later.

    Returns the fixed duration that has the same expected discount factor.
    """
    kept = 0.0
    lost = 0.0
    for branch in range(count):
        delay = branches.duration[branch] - shortest
        lost -= branches.probability[branch] * math.expm1(-rate * delay)
        branches.probability[branch] *= math.exp(-rate * delay)
        kept += branches.probability[branch]
    return shortest + math.log1p(lost / kept) / rate


@helper
def merge_branches(outcomes: Outcomes, branches: Branches, first: int) -> int:
    """Write the pending branches as transitions from `first` on, numbering any new state. Return where they end."""
    tally = outcomes.tally
    end = first
    total = 0.0
    for branch in range(tally.pending):
        slot = slot_of(outcomes.state_slots, outcomes.keys, branches.key, branch)
        if outcomes.state_slots[slot] == EMPTY:
            outcomes.state_slots[slot] = tally.states
            for word in range(outcomes.keys.shape[1]):
                outcomes.keys[tally.states, word] = branches.key[branch, word]
            tally.states += 1
        state = outcomes.state_slots[slot]

        transition = outcomes.last_transition[state]
        if not (first <= transition < end and outcomes.next_state[transition] == state):
            transition = end
            end += 1
            outcomes.last_transition[state] = transition
            outcomes.next_state[transition] = state
            outcomes.probability[transition] = 0
        outcomes.probability[transition] += branches.probability[branch]

    for transition in range(first, end):
        total += outcomes.probability[transition]
    for transition in range(first, end):
        outcomes.probability[transition] /= total
    return end


@helper
def number_of_distribution(outcomes: Outcomes, first: int, end: int) -> int:
    """Return that of an earlier one with these very transitions, or else a new number."""
    digest = 0
    for transition in range(first, end):
        digest = mixed(digest, outcomes.next_state[transition] + int(outcomes.probability[transition] * 2.0**62))

    slots = outcomes.distribution_slots
    slot = first_slot(digest, slots)
    while slots[slot] != EMPTY:
        earlier = slots[slot]
        if outcomes.digest[earlier] == digest and _has_transitions(outcomes, earlier, first, end):
            return earlier
        slot = (slot + 1) & (len(slots) - 1)

    number = outcomes.tally.distributions
    outcomes.tally.distributions += 1
    outcomes.digest[number] = digest
    outcomes.first_transition[number + 1] = end
    slots[slot] = number
    return number


@helper
def _has_transitions(outcomes: Outcomes, distribution: int, first: int, end: int) -> bool:
    own_first = outcomes.first_transition[distribution]
    if outcomes.first_transition[distribution + 1] - own_first != end - first:
        return False
    is_same = True
    for k in range(end - first):
        is_same &= outcomes.next_state[own_first + k] == outcomes.next_state[first + k]
        is_same &= outcomes.probability[own_first + k] == outcomes.probability[first + k]
    return is_same


@without_allocation
def enter_distributions(slots: np.ndarray, digests: np.ndarray) -> None:
    for number in range(len(digests)):
        slot = first_slot(digests[number], slots)
        while slots[slot] != EMPTY:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = number

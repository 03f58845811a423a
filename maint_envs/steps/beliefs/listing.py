"""A listed model's beliefs, and the sampler that steps them.

The sampler keeps no hidden state. It draws what is seen next from the belief, and pays the cost and the duration that
the belief expects. So nothing in an environment can give the hidden parts away.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.compiling import compiled
from maint_envs.core.sampling import RESTART, SKIP, Sampler, uniform
from maint_envs.mdp.hidden.pomdp import (
    Pomdp,
    drawn_branch,
    expected,
    owners,
    pomdp_of,
    predict,
    sizes_of,
    write_posterior,
)
from maint_envs.mdp.table import substitutes
from maint_envs.steps.beliefs.parts import SeenObserver
from maint_envs.steps.numbering import EMPTY, StateIndex
from maint_envs.steps.pipeline import StepTable


class _Shown(NamedTuple):
    """Holds by seen value its situation and its Box, and by state its column in the belief, if that is shown."""

    situations: np.ndarray
    boxes: np.ndarray
    columns: np.ndarray
    effective: np.ndarray


class ListedBeliefs:
    """Holds a model as a `Pomdp`. A row of its sampler has the number of the seen value, and then the belief.

    Attributes:
        seen: the seen values, as states with the hidden entries at their lowest.
        situation_of: by seen value.
        hidden_values: [situation, place], the number of each state's hidden value; -1 where there is no state.
        seen_of_state, hidden_of_state: by state of the listed table.
    """

    def __init__(self, table: StepTable, observer: SeenObserver) -> None:
        parts = observer.parts
        rows = table.grid.index.rows()
        seen_keys, seen = np.unique(parts.layout.keys_of(parts.seen_of(rows)), axis=0, return_inverse=True)
        self.observer = observer
        self.seen = StateIndex(parts.layout, seen_keys)
        self.seen_of_state = seen.ravel()
        self.hidden_of_state = parts.numbers_of(rows)
        self.pomdp, situations = pomdp_of(table.as_table(), self.seen_of_state, self.hidden_of_state)
        self.situation_of = situations.of_seen

        self.width = int(sizes_of(self.pomdp).max())
        owner = owners(self.pomdp.first_state)[:-1]
        places = np.arange(len(owner)) - self.pomdp.first_state[owner]
        self.hidden_values = np.full((len(self.pomdp.allowed), self.width), -1)
        self.hidden_values[owner, places] = self.hidden_of_state[situations.listed_state]

    def seen_in(self, observations: ArrayLike) -> np.ndarray:
        """Return the number of the seen value in each observation."""
        rows = self.observer.rows_in(observations).reshape(-1, self.seen.layout.width)
        numbers = self.seen.find(rows)
        if (numbers == EMPTY).any():
            seen = self.observer.parts.seen_layout.describe(rows[numbers.argmin()])
            raise ValueError(f"{seen} cannot be reached from the start, so it has no solution")
        return numbers

    def by_place(self, situations: np.ndarray, by_value: np.ndarray) -> np.ndarray:
        """Return beliefs over all hidden values as beliefs over the states of their situations."""
        values = self.hidden_values[situations]
        beliefs = np.take_along_axis(by_value, values, axis=1) * (values >= 0)
        totals = beliefs.sum(axis=1, keepdims=True)
        if not (totals > 0).all():
            raise ValueError("observations must be such as the environment gives; one has no possible belief")
        return beliefs / totals

    def by_value(self, situations: np.ndarray, by_place: np.ndarray) -> np.ndarray:
        """Do the reverse of `by_place`."""
        beliefs = np.zeros((len(situations), self.observer.parts.count + 1))
        np.put_along_axis(beliefs, self.hidden_values[situations], by_place, axis=1)
        return beliefs[:, :-1]

    def in_states(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the situations and the beliefs in a sampler's rows, which may begin with a clock."""
        seen = states[:, -self.width - 1].astype(np.int64)
        return self.situation_of[seen], np.ascontiguousarray(states[:, -self.width :])

    def sure_of(self, state: int) -> np.ndarray:
        """Return the sampler's row for a state of the listed table."""
        seen = self.seen_of_state[state]
        return np.append(seen, self.hidden_values[self.situation_of[seen]] == self.hidden_of_state[state]).astype(float)

    def sampler(self, evenness: float) -> Sampler:
        """Return the sampler. With an `evenness` above 0, whatever is rarely seen comes sooner."""
        boxes = self.observer.seen_boxes(self.seen.rows())
        columns = boxes.shape[1] + self.hidden_values[self.hidden_values >= 0]
        effective = substitutes(self.pomdp.allowed)
        shown = _Shown(self.situation_of, boxes, columns[: len(columns) * bool(self.observer.belief_size)], effective)
        masks = None if self.pomdp.allowed[:-1].all() else self._masks
        return Sampler(partial(_advance, self.pomdp, shown, evenness), (), 1 + self.width, masks=masks)

    def _masks(self, states: np.ndarray) -> np.ndarray:
        return self.pomdp.allowed[self.situation_of[states[:, 0].astype(np.intp)]]


@compiled
def _advance(
    pomdp: Pomdp,
    shown: _Shown,
    evenness: float,
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
) -> int:
    joint = np.empty(len(pomdp.outcome_state))
    for copy in range(len(actions)):
        if actions[copy] == SKIP:
            continue
        belief = states[copy, 1:]
        if actions[copy] == RESTART:
            situation = len(pomdp.allowed) - 1
            action = 0
            belief[0] = 1
        else:
            situation = shown.situations[int(states[copy, 0])]
            action = shown.effective[situation, int(actions[copy])]
        outcome[0, copy] = expected(pomdp.cost, pomdp.first_state, situation, belief, action)
        outcome[1, copy] = expected(pomdp.duration, pomdp.first_state, situation, belief, action)

        predict(pomdp, situation, belief, action, joint)
        branch = drawn_branch(pomdp, situation, action, joint, uniform(rng_function, rng_state), evenness)
        write_posterior(pomdp, joint, branch, belief)
        seen = pomdp.branch_seen[branch]
        states[copy, 0] = seen

        observations[copy] = 0
        for column in range(shown.boxes.shape[1]):
            observations[copy, column] = shown.boxes[seen, column]
        if len(shown.columns):
            first = pomdp.first_state[shown.situations[seen]]
            for state in range(first, pomdp.first_state[shown.situations[seen] + 1]):
                observations[copy, shown.columns[state]] = belief[state - first]
    return len(actions)

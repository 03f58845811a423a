"""What a MultiDiscrete action does where it is not allowed. This needs no list of the actions.

It starts from a *fallback*, which is allowed. That takes over the entries that were asked for, one by one from the
first, and skips each that would make it not allowed. Actions here are rows of the parts' own values.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, combinations, islice, product
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from maint_envs.steps.program import Program

MOST_FALLBACKS = 10_000
FALLBACKS_AT_ONCE = 64
SAMPLED_ACTIONS = 64


class Entries:
    def __init__(self, program: "Program") -> None:
        self._program = program
        self._layout = program.action_layout

    def carried_out(self, offsets: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Return an allowed action for each state, which is the one that was asked for if that is allowed."""
        is_allowed = self._program.are_allowed
        actions = asked.copy()
        refused = np.flatnonzero(~is_allowed(asked, offsets))
        if not len(refused):
            return actions

        actions[refused] = self._fallbacks_in(offsets[refused])
        for entry in np.flatnonzero((actions != asked).any(axis=0)):
            rows = refused[actions[refused, entry] != asked[refused, entry]]
            trials = actions[rows]
            trials[:, entry] = asked[rows, entry]
            taken = rows[is_allowed(trials, offsets[rows])]
            actions[taken, entry] = asked[taken, entry]
        return actions

    def _fallbacks_in(self, offsets: np.ndarray) -> np.ndarray:
        fallbacks = np.empty((len(offsets), self._layout.width), np.int64)
        left = np.arange(len(offsets))
        for candidates in self._candidates():
            masks = self._program.masks_among(candidates, offsets[left])
            fallbacks[left] = candidates[masks.argmax(axis=1)]
            left = left[~masks.any(axis=1)]
            if not len(left):
                return fallbacks
        states = self._program.state_layout
        raise ValueError(
            f"{self._program.name}: no allowed action was found to fall back on. Let is_allowed accept the action with "
            "all entries at their lowest, and let step do whatever work is compulsory\n"
            f"  state: {states.describe(offsets[left[0]].astype(np.int64) + states.low)}"
        )

    def _candidates(self) -> Iterator[np.ndarray]:
        """Yield the lowest action, the highest, those with the fewest entries raised, and last any that are listed."""
        layout = self._layout
        yield layout.low[None]
        yield (layout.low + layout.sizes - 1)[None]
        raised = islice(chain.from_iterable(map(self._with_raised, range(1, layout.width + 1))), MOST_FALLBACKS)
        while some := list(islice(raised, FALLBACKS_AT_ONCE)):
            yield np.array(some)
        if self._program.lists_actions:
            yield self._program.actions

    def _with_raised(self, count: int) -> Iterator[np.ndarray]:
        layout = self._layout
        for entries in combinations(np.flatnonzero(layout.sizes > 1).tolist(), count):
            for offsets in product(*(range(1, layout.sizes[entry]) for entry in entries)):
                action = layout.low.copy()
                action[list(entries)] += offsets
                yield action

    @cached_property
    def sample(self) -> np.ndarray:
        """Return the lowest action, and then seeded ones with ever more entries raised, for walks and checks."""
        layout = self._layout
        generator = np.random.default_rng(0)
        shares = np.append(0, np.geomspace(1 / layout.width, 1, SAMPLED_ACTIONS - 1))
        is_drawn = generator.random((SAMPLED_ACTIONS, layout.width)) < shares[:, None]
        return layout.low + is_drawn * generator.integers(np.minimum(layout.sizes - 1, 1), layout.sizes, is_drawn.shape)

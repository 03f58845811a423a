"""A step model's listed outcomes as a finite model, which the solvers in `finite` take as it is."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from maint_envs.display.progress import Progress
from maint_envs.errors import TooLargeError
from maint_envs.finite.factors import Buffer, Factors, substitutes
from maint_envs.finite.instant_cycles import states_in_instant_cycles
from maint_envs.finite.model import FiniteModel
from maint_envs.step_models.outcomes import NOT_ALLOWED
from maint_envs.step_models.program import Program
from maint_envs.step_models.search import Listing, list_outcomes
from maint_envs.step_models.state_index import StateIndex

KEPT_REFUSALS = 32

_in_use: "WeakValueDictionary[tuple[type, str], ListedModel]" = WeakValueDictionary()
_refusals: OrderedDict[tuple[type, str], str] = OrderedDict()


class ListedModel(FiniteModel):
    """The states of a step model that can be reached, numbered in the order of their declared ranges."""

    source: Any
    """A copy of the step model that keeps no listing, so that this one is freed as soon as it is not needed."""
    states: Any

    def check(self) -> None:
        """Its outcomes are checked as they are listed."""

    @property
    def name(self) -> str:
        return self.source.name

    @cached_property
    def fingerprint(self) -> str:
        return self.source.fingerprint

    @property
    def _program(self) -> Program:
        return self.source._program

    @property
    def index(self) -> StateIndex:
        return self.states

    @cached_property
    def _listed(self) -> tuple[Factors, np.record]:
        """It is only worked out here for a model that was pickled, and so lost its tables."""
        listing = list_outcomes(self._program, Progress(None))
        return _factors_of(listing, self._program), listing.tally

    @cached_property
    def factors(self) -> Factors:
        return self._listed[0]

    @property
    def tally(self) -> np.record:
        return self._listed[1]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (len(self.index),)

    @cached_property
    def action_names(self) -> Sequence[str]:
        return self.source.action_names

    @property
    def n_actions(self) -> int:
        return len(self.action_names)

    def box_observations(self, coordinates: np.ndarray) -> np.ndarray:
        return self.source._definition.box_form.observations_of(self.index.rows(coordinates[:, 0]))

    def locate(self, boxes: np.ndarray) -> np.ndarray:
        rows = self.source._definition.box_form.rows_of(boxes.reshape(-1, boxes.shape[-1]))
        return self.index.numbers(rows).reshape(*boxes.shape[:-1], 1)

    def condition_name(self, condition: int) -> str:
        return self.index.layout.describe(self.index.rows(np.array([condition]))[0])


def listed_model(source: Any, progress: Progress) -> ListedModel:
    """Equal models share one for as long as any of them is in use."""
    key = (type(source), source.fingerprint)
    if key in _refusals:
        raise TooLargeError(_refusals[key])
    listed = _in_use.get(key)
    if listed is not None:
        return listed

    try:
        listing = list_outcomes(source._program, progress)
    except TooLargeError as refusal:
        _refusals[key] = str(refusal)
        if len(_refusals) > KEPT_REFUSALS:
            _refusals.popitem(last=False)
        raise TooLargeError(str(refusal)) from None  # without the frames that hold the search's arrays
    listed = ListedModel(source=source, states=listing.states, observation=source.observation)
    vars(listed)["_listed"] = _factors_of(listing, source._program), listing.tally
    _in_use[key] = listed
    return listed


def _factors_of(listing: Listing, program: Program) -> Factors:
    """The factors have one buffer of a single level, whose mode is the action."""
    allowed = listing.distribution != NOT_ALLOWED
    _refuse_instant_cycles(listing, allowed, program)
    effective = substitutes(allowed).astype(np.int32)

    def by_mode(by_pair: np.ndarray) -> np.ndarray:
        return np.take_along_axis(by_pair, effective, axis=1).T[:, None]

    states, actions = allowed.shape
    factors = Factors(
        buffers=[Buffer(np.broadcast_to(np.int8(0), (actions, 1, states)), {"total": by_mode(listing.cost)})],
        modes=np.arange(actions)[:, None],
        effective=effective,
        rows=listing.transitions,
        row=by_mode(listing.distribution),
        duration=by_mode(listing.duration),
        start=(int(listing.states.numbers(program.start[None])[0]), 0),
    )
    if listing.tally.has_random_durations and not listing.tally.interest_rate:
        return replace(factors, for_discount=lru_cache(maxsize=1)(partial(_discounted_factors, program)))
    return factors


def _discounted_factors(program: Program, discount: float) -> Factors:
    return _factors_of(list_outcomes(program, Progress(None), discount), program)


def _refuse_instant_cycles(listing: Listing, allowed: np.ndarray, program: Program) -> None:
    states, actions = np.nonzero(allowed & (listing.duration == 0))
    trapped = states_in_instant_cycles(states, listing.transitions[listing.distribution[states, actions]])
    if len(trapped):
        state = listing.states.layout.describe(listing.states.rows(trapped[:1])[0])
        raise ValueError(
            f"{program.definition.name}: steps of zero duration form a cycle, in which time would stand still\n"
            f"  state: {state}"
        )

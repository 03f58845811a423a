"""A step model, ready to run: its spaces, its actions and its first state, and its loops with all their arguments."""

import inspect
import threading
import time
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from maint_envs.core.compiling import without_allocation
from maint_envs.core.sampling import RESTART, addresses_of
from maint_envs.errors import TooLargeError
from maint_envs.mdp.table import substitutes
from maint_envs.steps import loops, runner
from maint_envs.steps.actions import ever_allowed
from maint_envs.steps.entries import Entries
from maint_envs.steps.layout import STRIDE, Layout, Parts
from maint_envs.steps.numbering import BoxForm
from maint_envs.steps.outcomes import NOT_ALLOWED
from maint_envs.steps.references import RandomnessWatch, References, own_classes
from maint_envs.steps.runner import NO_TABLE, Check, Compiled, Runner, extreme_states, spread
from maint_envs.steps.tape import ACCELERATED
from maint_envs.steps.workspace import Workspace, no_result

if TYPE_CHECKING:
    from maint_envs.steps.model import StepModel

# Walks through a model's states, in which rare outcomes are common. They soon find states that lie far off.


NO_POOL = np.zeros((0, 0))


def walk(
    advance: Callable[..., int], offsets: np.ndarray, action_count: int, observation_size: int, from_start: bool
) -> Iterator[np.ndarray]:
    """Step `offsets` in place without end, and give each round's costs and durations.

    Half of the copies act at random, and half keep to one action, under which wear can pile up.
    """
    generator = np.random.default_rng(0)
    copies = len(offsets)
    observations = np.zeros((copies, observation_size), np.float32)
    addresses = addresses_of(generator)
    if from_start:
        advance(*addresses, NO_POOL, offsets, np.full(copies, float(RESTART)), observations, np.zeros((2, copies)))
    actions = np.linspace(0, action_count - 1, copies).round()[::-1].copy()
    while True:
        actions[: copies // 2] = generator.integers(action_count, size=copies // 2)
        outcome = np.zeros((2, copies))
        advance(*addresses, NO_POOL, offsets, actions, observations, outcome)
        yield outcome


# The program


STEPPING_SECONDS = 0.2  # in plain Python, after which an environment is compiled
STEPS_BETWEEN_PLAIN_REVIEWS = 100
STEPS_TO_FIRST_CHECK = 10_000
CHECKED_STATES = 256  # beside the extreme ones
WALK_COPIES = 32
WALK_ROUNDS = 2000
WALK_ENTRIES = 4_000_000
WALK_SECONDS = 0.5
STARTS_TRIED = 8
MOST_TABULATED_MASKS = 2**20


class Program:
    """Runs a step model. Making one checks the spaces and the first state.

    Attributes:
        model: the user's own object.
        state_layout, action_layout, box_form: how states, actions and observations are laid out.
        has_masks, start_draws: whether the model has an `is_allowed`, and a `start` that takes `draw`.
        start: the first state or, if `start` draws, the lowest one.
    """

    def __init__(self, model: "StepModel") -> None:
        self.model = model
        self.name: str = model.name
        try:
            self.state_layout = Layout("state", model.state_space())
            self.action_layout = Layout("action", model.action_space())
        except TooLargeError as error:
            raise TooLargeError(f"{self.name}: {error}") from None
        except (ValueError, AssertionError) as error:  # Gymnasium asserts that a space is not empty
            raise ValueError(f"{self.name}: {error}") from error
        self.box_form = BoxForm(self.state_layout)
        self.has_masks = any("is_allowed" in vars(each) for each in own_classes(type(model)))
        self.start_draws = _takes_draw(model.start)
        self.start = self.state_layout.low if self.start_draws else self._fixed_start()
        self._of_this_thread = threading.local()
        self._steps = 0
        self._steps_to_review: float = 0
        self._masks_to_check = 0
        self._is_retired = False

    def _fixed_start(self) -> np.ndarray:
        rows = np.tile(self.state_layout.low, (STARTS_TRIED, 1))
        advice = "must not be random, unless it is start(self, state, draw) and takes its draws from that"
        watch = RandomnessWatch(References(self.model, ["start"]))
        try:
            with watch.watching(f"it {advice}"):
                for row in rows:
                    no_result(self.model.start(Parts(self.state_layout, row)))  # type: ignore[func-returns-value]
        except (Exception, SystemExit) as error:
            raise ValueError(f"{self.name}.start: {error}") from error
        if (rows != rows[0]).any():
            raise ValueError(f"{self.name}.start: it {advice}")
        outside = self.state_layout.first_outside(rows[0])
        if outside:
            raise ValueError(f"{self.name}.start: the first state lies outside its declared space: {outside}")
        return rows[0]

    @cached_property
    def runner(self) -> Runner:
        methods = ["step", *["is_allowed"] * self.has_masks, *["start"] * self.start_draws]
        return Runner(self.model, self.state_layout, self.action_layout, methods)

    def new_workspace(self) -> Workspace:
        space = self.runner.new_workspace()
        space.work.has_masks = self.has_masks
        space.work.start_draws = self.start_draws
        space.work.start[: len(self.start)] = self.start.tolist()
        return space

    @property
    def workspace(self) -> Workspace:
        try:
            return self._of_this_thread.workspace
        except AttributeError:
            self._of_this_thread.workspace = self.new_workspace()
            return self._of_this_thread.workspace

    # Actions and masks

    @cached_property
    def _actions_or_refusal(self) -> np.ndarray | str:
        masks_among = self.masks_among if self.has_masks else None
        try:
            actions = ever_allowed(self.model, self.state_layout, self.action_layout, masks_among)
        except TooLargeError as refusal:
            return str(refusal)
        if not len(actions):
            raise self._without_an_action(self.start)
        return actions

    @cached_property
    def lists_actions(self) -> bool:
        """Return whether the actions are few enough."""
        return not isinstance(self._actions_or_refusal, str)

    @cached_property
    def actions(self) -> np.ndarray:
        """Return a row for each Discrete action, or raise TooLargeError."""
        if isinstance(self._actions_or_refusal, str):
            raise TooLargeError(self._actions_or_refusal)
        return self._actions_or_refusal

    @cached_property
    def entries(self) -> Entries:
        return Entries(self)

    @cached_property
    def tried_actions(self) -> np.ndarray:
        """Return those that `advance` takes by their numbers: all, or some if they are too many."""
        return self.actions if self.lists_actions else self.entries.sample

    def nearest_numbers(self, entries: np.ndarray) -> np.ndarray:
        """Return the number of each action, or of a neighbour if the environment has no such action."""
        keys = self.action_layout.keys_of(self.actions)[:, 0]  # in rising order, and each is one word
        return np.searchsorted(keys, self.action_layout.keys_of(entries)[:, 0]).clip(max=len(keys) - 1)

    def masks(self, offsets: np.ndarray) -> np.ndarray:
        """Return [state, action], for states that are given as a sampler keeps them."""
        compiled = self.runner.compiled()
        if compiled is not None and compiled.masks is not None:
            masks = np.empty((len(offsets), compiled.masks.shape[1]), bool)
            if _look_up_masks(compiled.masks, self.state_layout.ranges, offsets, masks):
                return masks
        masks = self.masks_among(self.actions, offsets)
        if not masks.any(axis=1).all():
            stuck = offsets[masks.any(axis=1).argmin()].astype(np.int64)
            raise self._without_an_action(stuck + self.state_layout.low)
        return masks

    def masks_among(self, actions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return self._masks(actions, offsets, is_paired=False)

    def are_allowed(self, actions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return whether each action is allowed in the state of its own row."""
        return self._masks(actions, offsets, is_paired=True)[:, 0]

    def _masks(self, actions: np.ndarray, offsets: np.ndarray, is_paired: bool) -> np.ndarray:
        offsets = np.ascontiguousarray(offsets, float)
        masks = np.ones((len(offsets), 1 if is_paired else len(actions)), bool)
        if not (self.has_masks and masks.size):
            return masks
        self.runner.expect(masks.size, runner.PLAIN_SECONDS)
        if self.runner.compiled() is not None:
            self._masks_to_check -= masks.size
            if self._masks_to_check < 0:
                self._masks_to_check = self.runner.calls + masks.size + STEPS_TO_FIRST_CHECK
                Check(self.runner, self.workspace, self.state_layout, actions).masks_agree(_extremes_of(offsets))
        self.runner.run(loops.write_masks, self.workspace, masks.size, actions, offsets, masks, is_paired)
        return masks

    def _tabulate_masks(self, compiled: Compiled) -> None:
        """Do so by declared state, where those are few. Looking a row up is faster than working it out."""
        states = self.state_layout
        is_small = self.lists_actions and states.count * len(self.actions) <= MOST_TABULATED_MASKS
        if not (self.has_masks and is_small) or "is_allowed" in compiled.translation.has_gaps:
            return
        try:
            masks = self.masks_among(self.actions, states.numbered_rows(np.arange(states.count)) - states.low)
        except ValueError:  # if that state is ever reached, the mistake is reported then
            return
        compiled.masks = masks
        compiled.effective = np.where(masks.any(axis=1, keepdims=True), substitutes(masks), NOT_ALLOWED).astype(
            np.int16
        )

    def _without_an_action(self, row: np.ndarray) -> ValueError:
        return ValueError(f"{self.name}: {loops.NO_ALLOWED_ACTION}\n  state: {self.state_layout.describe(row)}")

    # Steps

    def advance(
        self,
        mode: int,
        rng_function: int,
        rng_state: int,
        pool: np.ndarray,
        offsets: np.ndarray,
        chosen: np.ndarray,
        observations: np.ndarray,
        outcome: np.ndarray,
        actions: np.ndarray | None = None,
    ) -> int:
        """Step the copies. With the tape's mode bound, this is the function of a `Sampler`.

        Where actions are not listed, `chosen` may number allowed `actions` in place of the `tried_actions`.
        """
        count = len(chosen)
        if actions is None and not self.lists_actions:
            copies = np.flatnonzero(chosen >= 0)
            asked = self.tried_actions[chosen[copies].astype(int)]
            chosen, actions = as_numbered(chosen, self.entries.carried_out(offsets[copies], asked))
        self._steps += count
        if self._steps > self._steps_to_review:
            self._review(offsets[chosen >= 0], count)
        compiled = self.runner.compiled()
        if compiled is None or not compiled.is_checked_for_stepping:
            self._steps_to_review = min(self._steps_to_review, self._steps + STEPS_BETWEEN_PLAIN_REVIEWS)
        self.runner.run(
            loops.advance,
            self.workspace,
            count,
            self.actions if actions is None else actions,
            NO_TABLE if compiled is None else compiled.effective,
            self.box_form.columns,
            mode,
            rng_function,
            rng_state,
            offsets,
            chosen,
            observations,
            outcome,
        )
        return count

    def retire(self) -> None:
        """Refuse any further step, since the model no longer fits the environments that were made for it."""
        self._is_retired = True
        self._steps_to_review = 0

    def _review(self, offsets: np.ndarray, count: int) -> None:
        """Compile if it is time to. Check the machine code on a walk, and on the present states as the steps double."""
        if self._is_retired:
            raise ValueError(f"the states, actions or start of {self.name} have changed; make the environment again")
        self._steps_to_review = self._steps + STEPS_BETWEEN_PLAIN_REVIEWS
        self.runner.expect(count, STEPPING_SECONDS)
        compiled = self.runner.compiled()
        if compiled is None:
            return
        self._steps_to_review = np.inf
        try:
            if not compiled.is_checked_for_stepping:
                compiled.is_checked_for_stepping = True
                self._tabulate_masks(compiled)
                offsets = np.concatenate([self._walked_states(), offsets])
            if len(offsets):
                self.check(_extremes_of(offsets), offsets[spread(len(offsets), CHECKED_STATES)])
        finally:
            self._steps_to_review = 2 * self._steps + STEPS_TO_FIRST_CHECK

    def _walked_states(self) -> np.ndarray:
        offsets = np.zeros((WALK_COPIES, self.state_layout.width))
        rounds = min(WALK_ROUNDS, WALK_ENTRIES // offsets.size)
        deadline = time.perf_counter() + WALK_SECONDS
        walked = []
        for _ in islice(self.walk(offsets, from_start=True), rounds):
            walked.append(offsets.copy())
            if time.perf_counter() > deadline:
                break
        return np.concatenate(walked)

    def walk(self, offsets: np.ndarray, from_start: bool) -> Iterator[np.ndarray]:
        return walk(
            partial(self.advance, ACCELERATED), offsets, len(self.tried_actions), self.box_form.size, from_start
        )

    def check(self, extreme: np.ndarray, others: np.ndarray) -> bool:
        """Return whether machine code and plain Python agree in these states, which are given as offsets."""
        actions = self.tried_actions
        if not self.lists_actions:  # each state must have one that is allowed
            states = np.concatenate([extreme, others])
            actions = self.entries.carried_out(states, np.resize(actions, (len(states), actions.shape[1])))
        return Check(self.runner, self.workspace, self.state_layout, actions).steps_agree(extreme, others)


def as_numbered(chosen: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `chosen` and `actions` for `advance`, from an action for each copy that is stepped."""
    numbers = np.where(chosen >= 0, np.cumsum(chosen >= 0), chosen)
    return numbers, np.vstack([np.zeros(actions.shape[1], np.int64), actions])  # a restart reads row 0


def _takes_draw(start: Callable[..., None]) -> bool:
    try:
        inspect.signature(start).bind(None)
    except TypeError:
        return True
    return "draw" in inspect.signature(start).parameters


def _extremes_of(offsets: np.ndarray) -> np.ndarray:
    count, width = offsets.shape
    return offsets[extreme_states(count, width, lambda entry: offsets[:, entry])]


@without_allocation
def _look_up_masks(table: np.ndarray, ranges: np.ndarray, offsets: np.ndarray, masks: np.ndarray) -> bool:
    """Return whether each state has an allowed action."""
    all_have_one = True
    for row in range(len(offsets)):
        number = 0
        for entry in range(ranges.shape[1]):
            number += int(offsets[row, entry]) * ranges[STRIDE, entry]
        has_one = False
        for action in range(table.shape[1]):
            masks[row, action] = table[number, action]
            has_one |= table[number, action]
        all_have_one &= has_one
    return all_have_one

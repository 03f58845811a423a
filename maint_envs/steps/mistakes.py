"""A mistake in a user's method, in words: with the state, the action, the draws and the line."""

import linecache
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from maint_envs.errors import TooLargeError
from maint_envs.origins import is_users_module
from maint_envs.sampling.draws import addresses_of
from maint_envs.steps.draw import Draw
from maint_envs.steps.layout import Layout
from maint_envs.steps.loops import METHODS, NO_ALLOWED_ACTION, NOTHING, OUTSIDE_THE_SPACE, START, STEP
from maint_envs.steps.parts import Parts
from maint_envs.steps.tape import MAX_LISTED_DRAWS, SAMPLING, Tape
from maint_envs.steps.workspace import Workspace

SHOWN_DRAWS = 12


class _LogIsFull(BaseException):
    """It ends the replay of a step with very many draws. A user's `except Exception` lets it pass."""


class _LoggedDraw:
    def __init__(self, tape: Tape) -> None:
        self._draw = Draw(tape)
        self.log: list[str] = []

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._draw, name)

        def logged(*arguments: Any, **keywords: Any) -> Any:
            if len(self.log) == MAX_LISTED_DRAWS:
                raise _LogIsFull
            shown = ", ".join(str(np.asarray(each, object).tolist()) for each in (*arguments, *keywords.values()))
            self.log.append(f"{name}({shown})")
            outcome = method(*arguments, **keywords)
            self.log[-1] += f" gave {outcome}"
            return outcome

        return logged

    def __str__(self) -> str:
        if len(self.log) <= SHOWN_DRAWS:
            return ", ".join(self.log) or "none"
        half = SHOWN_DRAWS // 2
        return ", ".join([*self.log[:half], f"{len(self.log) - SHOWN_DRAWS:,} more", *self.log[-half:]])


def explained(
    error: BaseException, model: Any, states: Layout, actions: Layout, space: Workspace, action_rows: np.ndarray
) -> ValueError:
    """Return the error to raise in place of one that came out of a loop over these actions."""
    method = space.work.running
    before = np.array(space.work.before[: states.width])
    action = action_rows[space.work.action]
    lines = []
    if method != START:
        lines.append(f"state: {states.describe(before)}")
        if str(error) != NO_ALLOWED_ACTION:
            lines.append(f"action: {actions.describe(action)}")

    cause = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    if isinstance(error, IndexError):
        cause = f"an index is out of range ({error})"
    if cause == OUTSIDE_THE_SPACE:
        cause += f": {states.first_outside(space.state_row)}"
    if method == STEP:
        lines += _replay(space.tape, model.step, states, before, Parts(actions, action.copy()))
    if method == START:
        lines += _replay(space.tape, model.start, states, before)

    where = model.name if method == NOTHING else f"{model.name}.{METHODS[method]}"
    error_class = TooLargeError if isinstance(error, TooLargeError) else ValueError
    return error_class("\n  ".join([f"{where}: {cause}", *lines, *_line_of(error, type(model).__module__)]))


def _replay(tape: Tape, method: Callable[..., Any], states: Layout, row: np.ndarray, *action: Parts) -> list[str]:
    """Make the call again with the same draws, and return in words what it did."""
    generator = np.random.default_rng(0)  # for any draws beyond those that were made
    tape.mode = SAMPLING
    tape.rng_function, tape.rng_state = addresses_of(generator)
    tape.replayed = tape.draws
    tape.draws = 0
    draw = _LoggedDraw(tape)
    try:
        result = method(Parts(states, row), *action, draw)
    except _LogIsFull:
        return [f"draws: {draw}, and so on"]
    except (Exception, SystemExit):
        return [f"draws: {draw}"]
    return [f"draws: {draw}", f"next state: {states.describe(row)}", f"returned: {result}"]


def _line_of(error: BaseException, models_module: str) -> list[str]:
    """Return the innermost line of the user's own that the error passed through."""
    for frame, line_number in reversed(list(traceback.walk_tb(error.__traceback__))):
        module = frame.f_globals.get("__name__")
        if module and (module == models_module or is_users_module(module)):
            file = frame.f_code.co_filename
            return [f"{file}, line {line_number}: {linecache.getline(file, line_number).strip()}".removesuffix(": ")]
    return []

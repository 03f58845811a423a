"""A mistake in a user's function, in words. The call is replayed in plain Python, which can tell the line."""

import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from maint_envs.errors import TooLargeError
from maint_envs.sampling.draws import addresses_of
from maint_envs.step_models.definition import Definition
from maint_envs.step_models.draw import Draw
from maint_envs.step_models.loops import IS_ALLOWED, NO_ALLOWED_ACTION, OUTSIDE_THE_SPACE, STEP, Workspace
from maint_envs.step_models.parts import Parts
from maint_envs.step_models.tape import MAX_LISTED_DRAWS, SAMPLING, set_mode

SHOWN_DRAWS = 12


class _OutOfTape(BaseException):
    """The tape keeps only the first draws of a step."""


class _LoggedDraw:
    def __init__(self, tape: Any) -> None:
        self._draw = Draw(tape)
        self.log: list[str] = []

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._draw, name)

        def logged(*arguments: Any, **keywords: Any) -> Any:
            if len(self.log) == MAX_LISTED_DRAWS:
                raise _OutOfTape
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


def explained(error: Exception, definition: Definition, work: Workspace, actions: np.ndarray) -> ValueError:
    """The error to raise in place of one that came out of a loop over these actions."""
    rows = work.rows
    before = np.array(rows.before)
    action = actions[rows.chosen]
    lines = [f"state: {definition.states.describe(before)}"]
    if str(error) != NO_ALLOWED_ACTION:
        lines.append(f"action: {definition.actions.describe(action)}")

    where = definition.name
    if rows.running in (STEP, IS_ALLOWED):
        where += ".step" if rows.running == STEP else ".is_allowed"
        error, details = _replay(error, definition, work, Parts(definition.actions, action.copy()))
        lines += details

    error_class = TooLargeError if isinstance(error, TooLargeError) else ValueError
    cause = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    if isinstance(error, IndexError):
        cause = f"an index is out of range ({error})"
    return error_class("\n  ".join([f"{where}: {cause}", *lines, *_line_of(error, definition)]))


def _replay(error: Exception, definition: Definition, work: Workspace, action: Parts) -> tuple[Exception, list[str]]:
    """The error as plain Python raises it, if it does, and what else the call did."""
    next_state = np.array(work.rows.before)
    state = Parts(definition.states, next_state)
    if work.rows.running == IS_ALLOWED:
        try:
            definition.model.is_allowed(state, action)
        except Exception as in_python:
            return in_python, []
        return error, []

    tape = work.tape
    draws_made = min(tape.draws, MAX_LISTED_DRAWS)
    generator = np.random.default_rng(0)  # for any draws beyond those that were made
    set_mode(tape, SAMPLING, *addresses_of(generator))
    tape.replayed = draws_made
    draw = _LoggedDraw(tape)
    try:
        result = definition.model.step(state, action, draw)
    except _OutOfTape:
        return error, [f"draws: {draw}, and so on"]
    except Exception as in_python:
        return in_python, [f"draws: {draw}"]

    if str(error) == OUTSIDE_THE_SPACE:
        error = ValueError(f"{error}: {definition.states.first_outside(np.array(work.rows.state))}")
    return error, [f"draws: {draw}", f"next state: {definition.states.describe(next_state)}", f"returned: {result}"]


def _line_of(error: Exception, definition: Definition) -> list[str]:
    """The innermost line of the user's own that the error passed through."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename in definition.code.of_each_step.files:
            return [f"{frame.filename}, line {frame.lineno}: {frame.line}".removesuffix(": ")]
    return []

"""The memory that the loops work on, and the call of a model's methods on it in plain Python."""

import linecache
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from maint_envs.core.sampling import addresses_of
from maint_envs.core.user_code import is_users_module
from maint_envs.errors import TooLargeError
from maint_envs.steps.compiler.runtime import STATE
from maint_envs.steps.layout import Layout, Parts
from maint_envs.steps.loops import METHODS, NO_ALLOWED_ACTION, NOTHING, OUTSIDE_THE_SPACE, START, STEP, WORK
from maint_envs.steps.references import DIFFERS, RandomnessWatch
from maint_envs.steps.tape import MAX_LISTED_DRAWS, SAMPLING, TAPE, Draw, Tape

if TYPE_CHECKING:
    from maint_envs.steps.model import StepModel

Result = tuple[float, float]


def new_record(dtype: np.dtype) -> np.void:
    """Return one whose single numbers are 0. Its arrays take memory only as they are written."""
    record = np.empty(1, dtype)[0]
    for name in dtype.names or ():
        if not dtype[name].shape:
            record[name] = 0
    return record


def in_python(argument: Any) -> Any:
    """Return a view of an array or a record whose items are Python's own numbers, and so quick to work with."""
    if isinstance(argument, np.ndarray):
        return argument.data
    if isinstance(argument, np.void):
        return _structure_of(argument.dtype).from_buffer(argument.base)
    if isinstance(argument, tuple):
        return type(argument)(*map(in_python, argument))
    return argument


@cache
def _structure_of(dtype: np.dtype) -> Any:
    return np.ctypeslib.as_ctypes_type(dtype)


class Workspace:
    """Serves one thread. Compiled code and plain Python share `work` and `tape`, and each has its own memory.

    Attributes:
        work, tape: as plain Python sees them.
        for_python: the first four arguments of a loop in plain Python.
        for_machine_code: the same for a compiled loop, on the machine code of `loaded`.
        state_row: the state as plain Python has left it.
    """

    def __init__(self, model: "StepModel", states: Layout, actions: Layout, watch: RandomnessWatch) -> None:
        self._records = new_record(WORK), new_record(TAPE)
        self.work, self.tape = map(in_python, self._records)
        self.work.running = NOTHING
        memory = np.zeros(STATE + states.width + actions.width, np.int64)
        self._rows = memory[STATE:]
        self.state_row = self._rows[: states.width]
        self.for_python = [self.work], [self.tape], memory.data, states.ranges.data
        self.for_machine_code: tuple[Any, ...] = ()
        self.loaded: object = None
        self._ranges = states.ranges
        self._watch = watch

        state = Parts(states, self.state_row)
        action = Parts(actions, self._rows[states.width :])
        draw = self._draw = Draw(self.tape)
        self.work.methods = [
            partial(self._watched, lambda: cost_and_duration(model.step(state, action, draw))),
            partial(self._watched, lambda: _allowance(model.is_allowed(state, action))),
            partial(self._watched, lambda: no_result(cast(Callable[..., object], model.start)(state, draw))),
        ]

    def load(self, source: object, address: int, memory: np.ndarray) -> None:
        self.loaded = source
        self.work.address = address
        self._draw._compile_long_draws(self._records[1])
        self.for_machine_code = *(record.base for record in self._records), memory, self._ranges

    def _watched(self, call: Callable[[], Result]) -> Result:
        """Return the result of the call, which is now and then made twice with the same draws."""
        if not self._watch.is_due():
            return call()
        tape = self.tape
        before = self._rows.copy()
        draws_before = tape.draws
        with self._watch.watching() if self._watch.is_suspect else nullcontext():
            result = call()
        first = repr(result), self.state_row.tobytes(), tape.draws  # as text, so that NaN equals itself

        self._rows[:] = before
        replayed = tape.replayed
        tape.replayed = tape.draws
        tape.draws = draws_before
        second = repr(call()), self.state_row.tobytes(), tape.draws
        tape.replayed = replayed
        if first != second:
            raise ValueError(DIFFERS)
        return result


def cost_and_duration(result: Any) -> Result:
    """Return them from what a step returns."""
    if type(result) is float:
        return result, 1.0
    numbers = result if isinstance(result, tuple) else (result, 1.0)
    if len(numbers) != 2 or not all(isinstance(number, Real | np.bool_) for number in numbers):
        raise ValueError(f"step must return the cost, or the cost and the duration, and not {result!r}")
    return float(numbers[0]), float(numbers[1])


def _allowance(answer: Any) -> Result:
    if type(answer) is not bool and (answer is None or np.ndim(answer)):
        raise ValueError(f"is_allowed must return True or False, not {answer!r}")
    return float(bool(answer)), 1.0


def no_result(result: object) -> Result:
    if result is not None and not isinstance(result, Parts):
        raise ValueError(f"start must set the state in place, and not return {result!r}")
    return 0.0, 0.0


# A mistake in a user's method, in words: with the state, the action, the draws and the line.


SHOWN_DRAWS = 12


class _LogIsFull(BaseException):
    """Ends the replay of a step with very many draws. A user's `except Exception` lets it pass."""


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
    error: BaseException, model: "StepModel", states: Layout, actions: Layout, space: Workspace, action_rows: np.ndarray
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

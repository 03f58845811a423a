"""The memory that the loops work on, and the call of a model's methods on it in plain Python."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from maint_envs.steps.compiler.runtime import STATE
from maint_envs.steps.draw import Draw
from maint_envs.steps.layout import Layout
from maint_envs.steps.loops import NOTHING, WORK
from maint_envs.steps.parts import Parts
from maint_envs.steps.randomness import DIFFERS, RandomnessWatch
from maint_envs.steps.tape import TAPE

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
    """It serves one thread. Compiled code and plain Python share `work` and `tape`, and each has its own memory.

    Attributes:
        work, tape: as plain Python sees them.
        for_python: the first four arguments of a loop in plain Python.
        for_machine_code: the same for a compiled loop, on the machine code of `loaded`.
        state_row: the state as plain Python has left it.
    """

    def __init__(self, model: Any, states: Layout, actions: Layout, watch: RandomnessWatch) -> None:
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
            partial(self._watched, lambda: no_result(model.start(state, draw))),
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

"""The two ways to run a step model's loops: compiled, and as plain Python. Both have the same few methods."""

import linecache
import re
import warnings
from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import types

from maint_envs.step_models.definition import Definition
from maint_envs.step_models.draw import DRAW_METHODS, Draw
from maint_envs.step_models.loops import Loops, Workspace, make_loops
from maint_envs.step_models.parts import Parts
from maint_envs.step_models.python_semantics import CUTS_FRACTION, WHOLE_POWER
from maint_envs.step_models.randomness import RandomnessWatch
from maint_envs.step_models.tape import MAX_LISTED_DRAWS, new_tape
from maint_envs.step_models.translation import Translation, data_for_self, tuple_class

KEPT_TRANSLATIONS = 32
_translations: OrderedDict[tuple, tuple[Translation, Loops]] = OrderedDict()


class NotCompiled(Exception):
    """Its text says where and why. `is_random` is for code that would draw from Numba's own generators."""

    def __init__(self, reason: str, is_random: bool = False) -> None:
        super().__init__(reason)
        self.is_random = is_random


class PlainRunner:
    """Slow, but it takes any Python, and a debugger can stop in it."""

    is_compiled = False

    def __init__(self, definition: Definition, uses_numbas_generator: bool = False) -> None:
        self._definition = definition
        self._watch = RandomnessWatch(definition.code, uses_numbas_generator)
        self.model = definition.model
        self.loops = make_loops(self._step, self._is_allowed, _widths(definition), compiled=False)

    def new_workspace(self) -> Workspace:
        states = self._definition.states
        actions = self._definition.actions
        rows = SimpleNamespace(
            state=states.low.copy(),
            before=states.low.copy(),
            action=actions.low.copy(),
            chosen=0,
            running=0,
        )
        tape = new_tape()
        return Workspace(Parts(states, rows.state), Parts(actions, rows.action), Draw(tape), rows, tape)

    def watching(self) -> AbstractContextManager[None]:
        return self._watch.watching()

    def _is_allowed(self, model: Any, state: Parts, action: Parts) -> bool:
        def run() -> bool:
            answer = model.is_allowed(state, action)
            if answer is None or np.ndim(answer):
                raise ValueError(f"is_allowed must return True or False, not {answer!r}")
            return bool(answer)

        return self._watch.call(run, lambda _: run())

    def _step(self, model: Any, state: Parts, action: Parts, draw: Draw) -> Any:
        state_before = state._row.copy()
        action_before = action._row.copy()
        tape = draw._tape

        def run() -> Any:
            return model.step(state, action, draw), state._row.tolist(), tape.draws

        def run_again(first_result: Any) -> Any:
            if tape.draws > MAX_LISTED_DRAWS:  # the tape has not kept them all
                return first_result
            state._row[:] = state_before
            action._row[:] = action_before
            replayed = tape.replayed
            tape.replayed = tape.draws
            tape.draws = 0
            result = run()
            tape.replayed = replayed
            return result

        result, _, _ = self._watch.call(run, run_again)
        return result


class CompiledRunner:
    """Making one compiles the user's functions, or raises NotCompiled. Each loop is compiled on its first call."""

    is_compiled = True

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        data = data_for_self(definition.model, definition.code)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            translation, self.loops = self._translate(tuple(data))
            self.model = translation.self_class(data.values())
            work = self.new_workspace()
            self.step = self._compile(translation, "step", (self.model, work.state, work.action, work.draw))
            self.is_allowed = _allows_all()
            if definition.has_masks:
                self.is_allowed = self._compile(translation, "is_allowed", (self.model, work.state, work.action))

    def _translate(self, fields: tuple[str, ...]) -> tuple[Translation, Loops]:
        """Models that differ only in the values of their parameters share their compiled code."""
        definition = self._definition
        key = (definition.code.digest, tuple(sorted(definition.code.of_each_step.files)), fields, _widths(definition))
        if key not in _translations:
            translation = Translation(definition.code, fields)
            step = translation.compiled(self._method("step"))
            is_allowed = translation.compiled(self._method("is_allowed")) if definition.has_masks else _allows_all()
            _translations[key] = translation, make_loops(step, is_allowed, _widths(definition), compiled=True)
            if len(_translations) > KEPT_TRANSLATIONS:
                _translations.popitem(last=False)
        return _translations[key]

    def _method(self, name: str) -> FunctionType:
        method = self._definition.code.members[name]
        if not isinstance(method, FunctionType):
            raise NotCompiled(f"{name} is no plain method")
        return method

    def _compile(self, translation: Translation, name: str, arguments: tuple) -> Callable[..., Any]:
        method = self._method(name)
        function = translation.compiled(method)
        signature = tuple(numba.typeof(argument) for argument in arguments)
        first_line = _line(method.__code__.co_filename, method.__code__.co_firstlineno)
        try:
            function.compile(signature)
        except Exception as error:  # Numba fails in many ways, and plain Python will show any real mistake
            raise NotCompiled(self._cause(error) or first_line) from error

        compiled = function.overloads[signature]
        if not _is_result_of(name, compiled.signature.return_type):
            raise NotCompiled(f"{first_line} (it does not always return what {name} must)")
        if re.search(r"numba_get_\w+_random_state", compiled.library.get_llvm_str()):
            raise NotCompiled(first_line, is_random=True)
        return function

    def _cause(self, error: Exception) -> str | None:
        """The first line of the user's that Numba names, which is the innermost one."""
        text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        advice = [f" ({reason})" for reason in (CUTS_FRACTION, WHOLE_POWER) if reason in text]
        mentions = []
        for file in self._definition.code.of_each_step.files:
            name = re.split(r"[/\\]", file)[-1]  # Numba shortens paths in some places, and not in others
            found = re.search(rf'\b{re.escape(name.lstrip("<"))}(?:", line | \()(\d+)', text)
            if found:
                mentions.append((found.start(), file, int(found[1])))
        if not mentions:
            return None
        _, file, line_number = min(mentions)
        return _line(file, line_number) + "".join(advice)

    def new_workspace(self) -> Workspace:
        states = self._definition.states
        actions = self._definition.actions
        widths = {"state": states.width, "action": actions.width, "before": states.width}
        fields = [(name, np.int64, (width,)) for name, width in widths.items()]
        rows = np.zeros(1, [*fields, ("chosen", np.int64), ("running", np.int64)])
        state = np.frombuffer(rows, states.dtype, count=1)[0]
        action = np.frombuffer(rows, actions.dtype, count=1, offset=states.dtype.itemsize)[0]
        tape = new_tape()
        return Workspace(state, action, _draw_class()([tape]), rows.view(np.recarray)[0], tape)

    def watching(self) -> AbstractContextManager[None]:
        return nullcontext()


Runner = PlainRunner | CompiledRunner


@cache
def _draw_class() -> type[tuple]:
    return tuple_class(("_tape",), DRAW_METHODS, {"forceinline": True})


@cache
def _allows_all() -> Callable[..., bool]:
    return numba.njit(lambda model, state, action: True)


def _widths(definition: Definition) -> tuple[int, int]:
    return definition.states.width, definition.actions.width


def _is_result_of(name: str, result: Any) -> bool:
    numbers = types.Integer | types.Float | types.Boolean
    if name == "step" and isinstance(result, types.BaseTuple):
        return len(result) == 2 and all(isinstance(item, numbers) for item in result)  # type: ignore[attr-defined]
    return isinstance(result, numbers)


def _line(file: str, number: int) -> str:
    return f"{file}, line {number}: {linecache.getline(file, number).strip()}".removesuffix(": ")

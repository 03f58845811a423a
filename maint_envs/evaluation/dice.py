"""The random generators that a policy may draw from: to see whether it does, to seed them, and to put them back."""

import dis
import inspect
import pickle
import random
import sys
import types
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from maint_envs.core.model import Model
from maint_envs.core.types import Parameters

MOST_SEARCHED, MOST_ITEMS, DEEPEST = 3000, 64, 5


def held_by(thing: object) -> Iterator[object]:
    """What a function or an object refers to, and so on to some depth."""
    waiting, seen = deque([(thing, 0)]), {id(thing): thing}
    while waiting and len(seen) < MOST_SEARCHED:
        thing, depth = waiting.popleft()
        yield thing
        for part in _parts(thing) if depth < DEEPEST else ():
            if id(part) not in seen and not isinstance(
                part, str | int | float | type | types.ModuleType | np.ndarray | Model
            ):
                seen[id(part)] = part
                waiting.append((part, depth + 1))


def _parts(thing: Any) -> list[object]:
    if isinstance(thing, types.FunctionType):
        return [
            *_named_by(thing.__code__, thing.__globals__),
            *map(_content, thing.__closure__ or ()),
            thing.__defaults__,
            thing.__kwdefaults__,
        ]
    if isinstance(thing, partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, dict | list | tuple):
        return list(thing.values() if isinstance(thing, dict) else thing) if len(thing) <= MOST_ITEMS else []
    if isinstance(thing, gym.Space):
        return [thing.np_random]
    if inspect.isroutine(thing):
        return [getattr(thing, "__self__", None), getattr(thing, "__func__", None)]
    return [*getattr(thing, "__dict__", {}).values(), vars(type(thing)).get("__call__")]


def _named_by(code: types.CodeType, names: Parameters) -> list[object]:
    used = [names.get(each.argval) for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    return [
        *used,
        *(found for each in code.co_consts if isinstance(each, types.CodeType) for found in _named_by(each, names)),
    ]


def _content(cell: types.CellType) -> object:
    with suppress(ValueError):  # a name that is not bound yet
        return cell.cell_contents
    return None


class Dice:
    """The global generators of Python, NumPy and torch, and those that `holder` refers to."""

    def __init__(self, holder: object = None) -> None:
        torch = sys.modules.get("torch")
        kinds = (np.random.Generator, np.random.RandomState, random.Random, *([torch.Generator] if torch else []))
        self._dice: list[Any] = [random, np.random, *([torch.default_generator] if torch else [])]
        self._dice += [
            each for each in held_by(holder) if isinstance(each, kinds) and not isinstance(each, random.SystemRandom)
        ]

    def _states(self) -> list[Any]:
        return [
            die.bit_generator.state
            if isinstance(die, np.random.Generator)
            else die.getstate()
            if hasattr(die, "getstate")
            else die.get_state()
            for die in self._dice
        ]

    def state(self) -> bytes:
        return pickle.dumps([each.numpy() if hasattr(each, "numpy") else each for each in self._states()])

    @contextmanager
    def seeded(self, seed: int | None) -> Iterator[None]:
        before = self._states()
        for die, own in zip(
            self._dice, np.random.SeedSequence(seed).generate_state(len(self._dice)).tolist(), strict=True
        ):
            if isinstance(die, np.random.Generator):
                die.bit_generator.state = type(die.bit_generator)(own).state
            else:
                getattr(die, "manual_seed", die.seed)(own)
        try:
            yield
        finally:
            for die, state in zip(self._dice, before, strict=True):
                if isinstance(die, np.random.Generator):
                    die.bit_generator.state = state
                else:
                    (die.setstate if hasattr(die, "setstate") else die.set_state)(state)

"""What a user's function or object refers to: random generators, environments, and a digest of all the rest.

Pickling already knows how to find all that an object needs, so this pickles it into a hash and watches what passes.
Nothing is ever unpickled.
"""

import hashlib
import random
import sys
from collections import deque
from dataclasses import dataclass, field
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from maint_envs.core.model import Model
from maint_envs.core.user_code import is_users_own
from maint_envs.envs.wrappers import is_environment

MOST_OBJECTS = 200_000
LARGEST_HASHED_ARRAY = 100_000


@dataclass
class References:
    generators: list[Any] = field(default_factory=list)
    environments: list[Any] = field(default_factory=list)
    digest: bytes = b""
    """It changes when the object has changed its own state, generators and environments apart."""


def references_of(thing: object) -> References:
    return _Search().run(thing)


def by_value(function: FunctionType) -> FunctionType:
    """Return the same function under no name, so that it is pickled with the globals that it uses."""
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    twin.__qualname__ = "<by value>"
    vars(twin).update(vars(function))
    return twin


def _is_generator(thing: object) -> bool:
    if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
        return not isinstance(thing, random.SystemRandom)
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].Generator)


class _Search(cloudpickle.Pickler):
    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._hash.update))
        self._found = References()
        self._waiting: deque[object] = deque()
        self._visited: dict[int, object] = {}
        self._root: object = None
        self._objects = 0

    def run(self, thing: object) -> References:
        self._waiting.append([thing])
        while self._waiting and self._objects < MOST_OBJECTS:
            self._root = self._waiting.popleft()
            try:
                self.dump(self._root)
            except Exception:  # a user's object may fail in any way, and then shows only a part of itself
                continue
        self._found.digest = self._hash.digest()
        return self._found

    def _is_new(self, thing: object) -> bool:
        is_new = id(thing) not in self._visited
        self._visited[id(thing)] = thing
        return is_new

    def persistent_id(self, thing: Any) -> str | None:
        """Return a word for what is not to be entered, and None for all else."""
        self._objects += 1
        if self._objects > MOST_OBJECTS:
            raise OverflowError
        if thing is self._root or isinstance(thing, str | int | float | tuple | list | dict | None):
            return None
        if isinstance(thing, FunctionType | type):
            return self._meet_definition(thing)
        if isinstance(thing, ModuleType | Model):
            return type(thing).__name__
        if isinstance(thing, np.ndarray) or type(thing).__name__ in ("Tensor", "Parameter"):
            return _array_digest(thing)
        return self._meet_object(thing)

    def _meet_definition(self, definition: FunctionType | type) -> str | None:
        if not is_users_own(definition):
            return None
        if self._is_new(definition):
            if isinstance(definition, type):
                self._waiting.append([*definition.__bases__, *vars(definition).values()])
            else:
                self._waiting.append(by_value(definition))
        return "definition"

    def _meet_object(self, thing: Any) -> str | None:
        if hasattr(type(thing), "policy_aliases"):  # of a whole agent, only its exploring draws for itself
            thing = thing.action_space
        if isinstance(thing, gym.Space):
            thing = thing.np_random
        if _is_generator(thing):
            if self._is_new(thing):
                self._found.generators.append(thing)
            return "generator"
        if is_environment(thing):
            if self._is_new(thing):
                self._found.environments.append(thing)
                self._waiting.append([vars(thing).get("action_space"), vars(thing).get("_action_space")])
                self._waiting.append([vars(thing).get("env"), vars(thing).get("venv")])
            return "environment"
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType | type) or type(thing) in self.dispatch_table:
            return super().reducer_override(thing)
        try:
            return thing.__reduce_ex__(self.proto)
        except Exception:  # such as a lock or an open file, which must not hide what comes after it
            if self._is_new(thing):
                self._waiting.append([getattr(thing, "__dict__", None)])
            return str, ()


def _array_digest(array: Any) -> str | None:
    if np.prod(array.shape) > LARGEST_HASHED_ARRAY:
        return "array"
    if not isinstance(array, np.ndarray):
        array = array.detach().cpu().double().numpy()
    if array.dtype == object:
        return None
    return hashlib.sha256(array.tobytes()).hexdigest()

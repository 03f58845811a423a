"""A stack: the wrappers that a user has put around a model.

Whatever takes an environment sees it through a `Stack`. It names the kinds of wrapper that it may pass over, and must
carry every other or refuse it. A wrapper that is not known is in none of those lists, so it is never dropped.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from maint_envs.core.model import EnvLike, Model
from maint_envs.core.spaces import spaces_of
from maint_envs.envs.base import OnModel
from maint_envs.envs.wrappers.copying import names_in_workers, pack, unpack
from maint_envs.envs.wrappers.kinds import KINDS, ONLY_WATCH, PASSED_OVER, Kind, kind_of
from maint_envs.envs.wrappers.layers import (
    Layer,
    has_workers,
    innermost,
    is_environment,
    names_of,
    spaces_around,
    wrappers,
    wrappers_by_copy,
)
from maint_envs.formats.files import check_version
from maint_envs.origins import is_users_own
from maint_envs.stored_names import public_in
from maint_envs.types import Parameters, Space

FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class Stack:
    """`env` is the outermost layer, with every wrapper in this process; it is None for a bare model."""

    model: Model
    env: Layer | None = None
    lost_rewards: str = ""
    """The names of any reward wrappers that it lacks, since they could not be copied."""

    @classmethod
    def of(cls, env: EnvLike | None, model: Model) -> Self:
        """The wrappers of `env`, which has that model. Workers give way to environments in this process.

        Raises:
            ValueError: if its wrappers cannot be seen, or differ between its copies.
        """
        if not is_environment(env):
            return cls(model)
        stack = cls(model, env)
        if has_workers(innermost(env)[0]):
            try:
                stack = stack.copy(ONLY_WATCH)
            except ValueError:  # a reward wrapper that cannot be copied need not stop a policy from being scored
                in_workers = [name for names in names_in_workers(innermost(env)[0]) for name in names]
                lost = [type(layer).__name__ for layer in stack.of_kind(Kind.REWARDS)]
                lost += [name for name in in_workers if KINDS.get(name) == Kind.REWARDS]
                stack = replace(stack.copy(ONLY_WATCH | {Kind.REWARDS}), lost_rewards=", ".join(dict.fromkeys(lost)))
        stack._check()
        return stack

    def _check(self) -> None:
        foreign = [base for base in innermost(self.env) if not is_stock_environment(base)]
        if foreign:
            raise ValueError(
                f"env is a {names_of(foreign)}, and what it does to the model cannot be seen; "
                "pass an environment of this package, with your changes as wrappers"
            )
        by_copy = {names_of(_other_than(layers, PASSED_OVER)) for layers in wrappers_by_copy(self.env)}
        if len(by_copy) > 1:
            raise ValueError(
                f"env has copies with different wrappers ({' and '.join(sorted(by_copy))}); pass one of them"
            )

    @cached_property
    def layers(self) -> list[Layer]:
        """Outermost first."""
        return [] if self.env is None else wrappers(self.env)

    @property
    def spaces(self) -> tuple[Space, Space]:
        """What one copy shows, and what it takes."""
        return spaces_of(self.model) if self.env is None else spaces_around(self.env)

    def of_kind(self, *kinds: Kind) -> list[Layer]:
        return [layer for layer in self.layers if kind_of(layer) in kinds]

    def other_than(self, kinds: Collection[Kind]) -> list[Layer]:
        return _other_than(self.layers, kinds)

    def packed(self, dropped: Collection[Kind]) -> bytes:
        return pack(self.env, self.model, dropped)

    def copy(self, dropped: Collection[Kind], model: Model | None = None) -> Self:
        """Without the wrappers of the `dropped` kinds, and around another model if one is given."""
        model = self.model if model is None else model
        if self.env is None:
            return type(self)(model)
        return type(self)(model, unpack(self.packed(dropped), model))


def is_stock_environment(base: Layer) -> bool:
    """Whether an innermost environment is this package's own, and so does just what its model says."""
    return isinstance(base, OnModel) and not is_users_own(type(base)) and not vars(base).keys() & {"step", "reset"}


def _other_than(layers: list[Layer], kinds: Collection[Kind]) -> list[Layer]:
    return [layer for layer in layers if kind_of(layer) not in kinds]


def refuse(layers: list[Layer], reason: str, subject: str = "env is wrapped in") -> None:
    """Raise ValueError with the names of these wrappers, if there are any."""
    if layers:
        raise ValueError(f"{subject} {names_of(layers)}, which {reason}")


@public_in("maint_envs.agents")
class StoredStack:
    """Keeps the wrappers that an agent was trained in, as a part of its file. `train` makes it.

    Pickling packs the wrappers as they then are, with a normaliser's statistics.

    Args:
        env: the environment with its wrappers.
        model: its model, which is not stored.

    Example:
        >>> import pickle
        >>> import gymnasium as gym
        >>> env = gym.wrappers.FrameStackObservation(gym.make("maint_envs/BufferedUnit-v0"), 2)
        >>> stored = pickle.loads(pickle.dumps(StoredStack(env, env.unwrapped.model)))
        >>> stored.around(env.unwrapped.model).env.observation_space.shape
        (2, 4)
    """

    def __init__(self, env: Layer, model: Model) -> None:
        self._env = env
        self._model = model
        self._packed = b""
        self._fault = ""
        self._lost_rewards = ""

    def __getstate__(self) -> Parameters:
        state = {"packed": self._packed, "fault": self._fault, "lost_rewards": self._lost_rewards}
        if self._env is not None:
            try:
                state |= self._pack()
            except ValueError as error:
                state["fault"] = str(error)
        return {"format_version": FORMAT_VERSION, **state}

    def _pack(self) -> Parameters:
        stack = Stack.of(self._env, self._model)
        try:
            return {"packed": stack.packed({Kind.RECORDS}), "lost_rewards": stack.lost_rewards}
        except ValueError:  # the agent can still be scored without its reward wrappers
            lost_rewards = names_of(stack.of_kind(Kind.REWARDS))
            return {"packed": stack.packed({Kind.RECORDS, Kind.REWARDS}), "lost_rewards": lost_rewards}

    def __setstate__(self, state: Parameters) -> None:
        check_version(state["format_version"], FORMAT_VERSION, "an agent's wrappers")
        self._env = None
        self._packed = state["packed"]
        self._fault = state["fault"]
        self._lost_rewards = state.get("lost_rewards", "")

    def around(self, model: Model) -> Stack:
        """The stack; if it comes from a file, which does not hold its model, then around this one."""
        if self._fault:
            raise ValueError(self._fault)
        if self._env is None:
            return Stack(model, unpack(self._packed, model), self._lost_rewards)
        return Stack.of(self._env, self._model)

"""The reward -(cost - rate * duration), with the rate estimated from the agent's own experience.

Steps differ in length, so an agent that maximises reward per step solves the wrong problem. Charging each step
only for its excess over the going cost rate makes the two objectives agree. The cost is minus the reward of
whatever is wrapped, so reward wrappers beneath keep their effect. The environment's own reward has the rate in it too,
so it pays minus the cost for the steps that such a wrapper takes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.types import Action, Env, Info, Observation, VectorEnv
from maint_envs.envs.base import OnModel
from maint_envs.envs.stack import Stack, UnseenWrappersError
from maint_envs.envs.wrappers import Kind, Layer, call_each, has_workers, inner, innermost
from maint_envs.stored_names import public_in

MEMORY = 20_000


@public_in("maint_envs")
class RateEstimate:
    """Estimates a cost rate as the total cost over the total time of recent steps. A saved replay buffer names it.

    Args:
        memory: about how many later steps it takes for a step's weight to fade; 20,000 by default.

    Example:
        >>> RateEstimate().update(cost=6.0, duration=2.0)
        3.0
    """

    def __init__(self, memory: float = MEMORY) -> None:
        if not memory >= 1:
            raise ValueError(f"memory must be at least 1 step, not {memory!r}")
        self.memory = memory
        self.cost = 0.0
        self.time = 0.0

    @property
    def rate(self) -> float:
        return self.cost / self.time if self.time else 0.0

    def update(self, cost: float, duration: float, steps: int = 1) -> float:
        """Take in the totals of that many steps, and return the new rate."""
        kept_share = (1 - 1 / self.memory) ** steps
        self.cost = kept_share * self.cost + cost
        self.time = kept_share * self.time + duration
        return self.rate


class Clock:
    """Reads each copy's time. Where a wrapper takes several of the model's steps, `info` has only the last duration."""

    def __init__(self, env: Layer) -> None:
        self._env = env if _may_repeat_steps(env) else None
        self._before = self._now() if self.is_needed else np.zeros(1)

    def _now(self) -> np.ndarray:
        env = self._env
        while inner(env) is not None:
            env = inner(env)
        assert env is not None
        if isinstance(env, gym.Env):
            return np.array([env.get_wrapper_attr("elapsed")])
        return np.array(env.get_attr("elapsed"))

    @property
    def is_needed(self) -> bool:
        return self._env is not None

    def passed(self) -> np.ndarray:
        """Return the time since the last call."""
        before = self._before
        self._before = self._now()
        return self._before - before


def _may_repeat_steps(env: Layer) -> bool:
    try:
        stack = Stack.of(env, resolve(env))
    except UnseenWrappersError:
        return True
    except ValueError:  # it is the user's own environment, which has no clock of ours
        return False
    return bool(stack.of_kind(Kind.REPEATS, Kind.UNKNOWN)) and isinstance(innermost(stack.env)[0], gym.Env)


class RateWithheld:
    """Makes the environments beneath some wrappers pay minus the cost, within its context."""

    def __init__(self, env: Layer) -> None:
        self._bases = [base for base in innermost(env) if _pays_rate(base)]

    def __enter__(self) -> None:
        self._withhold(True)

    def __exit__(self, *error: object) -> None:
        self._withhold(False)

    def _withhold(self, is_withheld: bool) -> None:
        for base in self._bases:
            if isinstance(base, OnModel):
                base.withhold_rate(is_withheld)
            else:
                call_each(base, "withhold_rate", is_withheld)


def _pays_rate(base: Layer) -> bool:
    if has_workers(base):
        return "rate" in base.get_attr("reward_name")
    return isinstance(base, OnModel) and base.reward_name == "rate"


class TrueReturn(Info):
    """The info of an episode's last step. A monitor further out sums the corrected rewards; this puts its sum right."""

    def __init__(self, info: Info, total: float | np.ndarray) -> None:
        super().__init__(info)
        self.total = total

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "episode" and isinstance(value, dict) and "r" in value:
            value = value | {"r": self.total}
        super().__setitem__(key, value)

    def copy(self) -> "TrueReturn":
        return TrueReturn(self, self.total)

    def __reduce__(self) -> tuple[type, tuple[Info, float | np.ndarray]]:
        return TrueReturn, (dict(self), self.total)


class RewardRate(gym.Wrapper[Observation, Action, Observation, Action], gym.utils.RecordConstructorArgs):
    """Gives an environment the reward -(cost - rate * duration), so that an agent minimises cost per unit of time.

    The default reward has that aim too. This wrapper is for wrappers that change costs or take several steps as one:
    it takes its rate from what they report. The rate is the agent's own total cost over its total time. A model whose
    episodes end keeps its reward.

    Args:
        env: an environment of this package, with any wrappers. The cost is minus the reward that they give when the
            environment pays minus its cost.
        memory: about how many of the latest steps the rate is estimated from; 20,000 by default.

    Raises:
        ValueError: if `memory` is below 1.

    Example:
        >>> import maint_envs as me
        >>> model = me.TabularModel([[[1]]], costs=[[6]], durations=[[2]])
        >>> env = me.RewardRate(gym.make("maint_envs/Tabular-v0", model=model))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> env.rate, reward
        (3.0, 0.0)
    """

    def __init__(self, env: Env, memory: float = MEMORY) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, memory=memory)
        gym.Wrapper.__init__(self, env)
        self._estimate = RateEstimate(memory)
        self._long_run = resolve(env).long_run
        self._clock = Clock(env)
        self._return = 0.0

    @cached_property
    def _rate_withheld(self) -> RateWithheld:
        return RateWithheld(self.env)

    @property
    def rate(self) -> float:
        """Return the present estimate of the cost per unit of time."""
        return self._estimate.rate

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        self._return = 0.0
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Action) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        with self._rate_withheld:
            observation, reward, terminated, truncated, info = self.env.step(action)
        if not self._long_run:
            return observation, reward, terminated, truncated, info
        cost = -float(reward)
        duration = self._clock.passed().item() if self._clock.is_needed else info["duration"]
        self._return -= cost
        if terminated or truncated:
            info = TrueReturn(info, self._return)
            self._return = 0.0
        rate = self._estimate.update(cost, duration)
        return observation, rate * duration - cost, terminated, truncated, info


class VectorRewardRate(gym.vector.VectorWrapper):
    """Gives a Gymnasium vector environment the reward of `RewardRate`, with one estimate for all its copies.

    Args:
        env: a vector environment of this package's environments, with any wrappers.
        memory: about how many of the latest steps, of all copies together, the rate is estimated from; 20,000 by
            default.

    Raises:
        ValueError: if `memory` is below 1.

    Example:
        >>> import maint_envs as me
        >>> envs = me.VectorRewardRate(gym.make_vec("maint_envs/BufferedUnit-v0", num_envs=8))
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
        >>> bool(abs(rewards.sum()) < 1e-9)  # the rate is so far just that of these steps
        True
    """

    def __init__(self, env: VectorEnv, memory: float = MEMORY) -> None:
        super().__init__(env)
        self._estimate = RateEstimate(memory)
        self._long_run = resolve(env).long_run
        self._clock = Clock(env)
        self._returns = np.zeros(self.num_envs)

    @cached_property
    def _rate_withheld(self) -> RateWithheld:
        return RateWithheld(self.env)

    @property
    def rate(self) -> float:
        """Return the present estimate of the cost per unit of time."""
        return self._estimate.rate

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Observation, Info]:
        restarting = (options or {}).get("reset_mask", slice(None))
        self._returns[restarting] = 0
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        with self._rate_withheld:
            observations, rewards, terminated, truncated, info = self.env.step(actions)
        if not self._long_run:
            return observations, rewards, terminated, truncated, info
        cost = -np.asarray(rewards, float)
        duration = self._clock.passed() if self._clock.is_needed else step_amounts(info, "duration", self.num_envs)
        self._returns -= cost
        done = np.asarray(terminated | truncated)
        if done.any() and isinstance(info, dict):
            info = TrueReturn(info, self._returns * done)
        self._returns[done] = 0
        rate = self._estimate.update(cost.sum(), duration.sum(), self.num_envs)
        return observations, rate * duration - cost, terminated, truncated, info


def step_amounts(info: Info | Sequence[Info], name: str, count: int) -> np.ndarray:
    """Return each copy's cost or duration.

    After a same-step reset, that of the episode's last step is under final_info.
    """
    if not isinstance(info, dict):
        return np.array([each.get("final_info", each).get(name, 0.0) for each in info])
    going_on = np.asarray(info.get(name, 0))
    ended = np.asarray(info.get("final_info", {}).get(name, 0))
    return np.zeros(count) + going_on + ended

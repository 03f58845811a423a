"""Names for the kinds of values that pass between the parts of the package."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

PathLike = str | os.PathLike[str]
Document = dict[str, Any]
"""A table of a JSON or TOML file."""
Parameters = dict[str, Any]
"""Keyword arguments by name: a model's parameters, or an agent's settings."""
Row = Sequence[str | float]
Rows = Sequence[Row]
"""A table whose first row is its header."""
Space = spaces.Space[Any]
Policy = Callable[..., np.ndarray]
"""A batch of observations in; a batch of actions, or of action probabilities, out."""


class FrozenDistribution(Protocol):
    """Has those methods of a frozen SciPy distribution that this package uses."""

    def cdf(self, times: ArrayLike, /) -> np.ndarray: ...
    def sf(self, times: ArrayLike, /) -> np.ndarray: ...
    def logsf(self, times: ArrayLike, /) -> np.ndarray: ...
    def pdf(self, times: ArrayLike, /) -> np.ndarray: ...
    def ppf(self, shares: ArrayLike, /) -> np.ndarray: ...
    def isf(self, shares: ArrayLike, /) -> np.ndarray: ...
    def rvs(self, size: int | tuple[int, ...] | None, random_state: np.random.Generator) -> np.ndarray: ...
    def mean(self) -> float: ...
    def support(self) -> tuple[float, float]: ...


class Agent(Protocol):
    """Has what scoring needs of a Stable-Baselines3 model."""

    @property
    def observation_space(self) -> Space: ...

    @property
    def action_space(self) -> Space: ...

    @property
    def predict(self) -> Callable[..., tuple[np.ndarray, object]]: ...


PolicyLike = Callable[..., object] | ArrayLike | Agent
"""A policy as a user may give it: a function of observations, an array by state, or a trained agent."""


class VecEnvLike(Protocol):
    """A Stable-Baselines3 VecEnv, without importing torch."""

    num_envs: int

    def has_attr(self, attr_name: str) -> bool: ...

    def get_attr(self, attr_name: str, indices: list[int] | None = None) -> list[Any]: ...


Observation: TypeAlias = Any
Action: TypeAlias = Any
"""What one environment, or a batch of them, shows and takes. It depends on the spaces, and so on the wrappers."""
Info = dict[str, Any]
Env = gym.Env[Observation, Action]
VectorEnv = gym.vector.VectorEnv[Observation, Action, np.ndarray]


Trained: TypeAlias = Any
"""What a learner returns: a Stable-Baselines3 model of the class asked for, a table, or a user's own policy."""
Watch = Callable[[int, Trained], object]
"""Called with the steps so far and the agent."""

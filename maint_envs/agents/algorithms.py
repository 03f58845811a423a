"""The algorithms by name."""

import pkgutil
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from maint_envs.core.types import Trained
from maint_envs.core.user_code import allow_module
from maint_envs.errors import unknown

# The message for a missing extra [train].


def require_training(purpose: str) -> None:
    if not all(map(find_spec, ("torch", "stable_baselines3", "sb3_contrib"))):
        raise ModuleNotFoundError(
            f"{purpose} needs Stable-Baselines3 and torch. Install maint-envs with its extra [train]: "
            'in the checkout, pip install ".[train]"'
        )


# What an import path names.


def import_object(path: str) -> Callable[..., Any]:
    """Return what "module:name" names. The module may lie in the current folder."""
    allow_module(path.partition(":")[0], Path.cwd())
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"cannot import {path!r}: {error}") from error
    if not callable(found):
        raise ValueError(f"{path!r} must name a function or a class")
    return found


# The algorithms


Learner = Callable[..., Trained]
"""A Stable-Baselines3 class, or a user's function (env, seed, **settings) that returns a policy."""


class Algorithm(NamedTuple):
    """Describes an algorithm.

    `table` names its settings in settings.toml. `stock` and `tuned` are the import paths of its classes.
    """

    table: str
    stock: str | None = None
    tuned: str | None = None


ALGORITHMS = {
    "ppo": Algorithm("ppo", "stable_baselines3:PPO", "maint_envs.agents:TunedPPO"),
    "maskable-ppo": Algorithm("ppo", "sb3_contrib:MaskablePPO", "maint_envs.agents:TunedMaskablePPO"),
    "dqn": Algorithm("dqn", "stable_baselines3:DQN", "maint_envs.agents:TunedDQN"),
    "sb3-ppo": Algorithm("sb3", "stable_baselines3:PPO"),
    "sb3-dqn": Algorithm("sb3", "stable_baselines3:DQN"),
    "plain-ppo": Algorithm("plain-ppo", "stable_baselines3:PPO"),
    "plain-dqn": Algorithm("plain-dqn", "stable_baselines3:DQN"),
    "q-learning": Algorithm("q-learning"),
    "recurrent-ppo": Algorithm("recurrent-ppo", "sb3_contrib:RecurrentPPO"),
    "a2c": Algorithm("other", "stable_baselines3:A2C"),
    "ddpg": Algorithm("other", "stable_baselines3:DDPG"),
    "sac": Algorithm("other", "stable_baselines3:SAC"),
    "td3": Algorithm("other", "stable_baselines3:TD3"),
    "ars": Algorithm("other", "sb3_contrib:ARS"),
    "crossq": Algorithm("other", "sb3_contrib:CrossQ"),
    "qrdqn": Algorithm("other", "sb3_contrib:QRDQN"),
    "tqc": Algorithm("other", "sb3_contrib:TQC"),
    "trpo": Algorithm("other", "sb3_contrib:TRPO"),
}
NEED_LISTED_ACTIONS = ("dqn", "sb3-dqn", "plain-dqn", "qrdqn", "q-learning")


def canonical(algo: str | Learner) -> str:
    """Return a built-in algorithm's name in its one spelling, and any other's import path."""
    if not isinstance(algo, str):
        return _name_of_callable(algo)
    if ":" in algo:
        return algo
    letters = algo.lower().replace("_", "").replace("-", "")
    for name in ALGORITHMS:
        if letters == name.replace("-", ""):
            return name
    raise ValueError(f"{unknown('algo', algo, ALGORITHMS)} An agent of your own is given as module:function")


def _name_of_callable(algo: Learner) -> str:
    if not callable(algo):
        raise TypeError(f"algo must be a name, a Stable-Baselines3 class or a function, not {algo!r}")
    module = getattr(algo, "__module__", "")
    own_name = getattr(algo, "__qualname__", type(algo).__name__)
    path = f"{module}:{own_name}"
    path_from_package = f"{module.split('.')[0]}:{own_name}"
    for name, algorithm in ALGORITHMS.items():
        if path_from_package == algorithm.stock or path == algorithm.tuned:
            return name
    return path


def learner_for(algo: str | Learner) -> Learner:
    """Return what trains it, which for PPO and DQN is the tuned subclass. Q-learning has no such thing."""
    name = canonical(algo)
    if name in ALGORITHMS:
        require_training(name)
        return pkgutil.resolve_name(str(ALGORITHMS[name].tuned or ALGORITHMS[name].stock))
    return import_object(algo) if isinstance(algo, str) else algo


def is_network(learner: object) -> bool:
    """Return whether it is a Stable-Baselines3 class, which this tells without importing torch."""
    return isinstance(learner, type) and hasattr(learner, "policy_aliases")

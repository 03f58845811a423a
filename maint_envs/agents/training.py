"""`train`: the way from an algorithm's name or import path to a trained agent."""

import inspect
import os
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from maint_envs.agents.extra import require_training
from maint_envs.agents.q_learning import train_table
from maint_envs.agents.settings import ALGORITHMS, canonical, replays_rate, shipped, tuned_settings
from maint_envs.catalog import resolve
from maint_envs.core.errors import require_count, unknown
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Parameters, Trained, Watch


def train(env: EnvLike, algo: str = "ppo", seed: int = 0, *, watch: Watch | None = None, **settings: Any) -> Trained:
    """Train on an environment, id, model file or model, and return the final agent, ready for `evaluate`.

    Args:
        algo: "ppo", "dqn", "maskable-ppo", "q-learning", or an import path "module:name". That names a
            Stable-Baselines3 class, or a function (env, seed, **settings) that returns a policy.
        watch: called with the steps so far and the agent, as training goes on.
        settings: override those of `tuned_settings`. Any argument of the Stable-Baselines3 class may be given.
    """
    model, algo = resolve(env), canonical(algo)
    require_count("seed", seed, 0)
    settings, watch = full_settings(model, algo, settings), watch or (lambda steps, agent: None)
    if algo == "q-learning":
        return train_table(model, seed, watch, **settings)
    learner = _learner(algo)
    if _is_network(learner):
        from maint_envs.agents.networks import train_network

        return train_network(learner, model, seed, watch, **settings)
    extra = {"watch": watch} if "watch" in inspect.signature(learner).parameters else {}
    return learner(gym.make("maint_envs/Tabular-v0", model=model), seed, **extra, **settings)


def full_settings(model: Model, algo: str, changes: Parameters) -> Parameters:
    """All the settings of a run, checked before any work is done."""
    if algo == "q-learning":
        valid = settings = tuned_settings(model, algo)
    elif _is_network(learner := _learner(algo)):
        settings = tuned_settings(model, algo) if algo in ALGORITHMS else shipped()["other"]
        valid = settings | {name: None for name in inspect.signature(learner).parameters if name not in ("env", "seed")}
    else:
        return dict(changes)
    for name in changes.keys() - valid:
        raise ValueError(unknown(f"setting of {algo}", name, valid))
    for name, value in changes.items():
        kind = type(settings.get(name))
        if name in ("steps", "n_envs"):
            require_count(name, value)
        elif (kind is bool and type(value) is not bool) or (kind is float and isinstance(value, str)):
            raise ValueError(f"{name} must be {'true or false' if kind is bool else 'a number'}, not {value!r}")
    if model.action_size and algo in ALGORITHMS and algo != "ppo":
        raise ValueError(f"{algo} needs Discrete actions; use ppo, or set continuous=False")
    chosen = settings | changes
    drifts = not chosen["reward_rate"] or (algo == "dqn" and not replays_rate(chosen))
    if drifts and model.long_run and settings.get("gamma") == 1:
        chosen["gamma"] = changes.get("gamma", 0.99)  # undiscounted values would grow without end
    return chosen


def import_object(path: str) -> Callable[..., Any]:
    """What "module:name" names. As with `python -m`, a module may lie in the current folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"cannot import {path!r}: {error}") from error
    if not callable(found):
        raise ValueError(f"{path!r} must name a function or a class")
    return found


def _learner(algo: str) -> Callable[..., Trained]:
    if algo in ALGORITHMS:
        require_training(algo)
        return import_object(str(ALGORITHMS[algo][0]))
    return import_object(algo)


def _is_network(learner: object) -> bool:
    return isinstance(learner, type) and hasattr(learner, "policy_aliases")

"""The algorithms by name, and their tuned settings, which settings.toml holds."""

import tomllib
from collections.abc import Callable
from importlib.resources import files

import numpy as np

from maint_envs.agents.first_steps import FirstSteps, first_steps
from maint_envs.catalog import resolve
from maint_envs.core.errors import unknown
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Parameters

SLOW_STAY = 4
FEW_SITUATIONS = 64
MANY_ACTIONS = 30
MANY_PARTS = 16

# Name: (import path of the class, the table of settings.toml that it takes).
ALGORITHMS = {
    "ppo": ("stable_baselines3:PPO", "ppo"),
    "maskable-ppo": ("sb3_contrib:MaskablePPO", "ppo"),
    "dqn": ("stable_baselines3:DQN", "dqn"),
    "q-learning": (None, "q-learning"),
    "recurrent-ppo": ("sb3_contrib:RecurrentPPO", "recurrent-ppo"),
    **{name.lower(): (f"stable_baselines3:{name}", "other") for name in ("A2C", "DDPG", "SAC", "TD3")},
    **{name.lower(): (f"sb3_contrib:{name}", "other") for name in ("ARS", "CrossQ", "QRDQN", "TQC", "TRPO")},
}


def canonical(algo: str | Callable[..., object]) -> str:
    """A built-in algorithm's name in its one spelling, and any other's import path."""
    if not isinstance(algo, str):
        if not callable(algo):
            raise TypeError(f"algo must be a name, a Stable-Baselines3 class or a function, not {algo!r}")
        module, name = getattr(algo, "__module__", ""), getattr(algo, "__qualname__", type(algo).__name__)
        stock = f"{module.split('.')[0]}:{name}"
        return next((known for known, (path, _) in ALGORITHMS.items() if path == stock), f"{module}:{name}")
    if ":" in algo:
        return algo
    for name in ALGORITHMS:
        if algo.lower().replace("_", "").replace("-", "") == name.replace("-", ""):
            return name
    raise ValueError(f"{unknown('algo', algo, ALGORITHMS)} An agent of your own is given as module:function")


def shipped() -> Parameters:
    return tomllib.loads(files("maint_envs.agents").joinpath("settings.toml").read_text("utf-8"))


def tuned_settings(env: EnvLike, algo: str | type) -> Parameters:
    """The settings that `train` uses for a built-in algorithm, from the spaces and a learner's own first steps."""
    model, name = resolve(env), canonical(algo)
    if name not in ALGORITHMS:
        raise ValueError(unknown("algo", algo, ALGORITHMS))
    tables, first = shipped(), first_steps(model)
    table, traits = ALGORITHMS[name][1], _traits(model, first)
    settings = tables[table]
    for rule in tables.get("when", {}).get(table, ()):
        if traits.issuperset(rule.pop("traits")):
            settings |= rule
    if table in ("ppo", "dqn"):
        bins = np.clip(first.levels - 1, 1, settings["bins"]).tolist()
        settings["bins"] = max(bins) if len(set(bins)) == 1 or "many like parts" in traits else bins
    return settings


def _traits(model: Model, first: FirstSteps) -> set[str]:
    """What the rules in settings.toml go by."""
    has = {
        "slow": first.stay > SLOW_STAY and not (first.ends or model.action_size or model.parts()),
        "ends": first.ends,
        "chooses time": first.chooses_time and not first.ends,
        "many situations": first.situations > FEW_SITUATIONS,
        "box actions": model.action_size > 0,
        "several actions": model.n_actions > 3 and not (first.chooses_time or first.ends or model.parts()),
        "many actions": model.n_actions > MANY_ACTIONS and model.action_spans() is not None,
        "parts": len(model.parts()) > 1,
        "many like parts": len(model.parts()) > MANY_PARTS and has_like_parts(model),
    }
    return {trait for trait, holds in has.items() if holds}


def has_like_parts(model: Model) -> bool:
    sizes = {part.stop - part.start for part in model.parts().values()}
    return len(sizes) == len(set(model.action_counts)) == 1


def has_plain_replay(settings: Parameters) -> bool:
    """Whether these settings leave the choice of the replay buffer to `train`."""
    return settings.get("n_steps", 1) == 1 and "replay_buffer_class" not in settings

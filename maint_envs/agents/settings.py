"""The algorithms by name, and their tuned settings, which settings.toml holds."""

import tomllib
from collections.abc import Callable
from importlib.resources import files

from maint_envs.catalog import resolve
from maint_envs.core.errors import unknown
from maint_envs.core.family import family_of
from maint_envs.core.model import EnvLike
from maint_envs.core.types import Parameters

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
    """The settings that `train` uses for a built-in algorithm. They were tuned on the default parameters."""
    model, name = resolve(env), canonical(algo)
    if name not in ALGORITHMS:
        raise ValueError(unknown("algo", algo, ALGORITHMS))
    table, own = ALGORITHMS[name][1], family_of(model).settings
    settings = shipped()[table]
    for special in tomllib.loads(own.read_text("utf-8")).get(table, ()) if own else ():
        if model.name in special.get("envs", [model.name]) and special.get("continuous") in (
            None,
            bool(model.action_size),
        ):
            settings |= {key: value for key, value in special.items() if key not in ("envs", "continuous")}
    return settings


def has_plain_replay(settings: Parameters) -> bool:
    """Whether these settings leave the choice of the replay buffer to `train`."""
    return settings.get("n_steps", 1) == 1 and "replay_buffer_class" not in settings

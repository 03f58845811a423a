"""The algorithms by name, and their tuned settings, which settings.toml holds."""

import tomllib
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
}


def canonical(algo: str) -> str:
    """A built-in algorithm's name in its one spelling; an import path as it is."""
    if ":" in algo:
        return algo
    for name in ALGORITHMS:
        if algo.lower().replace("_", "").replace("-", "") == name.replace("-", ""):
            return name
    raise ValueError(f"{unknown('algo', algo, ALGORITHMS)} An agent of your own is given as module:function")


def shipped() -> Parameters:
    return tomllib.loads(files("maint_envs.agents").joinpath("settings.toml").read_text())


def tuned_settings(env: EnvLike, algo: str) -> Parameters:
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


def replays_rate(settings: Parameters) -> bool:
    """Whether a DQN with these settings can have the replay buffer that corrects for the cost rate."""
    return settings.get("n_steps", 1) == 1 and "replay_buffer_class" not in settings

"""The statistics that VecNormalize.save wrote beside an agent's file.

That file is a pickle which the user did not name, so it is read without running anything: every class and function in
it becomes an inert record, and the arrays are rebuilt from their bytes.
"""

import io
import pickle
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from maint_envs.core.model import Model
from maint_envs.core.types import Parameters
from maint_envs.envs.stack import Layer
from maint_envs.formats.sheets import read_bytes


class _Record:
    name = ""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def append(self, item: object) -> None: ...

    def extend(self, items: object) -> None: ...

    def __setitem__(self, key: object, value: object) -> None: ...


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type[_Record]:
        return type(name, (_Record,), {"name": name})


def _array(record: _Record | float) -> np.ndarray:
    if not isinstance(record, _Record):
        return np.array(record, float)
    data, kind = {"_reconstruct": lambda: record.state[:1:-2], "scalar": lambda: record.arguments[::-1]}.get(
        record.name, lambda: record.arguments[:2]
    )()
    return np.frombuffer(data, kind.state[1] + {"f4": "f4", "f8": "f8"}[kind.arguments[0]]).astype(float)


@dataclass
class StoredStatistics:
    """Stands in for an agent's wrappers, where those were just a VecNormalize."""

    mean: np.ndarray
    variance: np.ndarray
    count: float
    settings: Parameters

    def around(self, model: Model) -> Layer:
        from stable_baselines3.common.vec_env import VecNormalize

        from maint_envs.agents.vec_env import make_vec_env

        env = make_vec_env(model)
        if not self.settings["norm_obs"]:
            return env
        if env.observation_space.shape != self.mean.shape:
            raise ValueError(f"its statistics are for {self.mean.size} entries, not for {env.observation_space}")
        normaliser = VecNormalize(env, norm_reward=False, **self.settings)
        vars(normaliser.obs_rms).update(mean=self.mean.copy(), var=self.variance.copy(), count=self.count)
        return normaliser


def statistics_beside(agent_file: Path) -> StoredStatistics | None:
    """Under the names that CheckpointCallback, RL Zoo and the Stable-Baselines3 manual use."""
    folder, stem = agent_file.parent, agent_file.stem
    checkpoint = re.fullmatch(r"(.*)_(\d+_steps)", stem)
    names = [f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl"] if checkpoint else []
    for word in ("vecnormalize", "vec_normalize"):
        names += [f"{stem}_{word}.pkl", f"{stem}/{word}.pkl", *[f"{word}.pkl"] * (not checkpoint)]
    file = next((folder / name for name in names if (folder / name).is_file()), None)
    if file is None:
        return None
    try:
        state = _InertUnpickler(io.BytesIO(read_bytes(file))).load().state
        settings = {name: _array(state[name]).item() for name in ("clip_obs", "epsilon")} | {
            "norm_obs": state["norm_obs"] is True
        }
        if not settings["norm_obs"]:
            return StoredStatistics(np.zeros(0), np.zeros(0), 0, settings)
        moments = state["obs_rms"].state
        return StoredStatistics(
            _array(moments["mean"]), _array(moments["var"]), _array(moments["count"]).item(), settings
        )
    except (pickle.UnpicklingError, EOFError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{file} holds no statistics of a VecNormalize that can be read ({error!r})") from None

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
from maint_envs.envs.wrappers.stack import Stack
from maint_envs.formats.sheets import read_bytes
from maint_envs.types import Parameters


class _Record:
    """Stands for any class or function in a pickle, and keeps what it is given."""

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
    """From the record of a NumPy array or scalar of floats, in any of the ways in which NumPy pickles those."""
    if not isinstance(record, _Record):
        return np.array(record, float)
    if record.name == "_reconstruct":
        _, _, dtype, _, data = record.state
    elif record.name == "scalar":
        dtype, data = record.arguments
    else:
        data, dtype = record.arguments[:2]

    type_code = dtype.arguments[0]
    if type_code not in ("f4", "f8"):
        raise ValueError(f"it has an array of the type {type_code}")
    byte_order = dtype.state[1]
    return np.frombuffer(data, byte_order + type_code).astype(float)


@dataclass
class StoredStatistics:
    """Stands in for an agent's wrappers, where those were just a VecNormalize."""

    mean: np.ndarray
    variance: np.ndarray
    count: float
    settings: Parameters
    lost_rewards = ""
    agent_shape: tuple[int, ...] | None = None
    """That of the agent's observations."""

    def around(self, model: Model) -> Stack:
        from stable_baselines3.common.vec_env import VecNormalize

        from maint_envs.agents.vectorising import make_vec_env

        if not self.settings["norm_obs"]:
            return Stack(model)
        if self.agent_shape not in (None, self.mean.shape):
            raise ValueError(f"its statistics are for {self.mean.size} entries, not for the shape {self.agent_shape}")
        normaliser = VecNormalize(make_vec_env(model), norm_reward=False, **self.settings)
        vars(normaliser.obs_rms).update(mean=self.mean.copy(), var=self.variance.copy(), count=self.count)
        return Stack(model, normaliser)


def statistics_beside(agent_file: Path) -> StoredStatistics | None:
    for name in _usual_names(agent_file.stem):
        file = agent_file.parent / name
        if not file.is_file():
            continue
        try:
            return _statistics_in(read_bytes(file))
        except (pickle.UnpicklingError, EOFError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(f"{file} holds no statistics of a VecNormalize that can be read ({error!r})") from None
    return None


def _usual_names(stem: str) -> list[str]:
    """Those that CheckpointCallback, RL Zoo and the Stable-Baselines3 manual use."""
    names = []
    checkpoint = re.fullmatch(r"(.*)_(\d+_steps)", stem)
    if checkpoint:
        names.append(f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl")
    for word in ("vecnormalize", "vec_normalize"):
        names += [f"{stem}_{word}.pkl", f"{stem}/{word}.pkl"]
        if not checkpoint:  # beside checkpoints, a file of this name is from the end of the training
            names.append(f"{word}.pkl")
    return names


def _statistics_in(pickled: bytes) -> StoredStatistics:
    state = _InertUnpickler(io.BytesIO(pickled)).load().state
    settings = {
        "clip_obs": _array(state["clip_obs"]).item(),
        "epsilon": _array(state["epsilon"]).item(),
        "norm_obs": state["norm_obs"] is True,
    }
    if not settings["norm_obs"]:
        return StoredStatistics(np.zeros(0), np.zeros(0), 0, settings)
    moments = state["obs_rms"].state
    return StoredStatistics(_array(moments["mean"]), _array(moments["var"]), _array(moments["count"]).item(), settings)

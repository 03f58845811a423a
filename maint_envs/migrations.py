"""What the files of earlier releases need in order to open. No other module knows an old name or an old setting.

A definition that has only moved needs nothing here, since `stored_names` finds it by its name.
"""

import base64
import io
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.types import Document, Parameters, Trained
from maint_envs.mdp.table import Table
from maint_envs.steps.layout import Layout
from maint_envs.steps.numbering import StateIndex, StepGrid, grid_of
from maint_envs.stored_names import Unpickler, definition_named, is_of_this_package

# The present name by the old one, which comes after its module where several had it.
RENAMED = {
    "CarriedStack": "StoredStack",
    "RivalRule": "HeuristicRule",
    "Tuned": "TunedPolicy",
    "_Joint": "JointPolicy",
    "_JointWithMemory": "JointPolicyWithMemory",
    "_NewStyle": "NewStyleAdapter",
    "_chances": "probabilities",
    "_costs": "as_costs",
    "_from_limit": "from_limit",
    "_generator": "generator_matrix",
    "_look_up_by_step": "look_up_by_step",
    "_matrices": "as_matrices",
    "_q_values": "q_values_of",
    "checked_components": "_checked_components",
    "whole": "whole_numbers",
    "maint_envs.solvers.age_grid._act": "act_by_age",
    "maint_envs.solvers.belief_lattice._act": "act_by_lattice",
    "maint_envs.solvers.finite.FiniteSolution": "BufferSolution",
    "maint_envs.solvers.shop_boundary._act": "act_by_boundary",
}
DELETED_SETTING = "rate_margin"
FIRST_DQN_REWARD_SIZE = 0.05


class _Unpickler(Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if is_of_this_package(module):
            name = RENAMED.get(f"{module}.{name}", RENAMED.get(name, name))
        return super().find_class(module, name)


def unpickled(pickled: bytes) -> Any:
    """Return what any release has pickled."""
    found = _Unpickler(io.BytesIO(pickled)).load()
    if type(found).__name__ == "RateReplayBuffer" and getattr(found, "scale", None) is None:
        found.scale = _first_dqn_scale()
    return found


def class_paths(archive: ZipFile, data: Document, key: str) -> list[str]:
    """Return the import paths of an agent's class and its bases. Until 2c7e903 the one path was a file of its own."""
    paths = [archive.read(key).decode()] if key in archive.namelist() else data.get(key, [])
    return [_present_path(path) for path in paths]


def _present_path(path: str) -> str:
    module, _, name = path.partition(":")
    found = definition_named(name) if is_of_this_package(module) else None
    return f"{found.__module__}:{name}" if found else path


def attributes_to_replace(data: Document) -> Parameters:
    """Return the attributes in an agent's file that name this package, for Stable-Baselines3's `custom_objects`."""
    attributes = {}
    for name, stored in data.items():
        pickled = base64.b64decode(stored.get(":serialized:", "")) if isinstance(stored, dict) else b""
        if b"maint_envs" in pickled:
            attributes[name] = unpickled(pickled)

    if attributes.get("replay_buffer_class") is definition_named("RateReplayBuffer"):
        for name in ("replay_buffer_kwargs", "policy_kwargs"):
            attributes.setdefault(name, _attribute(data[name]))
        attributes["replay_buffer_kwargs"] = present_settings(attributes["replay_buffer_kwargs"])
        if "scale" not in attributes["replay_buffer_kwargs"]:
            _tune_first_dqn(attributes)
    return attributes


def _attribute(stored: Document) -> Parameters:
    return unpickled(base64.b64decode(stored[":serialized:"])) if ":serialized:" in stored else stored


def _tune_first_dqn(attributes: Parameters) -> None:
    """Give the first release's DQN the tuned policy, and a reward scale that is then found anew."""
    scale = _first_dqn_scale()
    attributes["policy_class"] = definition_named("TunedDQNPolicy")
    attributes["policy_kwargs"]["tuning"] = definition_named("Tuning")(scale)
    attributes["replay_buffer_kwargs"]["scale"] = scale


def _first_dqn_scale() -> Any:
    return definition_named("RewardScale")(FIRST_DQN_REWARD_SIZE, applied=False)


def is_first_ppo(agent: Trained) -> bool:
    """Return whether an agent without a scale is from the first release's `train`, which alone fused its optimiser."""
    return bool(agent.policy_kwargs.get("optimizer_kwargs", {}).get("fused"))


def present_settings(stored: Parameters) -> Parameters:
    """Return a built-in agent's settings from any file, under the names that `train` takes."""
    settings = {"action_repeat" if name == "hold" else name: value for name, value in stored.items()}
    if settings.pop(DELETED_SETTING, 0):
        warnings.warn(f"DQN has no {DELETED_SETTING} any more, so any further training goes without it", stacklevel=2)
    return settings


def stored_settings(settings: Mapping[str, object]) -> Parameters:
    """Return them as files have them, which is with `action_repeat` under its first name."""
    return {"hold" if name == "action_repeat" else name: value for name, value in settings.items()}


class ListedModel:
    """Stands for a step model's numbered states in the policies of 13f7e21. All else comes from `source`, the model."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state.get("__dict__", state)
        self.source: Any = stored["source"]
        self.states: StateIndex = stored["states"]
        self.observation: str = stored["observation"]

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self.source, "states": self.states, "observation": self.observation}

    @cached_property
    def _grid(self) -> StepGrid:
        return grid_of(self.states, self.observation, None, self.states.layout, np.zeros((0, 0), int))

    @property
    def index(self) -> StateIndex:
        return self.states

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        return self._grid.observe(states)

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        return self._grid.states_of(observations)

    def decisions_taken(self, observations: ArrayLike) -> int:
        return 0

    @property
    def action_layout(self) -> Layout:
        return self.source._pipeline.program.action_layout

    @property
    def actions(self) -> np.ndarray:
        return self.source._pipeline.program.actions

    def as_table(self, discount: float | None = None) -> Table:
        return self.source._pipeline.table().as_table(discount)

"""What the single and the vector environment share: a model that cannot be swapped, and a spec that goes to JSON."""

import copy
import json
from dataclasses import replace

import numpy as np
from gymnasium.envs.registration import EnvSpec

from maint_envs.core.model import Model
from maint_envs.core.simulator import Simulator
from maint_envs.envs.arguments import choose_model
from maint_envs.formats.model_file import to_document


class SpecWithModel(EnvSpec):
    """For arguments that JSON cannot hold, such as arrays or a model: they are written as a model file has them."""

    def to_json(self) -> str:
        given = dict(self.kwargs)
        kept = {name: given.pop(name) for name in ENV_ARGUMENTS if name in given}
        kept["autoreset_mode"] = getattr(kept.get("autoreset_mode"), "value", kept.get("autoreset_mode"))
        model = choose_model(kept.get("family"), given.pop("model", None), given)
        arguments = {name: value for name, value in kept.items() if value is not None} | {"model": to_document(model)}
        return EnvSpec.to_json(replace(self, kwargs=arguments))


ENV_ARGUMENTS = ("family", "render_mode", "num_envs", "autoreset_mode", "max_episode_steps", "vectorization_mode")


class OnModel:
    _simulator: Simulator
    _time_limit: float
    _spec: EnvSpec | None = None

    @property
    def model(self) -> Model:
        return self._simulator.model

    @model.setter
    def model(self, model: Model) -> None:
        raise AttributeError("an environment's model cannot be changed; make a new one with model=...")

    @property
    def stepped_model(self) -> Model:
        """The same under a name that no wrapper takes, as one does when a VecEnv is told to set `model`."""
        return self._simulator.model

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        try:
            json.dumps(spec and spec.kwargs)
        except (TypeError, ValueError):
            spec = copy.copy(spec)
            spec.__class__ = SpecWithModel
        self._spec = spec

    def run_on(self, simulator: Simulator, endless: bool) -> None:
        """For scoring a copy: step this simulator instead, and if `endless` never truncate."""
        self._simulator = simulator
        self._time_limit = np.inf if endless else self._time_limit

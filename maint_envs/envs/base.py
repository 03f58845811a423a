"""What the single and the vector environment share: a model that cannot be swapped, and a spec that goes to JSON."""

import json
from dataclasses import fields, replace
from enum import Enum

import numpy as np
from gymnasium.envs.registration import EnvSpec

from maint_envs.core.model import Model
from maint_envs.envs.arguments import choose_model, split_off_reward
from maint_envs.envs.rewards import minimises_cost_rate, new_records
from maint_envs.formats.model_file import to_document
from maint_envs.simulation.simulator import Simulator
from maint_envs.types import Parameters

ENV_ARGUMENTS = ("family", "render_mode", "num_envs", "autoreset_mode", "max_episode_steps", "vectorization_mode")


class SpecWithModel(EnvSpec):
    """For arguments that JSON cannot hold, such as arrays or a model: they are written as a model file has them."""

    def to_json(self) -> str:
        reward, parameters = split_off_reward(self.kwargs)
        arguments: Parameters = {"reward": reward}
        for name in ENV_ARGUMENTS:
            value = parameters.pop(name, None)
            if value is not None:
                arguments[name] = value.value if isinstance(value, Enum) else value
        given_model = parameters.pop("model", None)
        arguments["model"] = to_document(choose_model(arguments.get("family"), given_model, parameters))
        return EnvSpec.to_json(replace(self, kwargs=arguments))


class OnModel:
    """A base of both environments."""

    _simulator: Simulator
    _time_limit: float
    _spec: EnvSpec | None = None

    def _set_reward(self, name: str) -> None:
        self.reward_name = name
        self._pays_rate = name == "rate" and minimises_cost_rate(self.model)
        self._records = new_records(self._simulator.width if self._pays_rate else 0)

    def withhold_rate(self, is_withheld: bool) -> None:
        """Pay minus the cost, or the environment's own reward again. A wrapper that adds the rate itself calls this."""
        self._pays_rate = bool(len(self._records)) and not is_withheld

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
    def discount(self) -> float | None:
        """The model's own discount factor per unit of time, if its objective has one."""
        return None if self.model.own_discount == 1 else self.model.own_discount

    @property
    def horizon(self) -> int | None:
        """The model's own number of decisions, if its objective has one."""
        return self.model.own_horizon

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and not _fits_json(spec.kwargs):
            spec = _with_model(spec)
        self._spec = spec

    def run_on(self, simulator: Simulator, endless: bool) -> None:
        """For scoring a copy: step this simulator instead, and if `endless` never truncate."""
        self._simulator = simulator
        if endless:
            self._time_limit = np.inf


def _fits_json(arguments: object) -> bool:
    try:
        json.dumps(arguments)
    except (TypeError, ValueError):
        return False
    return True


def _with_model(spec: EnvSpec) -> SpecWithModel:
    return SpecWithModel(**{field.name: getattr(spec, field.name) for field in fields(spec) if field.init})

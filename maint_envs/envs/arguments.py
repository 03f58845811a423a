"""The arguments that the single and the vector environment share."""

import warnings

import numpy as np

from maint_envs import catalog
from maint_envs.core.model import EnvLike, Model
from maint_envs.envs.rewards import REWARDS
from maint_envs.errors import unknown
from maint_envs.types import Document, Info, Parameters

RENDER_MODES = ["ansi", "rgb_array"]


def choose_model(family: str | None, model: EnvLike | Document | None, parameters: Parameters) -> Model:
    """The model that the arguments of gym.make describe. A generic id takes a model of any kind."""
    if model is None:
        if family is None:
            raise TypeError("model is missing: give a model, an id or a model file")
        return catalog.resolve(family, **parameters)
    if isinstance(model, dict):
        model = catalog.from_document(model, "model")
    chosen = catalog.resolve(model, **parameters)
    if family is not None:
        class_of_id = catalog.model_class(family)
        if not class_of_id.generic and type(chosen) is not class_of_id:
            raise ValueError(f"model is a {chosen.name}, which does not fit the id {family}")
    return chosen


def split_off_reward(arguments: Parameters) -> tuple[str, Parameters]:
    """Return the name of the reward, and the model's parameters. A `reward` that is no text is one of those."""
    parameters = dict(arguments)
    if not isinstance(parameters.get("reward"), str):
        return "rate", parameters
    reward = parameters.pop("reward")
    if reward not in REWARDS:
        raise ValueError(unknown("reward", reward, REWARDS))
    return reward, parameters


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, *RENDER_MODES):
        raise ValueError(unknown("render_mode", render_mode, RENDER_MODES))
    return render_mode


def chosen_start(model: Model, options: Info | None, *others: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The state that the options of `reset` ask for. `others` are the options that the caller knows."""
    if not options:
        return None
    known = ["state", *others]
    for name in options:
        if name not in known:
            warnings.warn(f"reset ignores the {unknown('option', name, known)}", stacklevel=3)
    return model.sampler_state(options["state"]) if "state" in options else None

"""The names that a model's methods had in earlier releases. Programs may still call them, and override them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from maint_envs.core.hooks import FittedWear, as_wear_parameter, no_action_structure
from maint_envs.types import Parameters

_RENAMED = {"commands": "encode_actions", "boxes": "box_observations"}


class ReleasedNames:
    """A base of `Model`. The four methods here pass on what the model's `Family` says."""

    def __init_subclass__(cls, **options: Any) -> None:
        """A class that defines a renamed method under either name has it under both."""
        super().__init_subclass__(**options)
        for old, new in _RENAMED.items():
            if new in vars(cls):
                setattr(cls, old, vars(cls)[new])
            elif old in vars(cls):
                setattr(cls, new, vars(cls)[old])

    def action_spans(self) -> np.ndarray | None:
        """An earlier name for a part of `Family.action_structure`."""
        return _hook(type(self), "action_structure", no_action_structure)(self, 0).spans

    def listed_entries(self, most: int) -> np.ndarray | None:
        """An earlier name for a part of `Family.action_structure`."""
        return _hook(type(self), "action_structure", no_action_structure)(self, most).entries

    @property
    def entry_limit(self) -> int | None:
        """An earlier name for a part of `Family.action_structure`."""
        return _hook(type(self), "action_structure", no_action_structure)(self, 0).limit

    @classmethod
    def taking(cls, fitted: FittedWear, given: Parameters) -> Parameters:
        """An earlier name for `Family.fitted_parameters`."""
        return _hook(cls, "fitted_parameters", as_wear_parameter)(cls, fitted, given)


def _hook(model_class: type, name: str, default: Callable[..., Any]) -> Callable[..., Any]:
    return getattr(getattr(model_class, "__family__", None), name, default)


def overrides(model_class: type, *names: str) -> bool:
    """Whether the class has its own version of any of these methods."""
    return any(name in vars(base) for base in model_class.__mro__ if base is not ReleasedNames for name in names)

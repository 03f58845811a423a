"""What a model holds beside its parameters, and what becomes of that when it is copied or pickled."""

import io
import pickle
from contextlib import suppress
from typing import Any, get_args, get_origin

import numpy as np

from maint_envs.core.model import Model
from maint_envs.steps.references import References, is_cached, own_attributes, own_classes


def as_declared(model_class: type[Model], name: str, value: object) -> object:
    """An array may be given as lists, as a model file gives it, and a tuple as an array."""
    annotation = getattr(model_class.model_fields.get(name), "annotation", None)
    declared = [get_origin(each) or each for each in (annotation, *get_args(annotation))]
    if np.ndarray in declared and value is not None:
        with suppress(ValueError):
            array = np.array(value)
            if array.dtype.kind in "bif":
                return array
        raise ValueError(f"{model_class.__name__}: {name} must hold numbers only, in rows of equal length")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def kept_in_a_copy(model: Model) -> dict[str, Any]:
    """Return its `__dict__` without the library's caches.

    The user's own cached values go along if they can, since a file or a generator might give others the next time.
    """
    own_names = {name for each in own_classes(type(model)) for name in vars(each)}
    return {
        name: value
        for name, value in vars(model).items()
        if not is_cached(model, name) or (name in own_names and _can_be_pickled(value, model))
    }


def _can_be_pickled(value: object, model: Model) -> bool:
    class Trial(pickle.Pickler):
        def persistent_id(self, thing: object) -> str | None:
            return "the model" if thing is model else None

    try:
        Trial(io.BytesIO()).dump(value)
    except Exception:  # pickling fails in many ways
        return False
    return True


def refuse_if_altered(model: Model) -> None:
    """Raise if it holds something that a model made from its parameters would not."""
    names = sorted(own_attributes(model).keys() - model.parameters.keys())
    if not names:
        return
    twin = type(model)(**{name: getattr(model, name) for name in model.model_fields_set})
    for name in names:
        if References(model, [name]).digest != References(twin, [name]).digest:
            raise ValueError(
                f"{model.name}.{name} is not what the parameters give, so a model with other parameters would lose "
                "it; make it a parameter, or a cached_property if it follows from them"
            )

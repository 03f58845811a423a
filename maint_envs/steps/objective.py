"""The parameters `discount` and `horizon`, by which a step model states its own objective."""

from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

from maint_envs.core.request import Objective
from maint_envs.steps.loops import METHODS
from maint_envs.steps.references import References

LONGEST_HORIZON = 1_000_000  # so that a float32 tells the decisions apart
MEANINGS = {"discount": "the discount factor per unit of time", "horizon": "the number of decisions"}

_is_making_a_twin = ContextVar("is_making_a_twin", default=False)


def objective_of(model: Any) -> Objective:
    """Return the parameters' values. A model in which they mean something else is refused."""
    given = {name: value for name, value in model.parameters.items() if name in MEANINGS and value is not None}
    for name, value in given.items():
        fault = _fault_in(name, value)
        if fault is None and not _is_making_a_twin.get() and _changes_the_step(model, name, value):
            fault = "the step must not depend on it"
        if fault:
            raise ValueError(
                f"{model.name}: {name} is {MEANINGS[name]} in the model's objective, so {fault}. If it means "
                "something else here, such as a price, rename the field"
            )
    discount = given.get("discount")
    horizon = given.get("horizon")
    return Objective(discount and float(discount), horizon and int(horizon))


def _fault_in(name: str, value: object) -> str | None:
    if name == "discount" and (isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) <= 1)):
        return f"it must be a number above 0 and up to 1, not {value!r}"
    if name == "horizon" and (isinstance(value, bool) or not isinstance(value, Integral)):
        return f"it must be an int, not {value!r}"
    if name == "horizon" and value not in range(1, LONGEST_HORIZON + 1):
        return f"it must be from 1 to {LONGEST_HORIZON:,}, not {value!r}"
    return None


def _changes_the_step(model: Any, name: str, value: float) -> bool:
    """Compare with a model that has another value, which also shows a use through `check` or a cached property."""
    other_value = value / 2 if name == "discount" else (2 * value) % LONGEST_HORIZON + 1
    digest = _digest_of_twin(model, name, value)
    other_digest = _digest_of_twin(model, name, other_value)
    if digest and other_digest:
        if digest == other_digest:
            return False
        if digest == _digest_of_twin(model, name, value):  # or else each model has random data of its own
            return True
    return name in References(model, METHODS).names


def _digest_of_twin(model: Any, name: str, value: float) -> str | None:
    given = {each: getattr(model, each) for each in model.model_fields_set}
    token = _is_making_a_twin.set(True)
    try:
        return References(type(model)(**given | {name: value}), METHODS).digest
    except (ValueError, TypeError):
        return None
    finally:
        _is_making_a_twin.reset(token)

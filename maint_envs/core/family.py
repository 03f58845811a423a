"""The one interface through which shared code asks a model how it is solved, scored, rivalled and shown."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from maint_envs.core.actor import Actor
from maint_envs.core.errors import require_count
from maint_envs.core.guide import Guide
from maint_envs.core.lots import Lots
from maint_envs.core.model import Model
from maint_envs.core.progress import Progress
from maint_envs.core.score import GapExplanation, Score
from maint_envs.core.solution import Solution
from maint_envs.core.types import Policy
from maint_envs.core.views import Views

M = TypeVar("M", bound=Model)


class Objective(NamedTuple):
    """With neither entry, the model's own objective."""

    discount: float | None = None
    horizon: int | None = None

    @property
    def is_own(self) -> bool:
        return self.discount is None and self.horizon is None


OWN = Objective()
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Request:
    """The arguments of `solve`, checked as far as that does not depend on the model."""

    objective: Objective = OWN
    method: str | None = None
    tolerance: float = TOLERANCE
    max_iterations: int | None = None
    progress: Progress = field(default_factory=Progress)
    effort: float = 1.0
    """The work that a method which only brackets the optimum may do, as a multiple of its usual amount."""

    def require_method(self, model: Model, name: str) -> None:
        """For a model that has one method."""
        if self.method not in (None, name):
            raise ValueError(f"method: {model.name} has the one method {name!r}, not {self.method!r}")


class CostOf(Protocol):
    """A policy's cost, for tuning a rule. `roughly` is a short simulation, on the same random numbers every time."""

    def __call__(self, policy: Policy, roughly: bool = False) -> float: ...


def own_objective_only(model: Model, objective: Objective) -> None:
    if not objective.is_own:
        own = "its objective is the long-run cost" if model.long_run else "its parameters set its objective"
        raise ValueError(f"discount and horizon apply to the finite long-run models, not to {model.name}: {own}")


@dataclass(frozen=True)
class Family(Generic[M]):
    """Making one ties it to `model`, and to every subclass that has none of its own."""

    model: type[M]
    solve: Callable[[M, Request], Solution]
    score: Callable[[M, Actor, Objective], Score] | None = None
    """The cost of a policy without memory. Without it, or if it raises TooLargeError, the policy is simulated."""
    rules: Callable[[M, CostOf], dict[str, Policy]] | None = None
    """The simple rules by name. Acting at random is added to them."""
    views: Callable[[M], Views[Any]] = Views
    explain: Callable[[M, Actor, Solution], GapExplanation | None] | None = None
    guide: Callable[[M, Objective, Solution], Guide | None] | None = None
    """Makes simulation sharp, from the optimal values."""
    check_objective: Callable[[M, Objective], None] = own_objective_only
    draw: Callable[[type[M], Lots], M | None] | None = None
    """A plausible model for `random_model`; None for a draw on which there is next to nothing to decide."""

    def __post_init__(self) -> None:
        # On the class, and not in a table here, so that it goes along when the class is sent to another process.
        setattr(self.model, "__family__", self)  # noqa: B010


def family_of(model: M) -> Family[M]:
    family = getattr(type(model), "__family__", None)
    if family is None:
        raise TypeError(f"{model.name} has no Family, so it can be stepped but not solved or scored")
    return family


def views_of(model: Model) -> Views[Any]:
    return family_of(model).views(model)


def posed(model: Model, discount: float | None = None, horizon: int | None = None) -> tuple[Model, Objective]:
    """The objective that the arguments and the model ask for. A discount overrides the model's own, if it has one."""
    if model.own_discount is None:
        return model, checked_objective(model, discount, horizon)
    model = model if discount in (None, model.own_discount) else model.replace(discount=discount)
    return model, checked_objective(model, None if model.own_discount == 1 else model.own_discount, horizon)


def checked_objective(model: Model, discount: float | None = None, horizon: int | None = None) -> Objective:
    if horizon is not None:
        require_count("horizon", horizon)
    if discount is not None and not (isinstance(discount, Real) and 0 < float(discount) <= 1):
        raise ValueError(f"discount must be a number between 0 and 1, not {discount!r}")
    if discount == 1 and horizon is None:
        raise ValueError("discount must be below 1 unless there is a horizon; leave it out for the long-run cost")
    family_of(model).check_objective(model, Objective(discount, horizon))
    return Objective(None if discount == 1 else discount, horizon)

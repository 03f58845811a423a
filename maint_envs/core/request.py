"""What a solver is asked for."""

from dataclasses import dataclass, field
from typing import NamedTuple

from maint_envs.core.model import Model
from maint_envs.display.progress import Progress

TOLERANCE = 1e-8


class Objective(NamedTuple):
    """What is minimised. With neither entry it is the model's own objective, for most the long-run cost.

    Attributes:
        discount: the total cost is discounted by this factor per unit of time; None by default.
        horizon: the total cost is that of this many decisions; None by default.

    Example:
        >>> Objective().is_own, Objective(discount=0.99).is_own
        (True, False)
    """

    discount: float | None = None
    horizon: int | None = None

    @property
    def is_own(self) -> bool:
        """Whether it is the model's own objective."""
        return self.discount is None and self.horizon is None


OWN = Objective()


@dataclass(frozen=True)
class Request:
    """The arguments of `solve` as a family's solver gets them, checked as far as that does not depend on the model.

    Attributes:
        objective: what is minimised.
        method: the name of the method, or None for the family's choice.
        tolerance: the distance between the bounds, in the unit of the cost, at which an iteration may stop.
        max_iterations: the most iterations, or None for the method's own limit.
        progress: call it with the lower and the upper bound after each iteration. It also lets Ctrl-C end the solve.
        effort: the work that a method which only brackets the optimum may do, as a multiple of its usual amount.

    Example:
        >>> import maint_envs as me
        >>> Request(method="guessing").require_method(me.RepairShop(), "policy_iteration")
        Traceback (most recent call last):
        ValueError: method: RepairShop has the one method 'policy_iteration', not 'guessing'
    """

    objective: Objective = OWN
    method: str | None = None
    tolerance: float = TOLERANCE
    max_iterations: int | None = None
    progress: Progress = field(default_factory=Progress)
    effort: float = 1.0

    def require_method(self, model: Model, name: str) -> None:
        """Raise ValueError if another method was asked for than the model's only one."""
        if self.method not in (None, name):
            raise ValueError(f"method: {model.name} has the one method {name!r}, not {self.method!r}")


def own_objective_only(model: Model, objective: Objective) -> None:
    """The check of a family that takes neither a discount nor a horizon."""
    if objective.is_own:
        return
    reason = "its objective is the long-run cost" if model.long_run else "its parameters set its objective"
    raise ValueError(f"discount and horizon apply to the finite long-run models, not to {model.name}: {reason}")

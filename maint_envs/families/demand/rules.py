"""Plans that are fixed at time 0."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.errors import TooLargeError
from maint_envs.families.demand.fixed_plans import best_fixed_plan, fixed_plan_policy
from maint_envs.families.demand.model import DemandInspection
from maint_envs.types import Policy


def simple_rules(model: DemandInspection, cost_of: CostOf) -> dict[str, Policy]:
    rules: dict[str, Policy] = {
        "inspect every period": fixed_plan_policy(model, "1" * model.periods),
        "never maintain": partial(never_maintain, model),
    }
    try:
        return {"best fixed plan": best_fixed_plan(model).policy(), **rules}
    except TooLargeError:
        return rules


def never_maintain(model: DemandInspection, observations: ArrayLike) -> np.ndarray:
    """Without maintenance an inspection is of no use, so there is none after the first."""
    period = model.observed_coordinates(observations)[..., 0]
    return model.action_for(np.maximum(model.periods - period, 1))

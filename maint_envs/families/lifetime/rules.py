"""Replacing at a fixed age."""

from functools import partial

import numpy as np

from maint_envs.core.family import CostOf
from maint_envs.families.lifetime.model import AgeReplacement
from maint_envs.policies.basic import always
from maint_envs.types import Policy


def at_age(model: AgeReplacement, age: float) -> Policy:
    return partial(always, model, model.action_for(age))


def simple_rules(model: AgeReplacement, cost_of: CostOf) -> dict[str, Policy]:
    return {"run to failure": at_age(model, np.inf), "replace at the mean life": at_age(model, model.lifetime.mean)}

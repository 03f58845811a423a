from functools import partial

import numpy as np

from clogging_filter.model import CloggingFilter
from maint_envs.core import CostOf, Policy


def change_from(model: CloggingFilter, limit: float, observations: np.ndarray) -> np.ndarray:
    return (model.dirt_in(observations) >= limit).astype(int)


def simple_rules(model: CloggingFilter, cost_of: CostOf) -> dict[str, Policy]:
    candidates = [partial(change_from, model, model.mean_dirt * 3**k) for k in range(5)]
    return {"always change": partial(change_from, model, 0), "best rough limit": min(candidates, key=cost_of)}

"""Changing from the dirt L on, a cycle lasts 1 + L / m periods and costs K + c L^2 / (2 m). At best the rate is c L."""

from functools import partial

import numpy as np

import maint_envs as me
from clogging_filter.model import CloggingFilter
from clogging_filter.rules import change_from
from clogging_filter.sampler import CHANGE, KEEP
from maint_envs.core import Request


def solve(model: CloggingFilter, request: Request) -> me.Solution:
    request.require_method(model, "closed_form")
    per_dirt = model.prices[KEEP, 1]
    break_even = model.prices[CHANGE, 0] / per_dirt
    limit = 2 * break_even / (1 + np.sqrt(1 + 2 * break_even / model.mean_dirt))
    cost = float(per_dirt * limit)
    return me.Solution(
        model=model,
        cost=cost,
        lower=cost * (1 - 1e-14),
        upper=cost * (1 + 1e-14),
        method="closed_form",
        exact=True,
        policy=partial(change_from, model, limit),
    )

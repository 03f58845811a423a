"""A component whose replacement costs more in some seasons than in others, as in a wind turbine.

After Schouten, Dekker, Hekimoğlu and Eruguz (2022), Maintenance optimization for a single wind turbine component under
time-varying costs.
"""

import math
from functools import partial
from typing import Any

from gymnasium.spaces import Discrete

import maint_envs as me
from maint_envs.core import parameter


class SeasonalReplacement(me.StepModel):
    """Replace an ageing component, at a cost that follows the seasons.

    A component outlasts x periods with the probability `exp(-(x / scale) ** shape)`. At the start of a period it may be
    replaced. It must be if it failed in the period before, or has reached `max_age`. In season i both costs are
    multiplied by `1 + swing * cos(2 * pi * i / seasons)`. The state has the `age`, the `season` and whether it has
    `failed`, and the action says whether to `replace` it.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.SeasonalReplacement()).cost:.6f}")
        3.136283
    """

    seasons: int = parameter(12, "the periods in a year")
    scale: float = parameter(12.0, "of the Weibull life, in periods")
    shape: float = parameter(2.0, "of the Weibull life")
    max_age: int = parameter(120, "the age in periods at which the component must be replaced")
    pm_cost: float = parameter(10.0, "per replacement of a working component, on average over the year")
    cm_cost: float = parameter(50.0, "per replacement of a failed component, likewise")
    swing: float = parameter(0.5, "the share by which costs are above average in season 0, and below it half a year on")

    def check(self) -> None:
        for name in ("seasons", "scale", "shape", "max_age"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be above 0")

    def state_space(self) -> dict[str, Any]:
        return {"age": Discrete(self.max_age + 1), "season": Discrete(self.seasons), "failed": Discrete(2)}

    def action_space(self) -> dict[str, Any]:
        return {"replace": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return action.replace == 1 or not (state.failed or state.age == self.max_age)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.replace:
            price = self.cm_cost if state.failed else self.pm_cost
            cost = price * (1 + self.swing * math.cos(2 * math.pi * state.season / self.seasons))
            state.age = 0
        state.failed = draw.bernoulli(self.failure_probability(state.age))
        state.age = 0 if state.failed else state.age + 1
        state.season = (state.season + 1) % self.seasons
        return cost

    def failure_probability(self, age: int) -> float:
        """Return that of failing in the period that begins at this age."""
        hazard = ((age + 1) / self.scale) ** self.shape - (age / self.scale) ** self.shape
        return -math.expm1(-hazard)

    def rival_rules(self) -> dict[str, list[Any]]:
        return {
            "run to failure": [partial(self.replace_from, self.max_age)],
            "best fixed age": [partial(self.replace_from, age) for age in range(1, self.max_age + 1)],
        }

    def replace_from(self, age: int, state: Any) -> dict[str, Any]:
        return {"replace": state.failed or state.age >= age}

    @staticmethod
    def random_parameters(sampler: Any) -> dict[str, Any]:
        scale = sampler.log_uniform(6, 40)
        pm_cost = sampler.cost_unit()
        return {
            "seasons": sampler.one_of([4, 12]),
            "scale": scale,
            "shape": sampler.log_uniform(1.5, 4),
            "max_age": math.ceil(3 * scale),
            "pm_cost": pm_cost,
            "cm_cost": sampler.log_uniform(2 * pm_cost, 20 * pm_cost),
            "swing": sampler.log_uniform(0.1, 0.8),
        }

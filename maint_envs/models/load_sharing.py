"""Components in parallel share a load, so each wears faster while others are failed.

After Olde Keizer, Teunter, Veldman and Babai (2018), Condition-based maintenance for systems with economic dependence
and load sharing.
"""

from functools import partial
from typing import Any

from gymnasium.spaces import MultiBinary, MultiDiscrete

import maint_envs as me
from maint_envs.core import parameter


class LoadSharing(me.StepModel):
    """Replace components that share a load, alone or together.

    In a period, downtime is paid for if all components have failed, and any are replaced. With k then working, each of
    those gains Poisson wear with the mean `mean_wear * k ** -sharing`. The state has each component's `wear`, and the
    action says which to `replace`.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.LoadSharing()).cost:.6f}")
        2.330859
    """

    count: int = parameter(2, "the number of components")
    failed: int = parameter(5, "the wear at which a component has failed")
    mean_wear: float = parameter(0.7, "per period, of a component that works alone")
    sharing: float = parameter(0.5, "how much the others' work slows that wear: 0 not at all, 1 in proportion")
    downtime_cost: float = parameter(300.0, "per period that begins with all components failed")
    pm_cost: float = parameter(5.0, "per replacement of a working component")
    cm_cost: float = parameter(11.0, "per replacement of a failed component")
    setup_cost: float = parameter(4.0, "per period with any replacement")

    def check(self) -> None:
        for name in ("count", "failed"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1")
        if not self.mean_wear >= 0:
            raise ValueError("mean_wear must be at least 0")

    def state_space(self) -> dict[str, Any]:
        return {"wear": MultiDiscrete([self.failed + 1] * self.count)}

    def action_space(self) -> dict[str, Any]:
        return {"replace": MultiBinary(self.count)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if state.wear.min() == self.failed:
            cost += self.downtime_cost
        if action.replace.any():
            cost += self.setup_cost
        working = 0
        for i in range(self.count):
            if action.replace[i]:
                cost += self.cm_cost if state.wear[i] == self.failed else self.pm_cost
                state.wear[i] = 0
            if state.wear[i] < self.failed:
                working += 1
        for i in range(self.count):
            if state.wear[i] < self.failed:
                mean = self.mean_wear * working**-self.sharing
                state.wear[i] += draw.poisson(mean, self.failed - state.wear[i])
        return cost

    def rival_rules(self) -> dict[str, list[Any]]:
        limits = range(1, self.failed + 1)
        return {
            "run to failure": [partial(self.two_limits, self.failed, self.failed)],
            "best control limit": [partial(self.two_limits, limit, limit) for limit in limits],
            "best two-limit rule": [
                partial(self.two_limits, limit, joining) for limit in limits for joining in range(1, limit + 1)
            ],
        }

    def two_limits(self, limit: int, joining: int, state: Any) -> dict[str, Any]:
        """Replace all components that have reached the lower limit, once any has reached the higher one."""
        if state.wear.max() < limit:
            return {}
        return {"replace": state.wear >= joining}

    @staticmethod
    def random_parameters(sampler: Any) -> dict[str, Any]:
        pm_cost = sampler.cost_unit()
        return {
            "count": sampler.integer(2, 4),
            "failed": sampler.integer(4, 6),
            "mean_wear": sampler.log_uniform(0.2, 1),
            "sharing": sampler.log_uniform(0.2, 1.5),
            "downtime_cost": sampler.log_uniform(20 * pm_cost, 200 * pm_cost),
            "pm_cost": pm_cost,
            "cm_cost": sampler.log_uniform(1.5 * pm_cost, 8 * pm_cost),
            "setup_cost": sampler.log_uniform(0.2 * pm_cost, 3 * pm_cost),
        }

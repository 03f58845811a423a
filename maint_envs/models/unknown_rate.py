"""Each unit wears at a rate of its own, which is hidden and shows only in how its wear has grown."""

from functools import partial
from typing import Any

from gymnasium.spaces import Discrete

import maint_envs as me
from maint_envs.core import parameter


class UnknownRate(me.StepModel):
    """Replace units whose wear is seen, and whose rate of wear is not.

    Each new unit draws its `kind` by `shares`. In a period it may be replaced, and then gains Poisson wear with its
    kind's rate. The observation has the `wear` and the belief about the kind, and the action is whether to `replace`.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.UnknownRate(failed=6)).cost:.3f}")
        0.417
    """

    rates: tuple[float, ...] = parameter((0.1, 0.3, 0.9), "by kind, the mean wear in a period")
    shares: tuple[float, ...] = parameter((0.5, 0.3, 0.2), "by kind, its probability among new units")
    failed: int = parameter(5, "the wear at which a unit has failed")
    pm_cost: float = parameter(10.0, "per replacement of a working unit")
    cm_cost: float = parameter(80.0, "per replacement of a failed unit")

    def check(self) -> None:
        if not self.rates or not min(self.rates) >= 0:
            raise ValueError("rates must be a list of numbers that are at least 0")
        if len(self.shares) != len(self.rates) or min(self.shares) < 0 or not abs(sum(self.shares) - 1) < 1e-9:
            raise ValueError("shares must have a probability for each of the rates, and sum to 1")
        if self.failed < 1:
            raise ValueError("failed must be at least 1")

    def state_space(self) -> dict[str, Any]:
        return {"wear": Discrete(self.failed + 1), "kind": Discrete(len(self.rates))}

    def hidden_parts(self) -> list[str]:
        return ["kind"]

    def action_space(self) -> dict[str, Any]:
        return {"replace": Discrete(2)}

    def start(self, state: Any, draw: Any) -> None:  # type: ignore[override]
        state.kind = draw.choice(self.shares)

    def is_allowed(self, state: Any, action: Any) -> bool:
        return action.replace == 1 or state.wear < self.failed

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.replace:
            cost = self.cm_cost if state.wear == self.failed else self.pm_cost
            state.wear = 0
            state.kind = draw.choice(self.shares)
        state.wear += draw.poisson(self.rates[state.kind], self.failed - state.wear)
        return cost

    def rival_rules(self) -> dict[str, list[Any]]:
        return {
            "run to failure": [partial(self.by_wear, self.failed)],
            "best control limit": [partial(self.by_wear, limit) for limit in range(1, self.failed + 1)],
        }

    def by_wear(self, limit: int, state: Any) -> dict[str, Any]:
        """Replace from this wear on, however fast it came."""
        return {"replace": state.wear >= limit}

    @staticmethod
    def random_parameters(sampler: Any) -> dict[str, Any]:
        pm_cost = sampler.cost_unit()
        slowest = sampler.log_uniform(0.05, 0.2)
        ratio = sampler.one_of([2, 3, 4])
        return {
            "rates": [round(slowest * ratio**kind, 6) for kind in range(3)],
            "shares": sampler.one_of([[0.5, 0.3, 0.2], [0.25, 0.5, 0.25], [0.8, 0.1, 0.1]]),
            "failed": sampler.integer(5, 10),
            "pm_cost": pm_cost,
            "cm_cost": sampler.log_uniform(3 * pm_cost, 15 * pm_cost),
        }

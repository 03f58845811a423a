"""A fatigue crack grows unseen, faster as it gets larger and as the part ages. Inspections may miss it."""

import math
from functools import partial
from typing import Any

from gymnasium.spaces import Discrete

import maint_envs as me
from maint_envs.core import parameter


class FatigueCrack(me.StepModel):
    """Inspect or repair a part with a hidden crack.

    In a period the part may be repaired, which makes it new. The crack then grows by a Poisson number of sizes, with
    the mean `growth * (1 + size / doubling_size) * (1 + age / doubling_age)`. The part fails, plainly, once the crack
    passes the last size. An inspection detects it with the probability `1 - exp(-size / detection_size)`. The
    observation has `age`, `detected`, `failed` and the belief, and the action is to `inspect` or to `repair`.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve(me.FatigueCrack(sizes=8, max_age=6), effort=0.1)
        >>> best.cost_if_seen < best.lower <= best.upper
        True
    """

    sizes: int = parameter(30, "the number of sizes of the crack, from none to the last before failure")
    max_age: int = parameter(20, "the age from which the part gets no older")
    growth: float = parameter(0.3, "the mean growth in a period, of a new part without a crack")
    doubling_size: float = parameter(4.0, "the size at which a crack grows twice as fast as at first")
    doubling_age: float = parameter(20.0, "the age at which a crack grows twice as fast as in a new part")
    detection_size: float = parameter(20.0, "the size that an inspection detects with the probability 63%")
    inspection_cost: float = parameter(0.1, "per inspection")
    pm_cost: float = parameter(20.0, "per repair of a working part")
    cm_cost: float = parameter(400.0, "per repair of a failed part")

    def check(self) -> None:
        for name in ("sizes", "max_age", "growth", "doubling_size", "doubling_age", "detection_size"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be above 0")

    def state_space(self) -> dict[str, Any]:
        return {
            "size": Discrete(self.sizes),
            "age": Discrete(self.max_age + 1),
            "detected": Discrete(2),
            "failed": Discrete(2),
        }

    def hidden_parts(self) -> list[str]:
        return ["size"]

    def action_space(self) -> dict[str, Any]:
        return {"inspect": Discrete(2), "repair": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        if action.repair:
            return action.inspect == 0
        return state.failed == 0

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = self.inspection_cost * action.inspect
        if action.repair:
            cost += self.cm_cost if state.failed else self.pm_cost
            state.size = 0
            state.age = 0
        mean = self.growth * (1 + state.size / self.doubling_size) * (1 + state.age / self.doubling_age)
        grown = state.size + draw.poisson(mean, self.sizes - state.size)
        state.failed = grown == self.sizes
        state.size = min(grown, self.sizes - 1)
        state.age = min(state.age + 1, self.max_age)
        state.detected = 0
        if action.inspect:
            state.detected = draw.bernoulli(1 - math.exp(-state.size / self.detection_size))
        return cost

    def rival_rules(self) -> dict[str, list[Any]]:
        ages = range(1, self.max_age + 1)
        return {
            "run to failure": [partial(self.by_age, self.max_age + 1)],
            "best age replacement": [partial(self.by_age, age) for age in ages],
            "best inspections from an age": [partial(self.by_inspection, age) for age in ages],
        }

    def by_age(self, age: int, state: Any) -> dict[str, Any]:
        """Repair at this age, and never inspect."""
        return {"repair": state.failed or state.age >= age}

    def by_inspection(self, first_age: int, state: Any) -> dict[str, Any]:
        """Inspect in every period from this age on, and repair any crack that is detected."""
        if state.failed or state.detected:
            return {"repair": 1}
        return {"inspect": state.age >= first_age}

    @staticmethod
    def random_parameters(sampler: Any) -> dict[str, Any]:
        pm_cost = sampler.cost_unit()
        return {
            "growth": sampler.log_uniform(0.25, 0.6),
            "doubling_size": sampler.log_uniform(3, 10),
            "doubling_age": sampler.log_uniform(10, 40),
            "detection_size": sampler.log_uniform(5, 20),
            "inspection_cost": sampler.log_uniform(0.005 * pm_cost, 0.05 * pm_cost),
            "pm_cost": pm_cost,
            "cm_cost": sampler.log_uniform(5 * pm_cost, 40 * pm_cost),
        }

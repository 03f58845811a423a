"""A machine wears unseen. A sensor reads its condition with noise, and a costly inspection shows it."""

from functools import partial
from typing import Any

from gymnasium.spaces import Discrete

import maint_envs as me
from maint_envs.core import parameter


class NoisySensor(me.StepModel):
    """Inspect or replace a machine whose condition is hidden.

    In a period the machine may be replaced, and then wears by a Poisson number of conditions. A failure is plain. The
    sensor's `reading` is the condition, plus and minus a binomial error each. An inspection sets `found` to 1 plus the
    condition. The observation has `reading`, `found`, `failed` and the belief, and the action is to `inspect`, to
    `replace`, both or neither.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve(me.NoisySensor(conditions=3))
        >>> best.cost_if_seen < best.lower <= best.upper
        True
    """

    conditions: int = parameter(5, "the number of working conditions")
    mean_wear: float = parameter(0.2, "the mean number of conditions that it wears by in a period")
    noise: int = parameter(3, "the most by which a reading is off; 0 for a perfect sensor")
    inspection_cost: float = parameter(0.5, "per inspection")
    pm_cost: float = parameter(20.0, "per replacement of a working machine")
    cm_cost: float = parameter(200.0, "per replacement of a failed machine")

    def check(self) -> None:
        if self.conditions < 2:
            raise ValueError("conditions must be at least 2")
        for name in ("mean_wear", "noise"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be at least 0")

    def state_space(self) -> dict[str, Any]:
        return {
            "condition": Discrete(self.conditions),
            "reading": Discrete(self.conditions),
            "found": Discrete(1 + self.conditions),
            "failed": Discrete(2),
        }

    def hidden_parts(self) -> list[str]:
        return ["condition"]

    def action_space(self) -> dict[str, Any]:
        return {"inspect": Discrete(2), "replace": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return action.replace == 1 or state.failed == 0

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = self.inspection_cost * action.inspect
        if action.replace:
            cost += self.cm_cost if state.failed else self.pm_cost
            state.condition = 0
        worst = self.conditions - 1
        worn = state.condition + draw.poisson(self.mean_wear, self.conditions - state.condition)
        state.failed = worn > worst
        state.condition = min(worn, worst)
        error = draw.binomial(2 * self.noise, 0.5) - self.noise
        state.reading = min(max(state.condition + error, 0), worst)
        state.found = 1 + state.condition if action.inspect else 0
        return cost

    def rival_rules(self) -> dict[str, list[Any]]:
        limits = range(1, self.conditions)
        return {
            "run to failure": [partial(self.by_reading, self.conditions)],
            "best limit on the reading": [partial(self.by_reading, limit) for limit in limits],
            "best alarm and inspection": [
                partial(self.by_inspection, alarm, limit) for alarm in range(self.conditions) for limit in limits
            ],
        }

    def by_reading(self, limit: int, state: Any) -> dict[str, Any]:
        """Trust the sensor, and replace from this reading on."""
        return {"replace": state.failed or state.reading >= limit}

    def by_inspection(self, alarm: int, limit: int, state: Any) -> dict[str, Any]:
        """Inspect from the reading `alarm` on, and replace if that finds the condition `limit` or a worse one."""
        if state.failed or state.found > limit:
            return {"replace": 1}
        return {"inspect": state.reading >= alarm}

    @staticmethod
    def random_parameters(sampler: Any) -> dict[str, Any]:
        pm_cost = sampler.cost_unit()
        return {
            "conditions": sampler.integer(4, 7),
            "mean_wear": sampler.log_uniform(0.08, 0.4),
            "noise": sampler.integer(1, 4),
            "inspection_cost": sampler.log_uniform(0.01 * pm_cost, 0.1 * pm_cost),
            "pm_cost": pm_cost,
            "cm_cost": sampler.log_uniform(3 * pm_cost, 20 * pm_cost),
        }

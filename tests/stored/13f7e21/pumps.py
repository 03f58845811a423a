"""A model of your own, as one step function. Try: maint-envs solve examples/pumps.py --set price=40"""

from typing import Any

from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete

import maint_envs as me


class Pumps(me.StepModel):
    """Two pumps, of which one must work, and a shelf of spares."""

    wear_probability: float = 0.2
    downtime_cost: float = 100.0
    price: float = 5.0
    holding_cost: float = 0.5

    def state_space(self) -> dict[str, Any]:
        return {"wear": MultiDiscrete([4, 4]), "stock": Discrete(3)}

    def action_space(self) -> dict[str, Any]:
        return {"replace": MultiBinary(2), "order": Discrete(3)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        used = action.replace.sum()
        return used <= state.stock and state.stock - used + action.order <= 2

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = self.price * action.order + self.holding_cost * state.stock
        if state.wear.min() == 3:
            cost += self.downtime_cost
        for i in range(2):
            if action.replace[i]:
                state.wear[i] = 0
            elif state.wear[i] < 3 and draw.bernoulli(self.wear_probability):
                state.wear[i] += 1
        state.stock += action.order - action.replace.sum()
        return cost

"""The lost-sales inventory problem of Zipkin (2008), Old and new methods for lost-sales inventory systems."""

import math
from functools import cached_property
from typing import Any

from gymnasium.spaces import Discrete, MultiDiscrete
from scipy import special

import maint_envs as me


class LostSales(me.StepModel):
    """Order stock that arrives `lead_time` periods later, against Poisson demand that is lost if it is not met."""

    penalty: float = 9.0
    lead_time: int = 4
    mean_demand: float = 5.0

    def demand_quantile(self, periods: int) -> int:
        """The demand of so many periods stays within it with the probability penalty / (penalty + 1)."""
        return math.ceil(special.pdtrik(self.penalty / (self.penalty + 1), periods * self.mean_demand))

    @cached_property
    def most_on_order_and_in_stock(self) -> int:
        return self.demand_quantile(self.lead_time + 1)

    def state_space(self) -> dict[str, Any]:
        orders = [self.demand_quantile(1) + 1] * (self.lead_time - 1)
        return {"stock": Discrete(self.most_on_order_and_in_stock + 1), "due": MultiDiscrete(orders)}

    def action_space(self) -> dict[str, Any]:
        return {"order": Discrete(self.demand_quantile(1) + 1)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return state.stock + state.due.sum() + action.order <= self.most_on_order_and_in_stock

    def step(self, state: Any, action: Any, draw: Any) -> float:
        sold = draw.poisson(self.mean_demand, state.stock)
        left = state.stock - sold
        state.stock = left + state.due[0]
        for k in range(self.lead_time - 2):
            state.due[k] = state.due[k + 1]
        state.due[-1] = action.order
        return left + self.penalty * (self.mean_demand - sold)  # on average, that much demand is lost

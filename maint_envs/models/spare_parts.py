"""Like components share a stock of spares, which take time to arrive.

After Olde Keizer, Teunter and Veldman (2017), Joint condition-based maintenance and inventory optimization for systems
with multiple components.
"""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete

import maint_envs as me
from maint_envs.core import parameter


class SpareParts(me.StepModel):
    """Replace worn components from a shared stock, and order the spares ahead.

    In a period, failed components are paid for, any are replaced from the stock, spares are ordered, the rest of the
    stock is paid for, and every component wears. The state has each component's `wear`, the `stock`, and the orders
    that are `due` in 1, 2, ... periods. The action says which components to `replace`, and how many spares to `order`.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.SpareParts(count=1)).cost:.6f}")
        0.921497
    """

    count: int = parameter(2, "the number of components")
    failed: int = parameter(4, "the wear at which a component has failed")
    mean_wear: float = parameter(0.2, "the mean of a component's wear in a period, which is Poisson")
    lead_time: int = parameter(3, "the periods after which an order can first be used")
    max_stock: int = parameter(4, "the most that the stock and the open orders may come to")
    failed_cost: float = parameter(100.0, "per failed component, per period")
    replacement_cost: float = parameter(5.0, "per replacement")
    order_cost: float = parameter(0.0, "per order, whatever its size")
    holding_cost: float = parameter(0.5, "per spare in stock, per period")

    def check(self) -> None:
        for name in ("count", "failed", "lead_time", "max_stock"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be at least 1")
        if not self.mean_wear >= 0:
            raise ValueError("mean_wear must be at least 0")

    def state_space(self) -> dict[str, Any]:
        # An order is due in lead_time - 1 periods by the time that it is next seen, so the last entry is always 0.
        return {
            "wear": MultiDiscrete([self.failed + 1] * self.count),
            "stock": Discrete(self.max_stock + 1),
            "due": MultiDiscrete([self.max_stock + 1] * (self.lead_time - 1) + [1]),
        }

    def action_space(self) -> dict[str, Any]:
        return {"replace": MultiBinary(self.count), "order": Discrete(self.max_stock + 1)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        used = action.replace.sum()
        return used <= state.stock and state.stock - used + state.due.sum() + action.order <= self.max_stock

    def step(self, state: Any, action: Any, draw: Any) -> float:
        used = action.replace.sum()
        state.stock -= used
        cost = self.replacement_cost * used + self.holding_cost * state.stock
        if action.order > 0:
            cost += self.order_cost
        for i in range(self.count):
            if state.wear[i] == self.failed:
                cost += self.failed_cost
            if action.replace[i]:
                state.wear[i] = 0
            state.wear[i] += draw.poisson(self.mean_wear, self.failed - state.wear[i])

        state.due[-1] = action.order
        state.stock += state.due[0]
        for k in range(self.lead_time - 1):
            state.due[k] = state.due[k + 1]
        state.due[-1] = 0
        return cost

    def rival_rules(self) -> dict[str, list[Any]]:
        stock_rules = [(s, S) for S in range(1, self.max_stock + 1) for s in range(S)]
        limits = range(1, self.failed + 1)
        return {
            "run to failure": [partial(self.limit_and_s_S, self.failed, *rule) for rule in stock_rules],
            "best limit and (s, S)": [
                partial(self.limit_and_s_S, limit, *rule) for limit in limits for rule in stock_rules
            ],
        }

    def limit_and_s_S(self, limit: int, s: int, S: int, state: Any) -> dict[str, Any]:
        """Replace from the limit on, the most worn first. If stock and orders then come to s or less, order up to S."""
        most_worn = np.argsort(-state.wear, kind="stable")[: state.stock]
        replace = np.zeros(self.count, int)
        replace[most_worn] = state.wear[most_worn] >= limit
        position = state.stock - replace.sum() + state.due.sum()
        return {"replace": replace, "order": S - position if position <= s else 0}

    @staticmethod
    def random_parameters(sampler: Any) -> dict[str, Any]:
        price = sampler.cost_unit()
        return {
            "count": sampler.integer(2, 3),
            "failed": sampler.integer(3, 5),
            "mean_wear": sampler.log_uniform(0.1, 0.5),
            "lead_time": sampler.integer(1, 3),
            "max_stock": sampler.integer(2, 4),
            "failed_cost": sampler.log_uniform(3 * price, 50 * price),
            "replacement_cost": price,
            "order_cost": sampler.log_uniform(0.02 * price, price),
            "holding_cost": sampler.log_uniform(0.02 * price, 0.3 * price),
        }

"""One engineer serves machines at separate sites.

After da Costa, Verleijsdonk, Voorberg, Akcay, Kapodistria, van Jaarsveld and Zhang (2023), Policies for the dynamic
traveling maintainer problem with alerts, with all conditions seen.
"""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

import maint_envs as me
from maint_envs.core import parameter

Q2 = (0.2, 0.3, 0.3, 0.3)
Q3 = (0.2, 0.7, 0.7, 0.7)


class TravelingMaintainer(me.StepModel):
    """Send one engineer between machines at separate sites, and choose when to maintain each.

    In a period the engineer goes to any site, which may be the present one, or maintains the machine at the present
    site, which is then new. All the other machines wear. The state has each machine's `condition` and the engineer's
    `site`. The action's `task` is the site to go to, or the number of sites for maintaining.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.TravelingMaintainer(machines=[[0.2, 0.3]])).cost:.6f}")
        1.285714
    """

    machines: tuple[tuple[float, ...], ...] = parameter(
        (Q2, Q2, Q3, Q3), "for each, the probability per period of leaving each working condition for the next"
    )
    pm_cost: float = parameter(1.0, "per maintenance of a working machine")
    cm_cost: float = parameter(2.0, "per maintenance of a failed machine")
    downtime_cost: float = parameter(10.0, "per period, for each machine that is failed or being maintained")

    def check(self) -> None:
        if not self.machines or not all(each and all(0 <= p <= 1 for p in each) for each in self.machines):
            raise ValueError("machines must have one or more machines, each with one or more probabilities in [0, 1]")

    def state_space(self) -> dict[str, Any]:
        conditions = [len(machine) + 1 for machine in self.machines]
        return {"condition": MultiDiscrete(conditions), "site": Discrete(len(self.machines))}

    def action_space(self) -> dict[str, Any]:
        return {"task": Discrete(len(self.machines) + 1)}

    def action_name(self, action: Any) -> str:
        return "maintain" if action.task == len(self.machines) else f"go to site {action.task}"

    def step(self, state: Any, action: Any, draw: Any) -> float:
        maintains = action.task == len(self.machines)
        cost = 0.0
        for i, machine in enumerate(self.machines):
            is_failed = state.condition[i] == len(machine)
            if maintains and i == state.site:
                cost += self.downtime_cost + (self.cm_cost if is_failed else self.pm_cost)
                state.condition[i] = 0
            elif is_failed:
                cost += self.downtime_cost
            elif draw.bernoulli(machine[state.condition[i]]):
                state.condition[i] += 1
        if not maintains:
            state.site = action.task
        return cost

    def rival_rules(self) -> dict[str, list[Any]]:
        longest = max(len(machine) for machine in self.machines)
        return {
            "run to failure": [partial(self.serve_the_most_worn, 0)],
            "best limit for the most worn": [partial(self.serve_the_most_worn, margin) for margin in range(longest)],
        }

    def serve_the_most_worn(self, margin: int, state: Any) -> dict[str, int]:
        """Go to the machine that is nearest to failure, and maintain it within `margin` conditions of that."""
        left = np.array([len(machine) for machine in self.machines]) - state.condition
        target = state.site if left[state.site] == left.min() else int(left.argmin())
        if target == state.site and left[target] <= margin:
            return {"task": len(self.machines)}
        return {"task": target}

    @staticmethod
    def random_parameters(sampler: Any) -> dict[str, Any]:
        conditions = sampler.integer(3, 5)
        machines = [sampler.log_uniforms(0.05, 0.6, conditions).tolist() for _ in range(sampler.integer(2, 4))]
        pm_cost = sampler.cost_unit()
        return {
            "machines": machines,
            "pm_cost": pm_cost,
            "cm_cost": sampler.log_uniform(2 * pm_cost, 20 * pm_cost),
            "downtime_cost": sampler.log_uniform(0.3 * pm_cost, 10 * pm_cost),
        }

"""Three of the step models on which the tuned agents' settings were chosen. ablation.py trains on them."""

from typing import Any

from gymnasium.spaces import Discrete

import maint_envs as me


class Server(me.StepModel):
    """A server wears as it works off a queue, and more so at its high speed. Jobs wait while it is repaired."""

    def state_space(self) -> dict[str, Any]:
        return {"jobs": Discrete(21), "wear": Discrete(6), "under_repair": Discrete(2)}

    def action_space(self) -> dict[str, Any]:
        return {"repair": Discrete(2), "fast": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 1.0 * state.jobs
        has_failed = state.wear == 5
        if not state.under_repair and (action.repair or has_failed):
            cost += 60.0 if has_failed else 15.0
            state.under_repair = 1

        if state.under_repair:
            if draw.bernoulli(0.3):
                state.under_repair = 0
                state.wear = 0
        elif state.jobs > 0:
            speed = 0.8 if action.fast else 0.55
            if draw.bernoulli(speed - 0.05 * state.wear):
                state.jobs -= 1
            if draw.bernoulli(0.15 if action.fast else 0.04):
                state.wear += 1

        if draw.bernoulli(0.35):
            if state.jobs == 20:
                cost += 50.0  # the job is turned away
            else:
                state.jobs += 1
        return cost


class DailyAge(me.StepModel):
    """Age replacement in steps of a day, with the hazard of a Weibull life."""

    scale: float = 250.0
    shape: float = 3.0
    oldest: int = 399
    pm_cost: float = 100.0
    cm_cost: float = 800.0

    def state_space(self) -> dict[str, Any]:
        return {"age": Discrete(self.oldest + 1)}

    def action_space(self) -> dict[str, Any]:
        return {"replace": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        if action.replace or state.age == self.oldest:
            state.age = 0
            return self.pm_cost
        hazard = self.shape / self.scale * ((state.age + 0.5) / self.scale) ** (self.shape - 1)
        if draw.bernoulli(hazard):
            state.age = 0
            return self.cm_cost
        state.age += 1
        return 0.0


class Gearbox(me.StepModel):
    """A gearbox can be changed only for a spare on site, which takes 12 weeks to come, or 3 by express."""

    def state_space(self) -> dict[str, Any]:
        return {"wear": Discrete(10), "weeks_to_delivery": Discrete(13), "has_spare": Discrete(2)}

    def action_space(self) -> dict[str, Any]:
        return {"order": Discrete(2), "express": Discrete(2), "change": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        if action.order and (state.has_spare or state.weeks_to_delivery):
            return False
        return action.express <= action.order and action.change <= state.has_spare

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 900.0 * state.has_spare
        if action.change:
            cost += 60_000.0 if state.wear == 9 else 10_000.0
            state.wear = 0
            state.has_spare = 0
        if action.order:
            cost += 55_000.0 if action.express else 40_000.0
            state.weeks_to_delivery = 3 if action.express else 12
        if state.weeks_to_delivery:
            state.weeks_to_delivery -= 1
            if state.weeks_to_delivery == 0:
                state.has_spare = 1

        if state.wear == 9:
            return cost + 20_000.0
        state.wear += draw.poisson(0.08 + 0.03 * state.wear, 9 - state.wear)
        return cost

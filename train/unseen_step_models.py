"""Step models that test the rule for the settings. No setting was chosen on them, and none may be."""

import math
from typing import Any

from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete

import maint_envs as me


class Overhauls(me.StepModel):
    """An overhaul halves the virtual age, but each one leaves the machine likelier to fail. Failures are patched."""

    def state_space(self) -> dict[str, Any]:
        return {"age": Discrete(50), "overhauls": Discrete(5)}

    def action_space(self) -> dict[str, Any]:
        return {"overhaul": Discrete(2), "replace": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (action.overhaul and (action.replace or state.overhauls == 4))

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.replace:
            cost += 120.0
            state.age = 0
            state.overhauls = 0
        elif action.overhaul:
            cost += 15.0
            state.age //= 2
            state.overhauls += 1
        failures = draw.poisson((state.age / 40) ** 2 * (1 + 0.2 * state.overhauls), 8)
        state.age = min(state.age + 1, 49)
        return cost + 25.0 * failures


class Standby(me.StepModel):
    """One of two units runs, and the other waits or is in the workshop. A start may damage the unit that takes over."""

    def state_space(self) -> dict[str, Any]:
        return {"running": Discrete(7), "waiting": Discrete(7), "in_workshop": Discrete(2)}

    def action_space(self) -> dict[str, Any]:
        return {"swap": Discrete(2), "repair": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (state.in_workshop and (action.swap or action.repair))

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.swap:
            state.running, state.waiting = state.waiting, state.running
            if state.running < 6 and draw.bernoulli(0.3):
                state.running += 1
        if action.repair:
            cost += 400.0 + 30.0 * state.waiting**2
            state.in_workshop = 1
        if state.in_workshop and draw.bernoulli(0.15):
            state.in_workshop = 0
            state.waiting = 0

        if state.running == 6:
            return cost + 2000.0
        state.running += draw.binomial(6 - state.running, 0.04)
        return cost


class CuttingTool(me.StepModel):
    """A tool makes parts for a store, and spoils more of them as it wears. Grinding it takes longer than a part."""

    def state_space(self) -> dict[str, Any]:
        return {"stock": Discrete(16), "wear": Discrete(8)}

    def action_space(self) -> dict[str, Any]:
        return {"make": Discrete(2), "grind": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (action.make and (action.grind or state.stock == 15))

    def step(self, state: Any, action: Any, draw: Any) -> tuple[float, float]:
        duration = 4.0 if action.grind else 1.0
        cost = 0.02 * state.stock * duration
        if action.grind:
            cost += 1.5
            state.wear = 0
        elif action.make:
            if draw.bernoulli(0.06 * state.wear):
                cost += 1.0
            else:
                state.stock += 1
            if state.wear < 7 and draw.bernoulli(0.2):
                state.wear += 1

        demand = draw.poisson(0.5 * duration, 10)
        sold = min(demand, state.stock)
        state.stock -= sold
        return cost + 3.0 * (demand - sold), duration


class ProofTest(me.StepModel):
    """A safety valve may stick unseen, and more readily as it ages. A test or a demand finds that out."""

    def state_space(self) -> dict[str, Any]:
        return {"months_untested": Discrete(36), "years": Discrete(12)}

    def action_space(self) -> dict[str, Any]:
        return {"test": Discrete(2), "replace": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 3.0 * action.test + 60.0 * action.replace
        if action.replace:
            state.years = 0
        if action.test or action.replace:
            state.months_untested = 0

        sticking_rate = 0.002 * (1 + state.years)
        if draw.bernoulli(0.05):  # a demand
            if draw.bernoulli(1 - math.exp(-sticking_rate * (state.months_untested + 0.5))):
                cost += 500.0
            state.months_untested = 0
        else:
            state.months_untested = min(state.months_untested + 1, 35)
        if state.years < 11 and draw.bernoulli(1 / 12):
            state.years += 1
        return cost


class Ship(me.StepModel):
    """Three parts of a ship wear at their own rates. Repairs at sea cost four times as much as in port."""

    wear_probabilities: tuple[float, ...] = (0.05, 0.1, 0.18)
    prices: tuple[float, ...] = (30.0, 12.0, 5.0)

    def state_space(self) -> dict[str, Any]:
        return {"wear": MultiDiscrete([5, 5, 5]), "days_to_port": Discrete(10)}

    def action_space(self) -> dict[str, Any]:
        return {"repair": MultiBinary(3)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        for part in range(3):
            if action.repair[part]:
                cost += self.prices[part] * (4 if state.days_to_port else 1)
                state.wear[part] = 0
            if state.wear[part] == 4:
                cost += 25.0
            elif draw.bernoulli(self.wear_probabilities[part]):
                state.wear[part] += 1

        if state.days_to_port:
            state.days_to_port -= 1
        else:
            state.days_to_port = draw.integers(3, 10)
        return cost


class Battery(me.StepModel):
    """A battery earns by trading power. Each unit that it delivers may cost it some capacity."""

    prices: tuple[float, ...] = (10.0, 30.0, 80.0)

    def state_space(self) -> dict[str, Any]:
        return {"charge": Discrete(9), "fade": Discrete(7), "market": Discrete(3)}

    def action_space(self) -> dict[str, Any]:
        return {"buy": Discrete(5, start=-2), "replace": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return 0 <= state.charge + action.buy <= 8 - state.fade

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = self.prices[state.market] * action.buy
        state.charge += action.buy
        if action.replace:
            cost += 600.0
            state.fade = 0
        elif action.buy < 0 and state.fade < 6 and draw.bernoulli(0.02 * action.buy**2):
            state.fade += 1
        if draw.bernoulli(0.4):
            state.market = draw.choice((0.35, 0.45, 0.2))
        return cost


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


class Track(me.StepModel):
    """Five sections of track settle. One visit tamps any unbroken stretch of them."""

    def state_space(self) -> dict[str, Any]:
        return {"settlement": MultiDiscrete([4, 4, 4, 4, 4])}

    def action_space(self) -> dict[str, Any]:
        return {"length": Discrete(6), "first": Discrete(5)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        if action.length == 0:
            return action.first == 0
        return action.first + action.length <= 5

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.length:
            cost += 10.0 + 3.0 * action.length
        for section in range(5):
            if action.first <= section < action.first + action.length:
                state.settlement[section] = 0
            if state.settlement[section] < 3 and draw.bernoulli(0.06 + 0.03 * section):
                state.settlement[section] += 1
        if state.settlement.max() == 3:
            cost += 8.0  # a speed limit
        return cost


class HeatExchanger(me.StepModel):
    """Fouling wastes fuel, and is measured at each stop. Cleaning corrodes the tubes, which then foul faster."""

    def state_space(self) -> dict[str, Any]:
        return {"fouling": Discrete(15), "corrosion": Discrete(5)}

    def action_space(self) -> dict[str, Any]:
        return {"clean": Discrete(2), "retube": Discrete(2), "weeks": Discrete(20, start=1)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (action.clean and action.retube)

    def step(self, state: Any, action: Any, draw: Any) -> tuple[float, float]:
        cost = 4.0 + 25.0 * action.clean + 90.0 * action.retube
        if action.retube:
            state.fouling = 0
            state.corrosion = 0
        elif action.clean:
            state.fouling = 0
            if state.corrosion < 4 and draw.bernoulli(0.4):
                state.corrosion += 1

        growth = draw.poisson(0.12 * (1 + 0.5 * state.corrosion) * action.weeks, 14 - state.fouling)
        cost += (state.fouling + growth / 2) * action.weeks
        state.fouling += growth
        return cost, 1.0 * action.weeks


class Workshop(me.StepModel):
    """One fitter serves three kinds of machine in continuous time, and overtime doubles the pace of the work."""

    failure_rates: tuple[float, ...] = (0.02, 0.05, 0.1)
    repair_rates: tuple[float, ...] = (0.4, 1.0, 2.5)
    downtime_costs: tuple[float, ...] = (9.0, 3.0, 1.0)

    def state_space(self) -> dict[str, Any]:
        return {"down": MultiDiscrete([7, 7, 7])}

    def action_space(self) -> dict[str, Any]:
        return {"kind": Discrete(3), "overtime": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> tuple[float, float]:
        cost_rate = 15.0 * action.overtime
        failure_rate = 0.0
        for kind in range(3):
            cost_rate += self.downtime_costs[kind] * state.down[kind]
            failure_rate += self.failure_rates[kind] * (6 - state.down[kind])
        repair_rate = self.repair_rates[action.kind] * (1 + action.overtime)
        duration = 1 / (failure_rate + repair_rate)

        if draw.bernoulli(repair_rate / (failure_rate + repair_rate)):
            state.down[action.kind] = max(state.down[action.kind] - 1, 0)
        else:
            rates = [self.failure_rates[kind] * (6 - state.down[kind]) for kind in range(3)]
            state.down[draw.choice([rate / failure_rate for rate in rates])] += 1
        return cost_rate * duration, duration

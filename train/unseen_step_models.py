"""Step models that test the rule for the settings. No setting was chosen on them, and none may be."""

from typing import Any

from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete

import maint_envs as me


class Membrane(me.StepModel):
    """A membrane clogs, which takes pumping power. A backwash clears it, but may leave a scale that stays."""

    def state_space(self) -> dict[str, Any]:
        return {"clogging": Discrete(12), "scale": Discrete(8)}

    def action_space(self) -> dict[str, Any]:
        return {"backwash": Discrete(2), "replace": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (action.backwash and action.replace)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 6.0 * action.backwash + 150.0 * action.replace
        if action.replace:
            state.clogging = 0
            state.scale = 0
        elif action.backwash:
            if state.scale < 7 and draw.bernoulli(0.07 * state.clogging):
                state.scale += 1
            state.clogging = 0
        state.clogging += draw.poisson(0.5, 11 - state.clogging)
        return cost + 0.4 * state.clogging + 0.6 * state.scale


class OffshoreTurbine(me.StepModel):
    """A repair needs calm weather and a vessel, which is chartered for five days. Storms wear the turbine most."""

    def state_space(self) -> dict[str, Any]:
        return {"wear": Discrete(8), "wind": Discrete(3), "vessel_days": Discrete(6)}

    def action_space(self) -> dict[str, Any]:
        return {"charter": Discrete(2), "repair": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        if action.charter and state.vessel_days:
            return False
        return not action.repair or (state.vessel_days > 0 and state.wind == 0)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.repair:
            cost += 200.0 if state.wear == 7 else 30.0
            state.wear = 0
        if action.charter:
            cost += 80.0
            state.vessel_days = 5
        elif state.vessel_days:
            state.vessel_days -= 1

        if state.wear == 7:
            cost += 4.0 + 8.0 * state.wind
        elif draw.bernoulli(0.04 + 0.06 * state.wind):
            state.wear += 1
        if draw.bernoulli(0.35):
            state.wind = draw.choice((0.4, 0.4, 0.2))
        return cost


class RepairLimit(me.StepModel):
    """Each quarter a van gets a quote for its repairs, which rises with its age. It is repaired or traded in."""

    def state_space(self) -> dict[str, Any]:
        return {"age": Discrete(48), "quote": Discrete(9)}

    def action_space(self) -> dict[str, Any]:
        return {"trade_in": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        if action.trade_in:
            cost = 30_000.0 - 20_000.0 * 0.93**state.age
            state.age = 0
        else:
            cost = 150.0 * state.quote**2
        state.age = min(state.age + 1, 47)
        state.quote = draw.binomial(8, 0.04 + 0.01 * state.age)
        return cost


class Pavement(me.StepModel):
    """A road is sealed, overlaid or rebuilt from a fund that grows by one unit a year. Its users bear the cost."""

    prices: tuple[int, ...] = (0, 2, 6, 14)
    gains: tuple[int, ...] = (0, 1, 4, 9)

    def state_space(self) -> dict[str, Any]:
        return {"roughness": Discrete(10), "fund": Discrete(17)}

    def action_space(self) -> dict[str, Any]:
        return {"work": Discrete(4)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return self.prices[action.work] <= state.fund

    def step(self, state: Any, action: Any, draw: Any) -> float:
        state.fund = min(state.fund - self.prices[action.work] + 1, 16)
        state.roughness = max(state.roughness - self.gains[action.work], 0)
        cost = 1.0 + 0.1 * state.roughness**2
        state.roughness += draw.poisson(0.55 + 0.06 * state.roughness, 9 - state.roughness)
        return cost


class Rotables(me.StepModel):
    """Six aircraft each need one of two kinds of part, with two spares of each. Repairs of either can be hastened."""

    failure_probabilities: tuple[float, ...] = (0.02, 0.045)
    return_probabilities: tuple[float, ...] = (0.05, 0.12)

    def state_space(self) -> dict[str, Any]:
        return {"in_repair": MultiDiscrete([9, 9])}

    def action_space(self) -> dict[str, Any]:
        return {"hasten": MultiBinary(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        grounded = max(state.in_repair.max() - 2, 0)
        cost = 10.0 * grounded
        for kind in range(2):
            cost += 4.0 * action.hasten[kind]
            pace = 3 if action.hasten[kind] else 1
            state.in_repair[kind] -= draw.binomial(state.in_repair[kind], pace * self.return_probabilities[kind])
            state.in_repair[kind] += draw.binomial(6 - grounded, self.failure_probabilities[kind])
        return cost


class Rejuvenation(me.StepModel):
    """A server leaks memory until it crashes. A restart takes an hour and a crash four, and hours by day cost more."""

    def state_space(self) -> dict[str, Any]:
        return {"leak": Discrete(16), "hour": Discrete(24)}

    def action_space(self) -> dict[str, Any]:
        return {"restart": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> tuple[float, float]:
        traffic = 5.0 if 8 <= state.hour < 20 else 1.0
        hours = 1
        if action.restart:
            cost = 4.0 * traffic
            state.leak = 0
        elif draw.bernoulli(0.3 * (state.leak / 15) ** 4):
            hours = 4
            cost = 4.0 * traffic * hours
            state.leak = 0
        else:
            cost = 0.0
            state.leak += draw.poisson(0.05 * traffic, 15 - state.leak)
        state.hour = (state.hour + hours) % 24
        return cost, 1.0 * hours


class Transformer(me.StepModel):
    """Load that a transformer does not carry is bought in. Its insulation ages three times as fast with each level."""

    def state_space(self) -> dict[str, Any]:
        return {"ageing": Discrete(12), "demand": Discrete(4)}

    def action_space(self) -> dict[str, Any]:
        return {"load": Discrete(4), "replace": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return action.load <= state.demand and not (action.replace and action.load)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 9.0 * (state.demand - action.load)
        if action.replace:
            cost += 400.0
            state.ageing = 0
        elif draw.bernoulli(0.0005 * state.ageing**2 * action.load / 3):
            cost += 1000.0
            state.ageing = 0
        elif state.ageing < 11 and draw.bernoulli(0.015 * 3.0**action.load):
            state.ageing += 1
        if draw.bernoulli(0.5):
            state.demand = draw.choice((0.15, 0.35, 0.35, 0.15))
        return cost


class WeldCrack(me.StepModel):
    """A crack is measured at each survey, and may be ground out. The date of the next survey is chosen then."""

    def state_space(self) -> dict[str, Any]:
        return {"depth": Discrete(14)}

    def action_space(self) -> dict[str, Any]:
        return {"grind": Discrete(2), "months": Discrete(24, start=1)}

    def step(self, state: Any, action: Any, draw: Any) -> tuple[float, float]:
        cost = 2.0
        if state.depth == 13:
            cost += 300.0
            state.depth = 0
        elif action.grind:
            cost += 20.0 + state.depth
            state.depth = 0
        state.depth += draw.poisson((0.12 + 0.04 * state.depth) * action.months, 13 - state.depth)
        return cost, 1.0 * action.months


class TransferLine(me.StepModel):
    """Two machines work in series with a store between them. Each stands still while it is serviced."""

    def state_space(self) -> dict[str, Any]:
        return {"wear": MultiDiscrete([6, 6]), "in_service": MultiBinary(2), "store": Discrete(7)}

    def action_space(self) -> dict[str, Any]:
        return {"service": MultiBinary(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.05 * state.store
        for machine in range(2):
            has_failed = state.wear[machine] == 5
            if not state.in_service[machine] and (has_failed or action.service[machine]):
                cost += 12.0 if has_failed else 2.0
                state.in_service[machine] = 1

        if not state.in_service[0] and state.store < 6 and draw.bernoulli(0.9):
            state.store += 1
            state.wear[0] += draw.binomial(min(5 - state.wear[0], 2), 0.07)
        if not state.in_service[1] and state.store > 0 and draw.bernoulli(0.8):
            state.store -= 1
            state.wear[1] += draw.binomial(min(5 - state.wear[1], 2), 0.05)
        else:
            cost += 3.0  # no product leaves the line

        for machine in range(2):
            if state.in_service[machine] and draw.bernoulli(0.3):
                state.in_service[machine] = 0
                state.wear[machine] = 0
        return cost


class StreetLamps(me.StepModel):
    """Lamps of one batch fail faster as the months pass. A visit replaces the dark ones, or the whole batch."""

    def state_space(self) -> dict[str, Any]:
        return {"dark": Discrete(21), "months": Discrete(40)}

    def action_space(self) -> dict[str, Any]:
        return {"replace_dark": Discrete(2), "replace_all": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (action.replace_dark and action.replace_all)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.replace_all:
            cost += 700.0
            state.dark = 0
            state.months = 0
        elif action.replace_dark:
            cost += 60.0 + 25.0 * state.dark
            state.dark = 0
        state.dark += draw.binomial(20 - state.dark, 0.005 + 0.1 * (state.months / 39) ** 2)
        state.months = min(state.months + 1, 39)
        return cost + 12.0 * state.dark

"""Step models that are kept for one test of the tuned agents. No setting may be chosen on them."""

from typing import Any

from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete

import maint_envs as me


class KilnLining(me.StepModel):
    """A relining crew comes eight weeks after it is booked. A hotter kiln makes more, and wears its lining faster."""

    def state_space(self) -> dict[str, Any]:
        return {"worn": Discrete(41), "crew_in": Discrete(9)}

    def action_space(self) -> dict[str, Any]:
        return {"heat": Discrete(3), "book": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (action.book and state.crew_in)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 12.0 if state.worn == 40 else 3.0 * (2 - action.heat)
        state.worn += draw.poisson(0.2 + 0.2 * action.heat**2, 40 - state.worn)
        if state.crew_in == 1:
            cost += 300.0 if state.worn == 40 else 110.0
            state.worn = 0
        state.crew_in = 8 if action.book else max(state.crew_in - 1, 0)
        return cost


class Wheelset(me.StepModel):
    """Turning restores a flange, and takes a day and some of the diameter. A new set takes three days."""

    def state_space(self) -> dict[str, Any]:
        return {"flange": Discrete(10), "turned": Discrete(25)}

    def action_space(self) -> dict[str, Any]:
        return {"work": Discrete(3)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        if action.work == 0:
            return state.flange < 9
        return action.work == 2 or state.turned + 1 + state.flange // 2 < 25

    def step(self, state: Any, action: Any, draw: Any) -> tuple[float, float]:
        if action.work == 1:
            state.turned += 1 + state.flange // 2
            state.flange = 0
            return 15.0, 1.0
        if action.work == 2:
            state.turned = 0
            state.flange = 0
            return 220.0, 3.0
        state.flange += draw.poisson(0.5 + 0.02 * state.turned, 9 - state.flange)
        return 0.15 * state.flange**2 + 40.0 * (state.flange == 9), 20.0


class SolarField(me.StepModel):
    """Dust costs most in summer, and rain washes it off mostly in winter. Cleaning scratches the glass."""

    def state_space(self) -> dict[str, Any]:
        return {"dust": Discrete(12), "scratches": Discrete(4), "month": Discrete(12)}

    def action_space(self) -> dict[str, Any]:
        return {"clean": Discrete(2), "recoat": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 9.0 * action.clean + 45.0 * action.recoat
        if action.clean:
            state.dust = 0
            state.scratches = min(state.scratches + draw.bernoulli(0.3), 3)
        if action.recoat:
            state.scratches = 0
        summer = 1 - abs(state.month - 6) / 6
        cost += (0.5 + summer) * (state.dust + 1.2 * state.scratches)
        state.dust += draw.poisson(1 + summer, 11 - state.dust)
        if draw.bernoulli(0.6 - 0.55 * summer):
            state.dust //= 3
        state.month = (state.month + 1) % 12
        return cost


class StandbyPumps(me.StepModel):
    """One of three pumps runs and wears. A pump in the workshop comes back at random, and only one fits in."""

    def state_space(self) -> dict[str, Any]:
        return {"wear": MultiDiscrete([5] * 3), "in_shop": Discrete(4)}

    def action_space(self) -> dict[str, Any]:
        return {"run": Discrete(3), "send": Discrete(4)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return not (action.send and state.in_shop)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.0
        if action.send:
            cost += 90.0 if state.wear[action.send - 1] == 4 else 20.0
            state.wear[action.send - 1] = 0
            state.in_shop = action.send
        if state.in_shop == action.run + 1 or state.wear[action.run] == 4:
            cost += 60.0
        else:
            cost += action.run + 0.5 * state.wear[action.run]
            state.wear[action.run] += draw.poisson(0.3, 4 - state.wear[action.run])
        if draw.bernoulli(0.15):
            state.in_shop = 0
        return cost


class Dredging(me.StepModel):
    """Silt builds up slowly in two basins, and fast in a rare flood. Bringing a dredger is costly, and serves both."""

    def state_space(self) -> dict[str, Any]:
        return {"silt": MultiDiscrete([16, 16])}

    def action_space(self) -> dict[str, Any]:
        return {"dredge": MultiBinary(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 4000.0 * action.dredge.any()
        is_flood = draw.bernoulli(0.002)
        for basin in range(2):
            if action.dredge[basin]:
                cost += 600.0 + 100.0 * state.silt[basin]
                state.silt[basin] = 0
            silt = state.silt[basin] + 4 * is_flood + draw.bernoulli(0.02 + 0.03 * basin)
            state.silt[basin] = min(silt, 15)
            cost += 3.0 * max(state.silt[basin] - 8, 0) ** 2
        return cost


class CuttingTool(me.StepModel):
    """An order needs 30 parts within 40 shifts. Cutting fast wears the tool, and a change takes a shift."""

    horizon: int = 40

    def state_space(self) -> dict[str, Any]:
        return {"wear": Discrete(8), "left": Discrete(31)}

    def start(self, state: Any) -> None:
        state.left = 30

    def action_space(self) -> dict[str, Any]:
        return {"speed": Discrete(3), "change": Discrete(2)}

    def is_allowed(self, state: Any, action: Any) -> bool:
        return action.speed == 0 or (not action.change and state.wear < 7)

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.2 * state.left
        if action.change:
            cost += 30.0 if state.wear == 7 else 6.0
            state.wear = 0
        state.left -= min(draw.binomial(action.speed, 1 - 0.08 * state.wear), state.left)
        state.wear += draw.poisson(0.3 * action.speed**2, 7 - state.wear)
        return cost


class BatteryBank(me.StepModel):
    """A bank trades on a price that drifts. Deep cycles fade it, and the cost is discounted."""

    discount: float = 0.995

    def state_space(self) -> dict[str, Any]:
        return {"fade": Discrete(15), "price": Discrete(5)}

    def action_space(self) -> dict[str, Any]:
        return {"depth": Discrete(4), "replace": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 20.0 + 400.0 * action.replace
        if action.replace:
            state.fade = 0
        cost -= action.depth * (1 + state.price) * (1 - state.fade / 16)
        state.fade = min(state.fade + draw.bernoulli(0.01 + 0.02 * action.depth**2), 14)
        state.price = min(max(state.price + draw.integers(-1, 2), 0), 4)
        return cost


class SafetyValve(me.StepModel):
    """A valve sticks unseen, and that shows only in a test or in a rare demand. A test may miss it."""

    def state_space(self) -> dict[str, Any]:
        return {"condition": Discrete(3), "found": Discrete(2)}

    def hidden_parts(self) -> list[str]:
        return ["condition"]

    def action_space(self) -> dict[str, Any]:
        return {"test": Discrete(2), "overhaul": Discrete(2)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 2.0 * action.test + 40.0 * action.overhaul
        if action.overhaul:
            state.condition = 0
        state.condition = min(state.condition + draw.bernoulli(0.03 + 0.05 * state.condition), 2)
        is_stuck = state.condition == 2
        is_demanded = draw.bernoulli(0.02)
        state.found = is_stuck and (is_demanded or (action.test and draw.bernoulli(0.85)))
        return cost + 900.0 * (is_stuck and is_demanded)


class WaterMain(me.StepModel):
    """Bursts hint at a main's hidden decay, and so does a survey. Lining it takes back two stages."""

    def state_space(self) -> dict[str, Any]:
        return {"decay": Discrete(6), "bursts": Discrete(3), "survey": Discrete(3)}

    def hidden_parts(self) -> list[str]:
        return ["decay"]

    def action_space(self) -> dict[str, Any]:
        return {"work": Discrete(4)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = (0.0, 1.5, 45.0, 100.0)[action.work]
        if action.work == 2:
            state.decay = max(state.decay - 2, 0)
        elif action.work == 3:
            state.decay = 0
        state.decay = min(state.decay + draw.bernoulli(0.12), 5)
        state.bursts = draw.poisson(0.02 + 0.04 * state.decay**2, 2)
        state.survey = 0
        if action.work == 1:
            state.survey = 1 + draw.bernoulli(0.05 + 0.18 * state.decay)
        return cost + 25.0 * state.bursts


class FillingLine(me.StepModel):
    """A filler drifts out of adjustment unseen, sooner with a worn seal. Samples of three show some bad fills."""

    def state_space(self) -> dict[str, Any]:
        return {"drifted": Discrete(2), "seal": Discrete(6), "bad": Discrete(5)}

    def hidden_parts(self) -> list[str]:
        return ["drifted"]

    def action_space(self) -> dict[str, Any]:
        return {"sample": Discrete(2), "work": Discrete(3)}

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = 0.6 * action.sample + (0.0, 12.0, 50.0)[action.work]
        if action.work:
            state.drifted = 0
        if action.work == 2:
            state.seal = 0
        state.seal = min(state.seal + draw.bernoulli(0.04), 5)
        state.drifted = state.drifted or draw.bernoulli(0.01 + 0.025 * state.seal)
        state.bad = 0
        if action.sample:
            state.bad = 1 + draw.binomial(3, 0.4 if state.drifted else 0.05)
        return cost + 8.0 * state.drifted

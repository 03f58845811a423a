"""Small models with hidden parts, and their optima by brute force."""

from itertools import product

import numpy as np
from gymnasium.spaces import Discrete

import maint_envs as me


class Bearing(me.StepModel):
    """An alarm hints at the condition, an inspection shows it, and a failure is plain."""

    wear: tuple[tuple[float, ...], ...] = ((0.94, 0.05, 0.008, 0.002), (0.0, 0.88, 0.1, 0.02), (0.0, 0.0, 0.8, 0.2))
    alarm_probability: tuple[float, ...] = (0.1, 0.3, 0.6)
    inspection_cost: float = 2.0
    running_cost: float = 0.0
    replacement_time: float = 1.0
    is_hidden: bool = True

    def state_space(self):
        return {"condition": Discrete(3), "alarm": Discrete(2), "found": Discrete(4), "failed": Discrete(2)}

    def hidden_parts(self):
        return ["condition"] if self.is_hidden else []

    def action_space(self):
        return {"inspect": Discrete(2), "replace": Discrete(2)}

    def is_allowed(self, state, action):
        return action.replace or not state.failed

    def step(self, state, action, draw):
        cost = self.inspection_cost * action.inspect + self.running_cost * state.condition
        if action.replace:
            cost += 200.0 if state.failed else 20.0
            state.condition = 0
        worn = draw.choice(self.wear[state.condition])
        state.failed = worn == 3
        state.condition = min(worn, 2)
        state.alarm = draw.bernoulli(self.alarm_probability[state.condition])
        state.found = 1 + state.condition if action.inspect else 0
        return cost, self.replacement_time if action.replace else 1.0


class FromArrays(me.StepModel):
    """`moves` is [action, state, next state], `signals` [action, next state, signal], and costs [state, action]."""

    moves: np.ndarray
    signals: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    first: np.ndarray

    def state_space(self):
        return {"signal": Discrete(self.signals.shape[2]), "state": Discrete(len(self.first))}

    def hidden_parts(self):
        return ["state"]

    def action_space(self):
        return {"action": Discrete(len(self.moves))}

    def start(self, state, draw):
        state.state = draw.choice(self.first)

    def step(self, state, action, draw):
        paid = self.costs[state.state, action.action], self.durations[state.state, action.action]
        state.state = draw.choice(self.moves[action.action, state.state])
        state.signal = draw.choice(self.signals[action.action, state.state])
        return paid


def random_arrays(seed, states=3, actions=2, signals=2):
    generator = np.random.default_rng(seed)

    def rows(*shape):
        weights = generator.random(shape) ** 3 * (generator.random(shape) < 0.8)
        weights[..., 0] += weights.sum(axis=-1) == 0
        return weights / weights.sum(axis=-1, keepdims=True)

    return {
        "moves": rows(actions, states, states),
        "signals": rows(actions, states, signals),
        "costs": generator.normal(2, 3, (states, actions)),
        "durations": np.ones((states, actions)),
        "first": rows(states),
    }


def by_full_tree(model, decisions, discount=1.0):
    """The least total cost of a `FromArrays`. A belief is not normalised, so its sum is its probability."""

    def value(belief, left):
        if left == 0:
            return 0.0
        totals = []
        for moves, signals, costs in zip(model.moves, model.signals, model.costs.T, strict=True):
            later = sum(value(belief @ moves * likelihood, left - 1) for likelihood in signals.T)
            totals.append(belief @ costs + discount * later)
        return min(totals)

    return value(model.first, decisions)


def by_listed_beliefs(model):
    """The long-run optimum of a `FromArrays` whose beliefs are few, as the best of all policies on them."""
    beliefs = [model.first]
    links = {}
    for number, belief in enumerate(beliefs):
        for action, (moves, signals) in enumerate(zip(model.moves, model.signals, strict=True)):
            for joint in filter(np.any, belief @ moves * signals.T):
                posterior = joint / joint.sum()
                if not any(np.allclose(posterior, known) for known in beliefs):
                    beliefs.append(posterior)
                following = next(k for k, known in enumerate(beliefs) if np.allclose(posterior, known))
                links[action, number, following] = links.get((action, number, following), 0) + joint.sum()
    transitions = np.zeros((len(model.moves), len(beliefs), len(beliefs)))
    for place, probability in links.items():
        transitions[place] = probability

    every = np.arange(len(beliefs))
    rates = []
    for actions in product(range(len(model.moves)), repeat=len(beliefs)):
        shares = np.linalg.matrix_power((transitions[actions, every] + np.eye(len(every))) / 2, 2**12)[0]
        cost, time = ((np.array(beliefs) @ by_pair)[every, actions] for by_pair in (model.costs, model.durations))
        rates.append(shares @ cost / (shares @ time))
    return min(rates)

"""A model from outside the package: a pump with spares on the shelf. Run it with python examples/own_model.py"""

import gymnasium as gym
import numpy as np

import maint_envs as me

ACTIONS = ["run", "replace", "order"]
RUN, REPLACE, ORDER = range(3)
CONDITIONS = ["new", "worn", "failed"]
NEW, WORN, FAILED = range(3)


class PumpWithSpares(me.FiniteModel):
    """Run a pump, replace it from the shelf, or stop and fetch a spare."""

    shelf: int = 2
    wear_probability: float = 0.1
    part_cost: float = 40.0
    holding_cost: float = 0.3
    downtime_cost: float = 25.0
    fetch_time: float = 2.0

    def tabular(self) -> me.TabularModel:
        states = [(condition, spares) for spares in range(self.shelf + 1) for condition in (NEW, WORN, FAILED)]
        transitions = np.zeros((len(ACTIONS), len(states), len(states)))
        costs = np.zeros((len(states), len(ACTIONS)))
        durations = np.ones((len(states), len(ACTIONS)))
        for here, (condition, spares) in enumerate(states):
            if condition != FAILED:
                transitions[RUN, here, here] = 1 - self.wear_probability
                transitions[RUN, here, states.index((condition + 1, spares))] = self.wear_probability
                costs[here, RUN] = 5 * condition
            if spares > 0:
                transitions[REPLACE, here, states.index((NEW, spares - 1))] = 1
                durations[here, REPLACE] = 3 if condition == FAILED else 0.5
                costs[here, REPLACE] = self.downtime_cost * durations[here, REPLACE]
            if spares < self.shelf:  # one trip fills the shelf
                transitions[ORDER, here, states.index((condition, self.shelf))] = 1
                durations[here, ORDER] = self.fetch_time
                costs[here, ORDER] = self.downtime_cost * self.fetch_time + self.part_cost * (self.shelf - spares)
            costs[here] += self.holding_cost * spares * durations[here]
        return me.TabularModel(
            transitions,
            costs,
            durations,
            allowed=transitions.any(axis=2).T,
            state_labels=[f"{CONDITIONS[condition]}, {spares} spares" for condition, spares in states],
            action_labels=ACTIONS,
        )


ENV_ID = me.register(PumpWithSpares)

if __name__ == "__main__":
    env = gym.make(ENV_ID, shelf=3)
    run_to_failure = me.heuristics(env)["run to failure"]
    print(f"optimum: {me.solve(env).cost:.4f}")
    print(f"gap of running to failure: {me.evaluate(env, run_to_failure).gap:.1%}")

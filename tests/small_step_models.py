"""A quick way to write a step model for one test."""

from gymnasium.spaces import Discrete, MultiDiscrete

import maint_envs as me


class Toy(me.StepModel):
    """A test gives it a step."""

    rates: tuple[float, ...] = (0.5, 0.25)

    def state_space(self):
        return {"age": Discrete(4), "wear": MultiDiscrete([3, 3])}

    def action_space(self):
        return {"renew": Discrete(2)}


def toy(step, use_numba=True, **members):
    return type("Toy", (Toy,), {"step": step, "use_numba": use_numba, "__module__": step.__module__, **members})()

"""What a family supplies so that a policy's cost is simulated with far less noise.

For any function h of the state, a step's cost can be replaced by its expectation plus the expected change of h, since
those changes add up to nothing in the long run. With the optimal values for h, what is left beside the optimum is the
step's advantage, which is 0 wherever the policy is right. A poor h makes it noisier, and never biased.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maint_envs.sampling.sampler import Sampler


class Steps(NamedTuple):
    """Simulated steps, with a row or an entry for each.

    Attributes:
        states: the sampler's states before the step.
        observations: the Box observations before the step.
        actions: the actions, in the sampler's form.
        step_numbers: the number of the step within its episode, from 0.
        paid: the cost as it fell.
        informed: whether the policy may know more than the observations have shown, such as the costs paid.

    Example:
        >>> import numpy as np
        >>> new = np.zeros((1, 1))
        >>> Steps(new, new, np.array([1]), np.array([0]), np.array([4.5]), False).actions
        array([1])
    """

    states: np.ndarray
    observations: np.ndarray
    actions: np.ndarray
    step_numbers: np.ndarray
    paid: np.ndarray
    informed: bool


class Expected(NamedTuple):
    """What each of some `Steps` counts for in a simulation with a control variate.

    Attributes:
        cost: the expected cost, plus the expected value of the next state, less the value of the present one. The
            next value is discounted if the objective is.
        duration: the expected duration, in the model's unit of time.
        error: how far off the expectation in `cost` may be; 0 by default.

    Example:
        >>> import numpy as np
        >>> expected_cost, next_value, value = np.array([[1.0], [4.0], [3.5]])
        >>> Expected(expected_cost + next_value - value, duration=1.0).cost
        array([1.5])
    """

    cost: np.ndarray
    duration: np.ndarray | float
    error: np.ndarray | float = 0.0


class ControlVariate(NamedTuple):
    """Takes the noise out of a simulation, with values of the states that are usually the optimal ones.

    `Family.control_variate` supplies it.

    Attributes:
        expect: from `Steps` to what is `Expected` of them.
        start: for a total cost, the expected value of the first state; 0 by default.
        sampler: one that draws the same as the model's own, but keeps more in its states; by default the model's own.
        largest_advantage: the most that the worst action loses in any state, where that is known. An interval allows
            for rare mistakes of that size.

    Example:
        >>> as_paid = ControlVariate(lambda steps: Expected(steps.paid, duration=1.0))
        >>> as_paid.start
        0.0
    """

    expect: Callable[[Steps], Expected]
    start: float = 0.0
    sampler: Sampler | None = None
    largest_advantage: float = 0.0

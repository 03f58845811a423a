"""What a family supplies so that a simulation has less noise, and allows for what it cannot have seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maint_envs.core.durations import Duration, rare_value
from maint_envs.core.model import Model
from maint_envs.core.sampling import Sampler

# What a family supplies so that a policy's cost is simulated with far less noise.
#
# For any function h of the state, a step's cost can be replaced by its expectation plus the expected change of h, since
# those changes add up to nothing in the long run. With the optimal values for h, what is left beside the optimum is the
# step's advantage, which is 0 wherever the policy is right. A poor h makes it noisier, and never biased.


class Steps(NamedTuple):
    """Holds simulated steps, with a row or an entry for each.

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
    """Says what each of some `Steps` counts for in a simulation with a control variate.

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


# What a model knows of its own slowest, rarest and costliest events, which a simulation may be too short to meet.


class Acceleration(NamedTuple):
    """A sampler under which slow and rare events come soon.

    A simulation starts some copies with it, to see what the policy does in states that it seldom meets. Those copies
    never enter the estimate, so the probabilities may be far from the true ones. But whatever is impossible in the
    model must stay impossible.

    Attributes:
        sampler: it has the states and the observations of the model's own.
        most_steps: the most steps for which a copy is stepped with it, where effects would pile up; by default any.

    Example:
        >>> import maint_envs as me
        >>> sampler = me.RepairShop().sampler
        >>> long_job = me.RepairShop(repair_time=50).repair_time
        >>> Acceleration(sampler._replace(pooled=[long_job]), most_steps=1).most_steps
        1
    """

    sampler: Sampler
    most_steps: int | None = None


@dataclass(frozen=True)
class Extremes:
    """Says what a simulation must allow for, though it may never see it. A `Family` supplies it through `extremes`.

    Attributes:
        accelerations: samplers that lead to the worn and the rare states.
        slow_moves: pairs of a name, such as "wearing out the pump", and about how many steps that takes.
        min_step_cost: the least that a step costs.
        max_step_cost: the most that a step costs, leaving aside random durations.
        longest_step: the longest that a step lasts, likewise.

    Example:
        >>> Extremes(slow_moves=[("wearing out the pump", 1e6)], max_step_cost=500).slow_moves[0][1]
        1000000.0
    """

    accelerations: Sequence[Acceleration] = ()
    slow_moves: Sequence[tuple[str, float]] = ()
    min_step_cost: float = 0.0
    max_step_cost: float = 0.0
    longest_step: float = 0.0


def with_long_draws(sampler: Sampler, rare_probability: float, power: int = 1) -> Sampler:
    """Return the sampler with each random duration fixed at the value that stands for its rare, long draws."""
    long_draws = []
    for duration in sampler.pooled:
        # A tail with no finite moment has no such value; this one is longer than any run.
        value = min(rare_value(duration, rare_probability, power), 1e3 * duration.mean / rare_probability)
        long_draws.append(Duration(value))
    return sampler._replace(pooled=long_draws)


def extremes_of_draws(model: Model, sampler: Sampler, rare_probability: float) -> Extremes:
    """Return all that is known of a model whose family says nothing: the distributions that its sampler draws from."""
    if not sampler.pooled:
        return Extremes()
    return Extremes([Acceleration(with_long_draws(sampler, rare_probability, power=2), most_steps=1)])

"""What a model knows of its own slowest, rarest and dearest events, which a simulation may be too short to meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from maint_envs.core.model import Model
from maint_envs.parameters.duration_integrals import rare_value
from maint_envs.parameters.durations import Duration
from maint_envs.sampling.sampler import Sampler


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
    """What a simulation must allow for, though it may never see it. A `Family` supplies it through `extremes`.

    Attributes:
        accelerations: samplers that lead to the worn and the rare states.
        slow_moves: pairs of a name, such as "wearing out the pump", and about how many steps that takes.
        cheapest_step: the least that a step costs.
        dearest_step: the most that a step costs, leaving aside random durations.
        longest_step: the longest that a step lasts, likewise.

    Example:
        >>> Extremes(slow_moves=[("wearing out the pump", 1e6)], dearest_step=500).slow_moves[0][1]
        1000000.0
    """

    accelerations: Sequence[Acceleration] = ()
    slow_moves: Sequence[tuple[str, float]] = ()
    cheapest_step: float = 0.0
    dearest_step: float = 0.0
    longest_step: float = 0.0


def with_long_draws(sampler: Sampler, rare_probability: float, power: int = 1) -> Sampler:
    """The sampler with each random duration fixed at the value that stands for its rare, long draws."""
    long_draws = []
    for duration in sampler.pooled:
        # A tail with no finite moment has no such value; this one is longer than any run.
        value = min(rare_value(duration, rare_probability, power), 1e3 * duration.mean / rare_probability)
        long_draws.append(Duration(value))
    return sampler._replace(pooled=long_draws)


def extremes_of_draws(model: Model, sampler: Sampler, rare_probability: float) -> Extremes:
    """All that is known of a model whose family says nothing: the distributions that its sampler draws from."""
    if not sampler.pooled:
        return Extremes()
    return Extremes([Acceleration(with_long_draws(sampler, rare_probability, power=2), most_steps=1)])

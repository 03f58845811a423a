"""The rarest and dearest events of AgeReplacement: a very long life, and a failure before the age chosen."""

from maint_envs.core.extremes import Acceleration, Extremes, with_long_draws
from maint_envs.families.lifetime.model import EARLIEST, AgeReplacement
from maint_envs.parameters.durations import Duration
from maint_envs.sampling.sampler import Sampler


def extremes(model: AgeReplacement, sampler: Sampler, rare_probability: float) -> Extremes:
    shortest_life = Duration(max(model.lifetime.lowest, EARLIEST * model.lifetime.mean / 2))
    long_lived = with_long_draws(sampler, rare_probability)
    short_lived = sampler._replace(pooled=[shortest_life])
    return Extremes(
        accelerations=[Acceleration(long_lived, most_steps=2), Acceleration(short_lived, most_steps=2)],
        dearest_step=float(model.prices.max()),
    )

"""The rarest and dearest event of RepairShop: a very long repair."""

from maint_envs.core.extremes import Acceleration, Extremes, with_long_draws
from maint_envs.families.repair_shop.model import RepairShop
from maint_envs.sampling.sampler import Sampler


def extremes(model: RepairShop, sampler: Sampler, rare_probability: float) -> Extremes:
    # The items that arrive during a repair all wait for it, so its cost grows with the square of its length.
    long_job = with_long_draws(sampler, rare_probability, power=2)
    return Extremes([Acceleration(long_job, most_steps=1)], dearest_step=model.replacement_cost)

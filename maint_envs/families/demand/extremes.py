"""The rarest and dearest events of DemandInspection."""

from maint_envs.core.extremes import Acceleration, Extremes
from maint_envs.families.demand.model import DemandInspection
from maint_envs.families.demand.sampler import ALIAS_SLOTS
from maint_envs.sampling.alias_tables import with_even_odds
from maint_envs.sampling.sampler import Sampler


def extremes(model: DemandInspection, sampler: Sampler, rare_probability: float) -> Extremes:
    dearest_period = sum(costs.max() for costs in model.period_costs.values())
    return Extremes([Acceleration(with_even_odds(sampler, ALIAS_SLOTS))], dearest_step=float(dearest_period))

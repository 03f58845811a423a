"""The slowest, rarest and dearest events of an inspection model.

How many steps a stage lasts depends on the policy's intervals, so wear is accelerated to several different speeds.
"""

import numpy as np

from maint_envs.core.extremes import Acceleration, Extremes
from maint_envs.families.inspection import sampler as kernel
from maint_envs.families.inspection.model import InspectionModel
from maint_envs.families.inspection.totals import COST, TIME
from maint_envs.sampling.alias_tables import with_even_odds
from maint_envs.sampling.sampler import Sampler

SPEEDS = 4


def extremes(model: InspectionModel, sampler: Sampler, rare_probability: float) -> Extremes:
    sampler = with_even_odds(sampler, kernel.ALIAS_SLOTS)
    shortest_interval = model.shortest_interval if model.continuous else model.menu[1]
    slowest_rate = -model.rates.diagonal().max()
    least_rates = np.geomspace(slowest_rate, max(0.3 / shortest_interval, slowest_rate), SPEEDS)
    stops = np.vstack([model.to_failure, model.per_replacement, model.per_inspection])
    return Extremes(
        accelerations=[Acceleration(_with_least_rate(sampler, rate)) for rate in least_rates],
        dearest_step=float(stops[:, COST].max()),
        longest_step=float(stops[:, TIME].max()),
    )


def _with_least_rate(sampler: Sampler, rate: float) -> Sampler:
    phases = sampler.tables[kernel.PHASES].copy()
    phases[:, kernel.RATE] = np.maximum(phases[:, kernel.RATE], rate)
    return sampler.with_table(kernel.PHASES, phases)

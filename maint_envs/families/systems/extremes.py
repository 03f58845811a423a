"""The slowest, rarest and dearest events of a system."""

import numpy as np

from maint_envs.core.extremes import Acceleration, Extremes
from maint_envs.families.systems import sampler as kernel
from maint_envs.families.systems.components import Component
from maint_envs.families.systems.system import System
from maint_envs.sampling.sampler import Sampler

RARE = 1e-3
MOST_WORN_TOGETHER = 32  # a larger system is never all worn at once, and would take too long to recover from it


def extremes(model: System, sampler: Sampler, rare_probability: float) -> Extremes:
    running, prices, _, moves = model.tables
    shared_costs = model.terms[kernel.DOWNTIME] + model.terms[kernel.SETUP]
    return Extremes(
        accelerations=[Acceleration(model.sampler_with(each)) for each in _accelerated_moves(moves)],
        slow_moves=_slow_moves(model),
        cheapest_step=float(running.min(axis=1).sum()),
        dearest_step=float((running[:, None] + prices).max(axis=(1, 2)).sum() + shared_costs),
        longest_step=1.0,
    )


def _accelerated_moves(moves: np.ndarray) -> list[np.ndarray]:
    """Each is [unit, action, condition, next condition]. They add a few events to a period, whatever the size."""
    units = len(moves)
    possible = moves > 0
    accelerated = [_mixed(moves, possible, min(0.8, 3 / units))]

    is_rare = possible & (moves < RARE)
    units_with_rare_moves = np.count_nonzero(is_rare.any(axis=(1, 2, 3)))
    if units_with_rare_moves:
        accelerated.append(_mixed(moves, is_rare, min(0.1, 1 / units_with_rare_moves)))

    if units <= MOST_WORN_TOGETHER:
        is_worst = possible & (possible[..., ::-1].cumsum(axis=-1)[..., ::-1] == 1)
        accelerated.append(_mixed(moves, is_worst, 0.95))
    return accelerated


def _mixed(moves: np.ndarray, favoured: np.ndarray, share: float) -> np.ndarray:
    """In each row that has favoured moves, they get that share of the probability in equal parts."""
    count = favoured.sum(axis=-1, keepdims=True)
    return np.where(count > 0, (1 - share) * moves + share * favoured / np.maximum(count, 1), moves)


def _slow_moves(model: System) -> list[tuple[str, float]]:
    moves = []
    first_unit = 0
    for component in model.components:
        name = model.unit_names[first_unit]
        first_unit += component.count
        moves.append((f"wearing out {name}", _life(component)))
        if component.repair_success > 0:
            moves.append((f"repairing {name}", 1 / component.repair_success))
    return moves


def _life(component: Component) -> float:
    """About the most periods that it can take to wear out: the mean stay in each working condition, summed."""
    leaving = 1 - component.wear.diagonal()
    return float((1 / leaving[leaving > 0]).sum())

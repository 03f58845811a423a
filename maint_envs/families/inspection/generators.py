"""The generator of a whole life, from the generators of its stages."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.types import Parameters


def series_generator(rates_by_stage: Sequence[Sequence[float]], failure_chance: float = 0.1) -> Parameters:
    """`generator` and `stages` for phases in series, where leaving a stage may mean failure."""
    blocks = [np.diag(-np.array(rates)) + np.diag(rates[:-1], 1) for rates in rates_by_stage]
    return join_stages(blocks, failure_chance)


def join_stages(blocks: Sequence[np.ndarray], failure_chance: ArrayLike) -> Parameters:
    """`generator` and `stages`, from the rates among the phases of each stage."""
    given = np.asarray(failure_chance, float)
    if given.shape not in ((), (len(blocks) - 1,)) or not ((given >= 0) & (given < 1)).all():
        raise ValueError("failure_chance must be in [0, 1): one number, or one for each stage but the last")
    failure_probabilities = [*np.resize(given, len(blocks) - 1), 1]

    sizes = [len(block) for block in blocks]
    generator = np.zeros((sum(sizes) + 1, sum(sizes) + 1))
    for block, next_stage, failing in zip(blocks, np.cumsum(sizes), failure_probabilities, strict=True):
        phases = slice(next_stage - len(block), next_stage)
        exit_rates = np.maximum(-block.sum(axis=1), 0)
        generator[phases, phases] = block
        generator[phases, next_stage] += exit_rates * (1 - failing)
        generator[phases, -1] += exit_rates * failing
    return {"generator": generator, "stages": np.repeat(np.arange(len(sizes)), sizes)}

"""Each copy's steps, summed over blocks of rounds, and the stretches of them that are counted.

All copies start together, so a policy that follows a calendar acts in all of them at once. If they were all counted
over the same rounds, a part of a cycle would bias them all alike, and no spread would show it. So the copies are
staggered: each is counted from another round on.
"""

import numpy as np
from scipy import sparse

from maint_envs.simulation.plan import FEWEST_ROUNDS, Simulation
from maint_envs.simulation.recorder import RecordedSteps

STEPS, COST, TIME, ERROR, PAID, PAID_TIME, OBSERVED = range(7)  # the columns of a sum; the last is the first of several
MOST_OBSERVED = 128  # further entries of an observation are added to these
WARM_UP_SHARE = 1 / 12
STAGGER_SHARE = 1 / 6


class BlockSums:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self.block_length = simulation.least_rounds // FEWEST_ROUNDS
        copies = simulation.all_copies
        columns = OBSERVED + min(simulation.model.observation_size, MOST_OBSERVED)
        self._sums = np.zeros((simulation.most_rounds // self.block_length + 2, copies, columns))
        self._offsets = np.random.default_rng(0).integers(self.block_length, size=copies)
        self.unaccelerated = np.zeros((copies, 2))
        """By copy, the cost and the time of all its steps under the true sampler."""

    def add(self, steps: RecordedSteps) -> None:
        copies = self._simulation.all_copies
        block = (steps.round + self._offsets[steps.copy]) // self.block_length
        first = block.min()
        touched = self._sums[first : block.max() + 1].reshape(-1, self._sums.shape[2])
        place = (block - first) * copies + steps.copy

        touched[:, STEPS] += np.bincount(place, minlength=len(touched))
        amounts = {
            COST: steps.cost,
            TIME: steps.duration,
            ERROR: steps.error,
            PAID: steps.paid,
            PAID_TIME: steps.paid_duration,
        }
        for column, amount in amounts.items():
            touched[:, column] += np.bincount(place, amount, len(touched))
        ones = np.ones(len(place), np.float32)
        summing = sparse.csc_array((ones, place, np.arange(len(place) + 1)), shape=(len(touched), len(place)))
        touched[:, OBSERVED:] += _folded(summing @ steps.observations)

        is_true = steps.round >= self._simulation.accelerated_rounds[steps.copy]
        self.unaccelerated[:, 0] += np.bincount(steps.copy, steps.cost * is_true, copies)
        self.unaccelerated[:, 1] += np.bincount(steps.copy, steps.duration * is_true, copies)

    def quarters(self, rounds: int) -> np.ndarray:
        """[quarter, copy, column]: the sums over four equal stretches, after each copy's own warm-up."""
        blocks = rounds // self.block_length
        stagger = int(STAGGER_SHARE * blocks)
        length = (blocks - int(WARM_UP_SHARE * blocks) - stagger + 1) // 4
        earliest_start = blocks - stagger + 1 - 4 * length

        simulation = self._simulation
        groups = (simulation.counted_copies, simulation.scouts)
        delay = np.concatenate([np.arange(size) * stagger // max(size, 1) for size in groups])
        chosen = earliest_start + delay + np.arange(4 * length)[:, None]
        sums = self._sums[chosen, np.arange(simulation.all_copies)]
        return sums.reshape(4, length, *sums.shape[1:]).sum(axis=1)

    def over_time(self, rounds: int, batches: int) -> np.ndarray:
        """[batch, column]: the sums of all counted copies together over equal stretches, after the warm-up."""
        blocks = rounds // self.block_length
        length = (blocks - int(WARM_UP_SHARE * blocks)) // batches
        sums = self._sums[blocks - batches * length : blocks, : self._simulation.counted_copies].sum(axis=1)
        return sums.reshape(batches, length, -1).sum(axis=1)


def _folded(observed: np.ndarray) -> np.ndarray:
    if observed.shape[1] <= MOST_OBSERVED:
        return observed
    padded = np.pad(observed, ((0, 0), (0, -observed.shape[1] % MOST_OBSERVED)))
    return padded.reshape(len(observed), -1, MOST_OBSERVED).sum(axis=1)


def features(sums: np.ndarray) -> np.ndarray:
    """The cost rate, and then the mean of each entry of the observation."""
    return np.concatenate([rates(sums)[..., None], sums[..., OBSERVED:] / sums[..., STEPS, None]], axis=-1)


def rates(sums: np.ndarray, cost: int = COST, time: int = TIME) -> np.ndarray:
    if not sums[..., time].all():
        raise ValueError("steps are too few for any time to pass in some copies; raise steps")
    return sums[..., cost] / sums[..., time]

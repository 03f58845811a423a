"""The long-run cost per unit of time, from copies that each run on without end.

The interval starts from the spread between the copies, and is then widened for what the run may have missed: a slow
part that has not settled, rare costly events, and a policy's calendar that is longer than the run.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from maint_envs.mdp.simulation.intervals import (
    ROUNDS_AT_ONCE,
    Estimate,
    ExtremeSteps,
    around,
    half_width,
    with_rare_events,
)
from maint_envs.mdp.simulation.plan import FEWEST_ROUNDS, Simulation
from maint_envs.mdp.simulation.recorder import RecordedSteps, Runner, StepRecorder

# Each copy's steps, summed over blocks of rounds, and the stretches of them that are counted.
#
# All copies start together, so a policy that follows a calendar acts in all of them at once. If they were all counted
# over the same rounds, a part of a cycle would bias them all alike, and no spread would show it. So the copies are
# staggered: each is counted from another round on.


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
        blocks = simulation.overtime * simulation.most_rounds // self.block_length + 2
        self._sums = np.zeros((blocks, copies, columns))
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
        """Return [quarter, copy, column]: the sums over four equal stretches, after each copy's own warm-up."""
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
        """Return [batch, column]: the sums of all counted copies together over equal stretches, after the warm-up."""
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
    """Return the cost rate, and then the mean of each entry of the observation."""
    return np.concatenate([rates(sums)[..., None], sums[..., OBSERVED:] / sums[..., STEPS, None]], axis=-1)


def rates(sums: np.ndarray, cost: int = COST, time: int = TIME) -> np.ndarray:
    if not sums[..., time].all():
        raise ValueError("steps are too few for any time to pass in some copies; raise steps")
    return sums[..., cost] / sums[..., time]


# Whether simulated copies have reached their long-run behaviour.
#
# Every array here is [quarter, copy, feature]. A feature is a copy's cost rate, or the mean of an entry of its
# observation, over one quarter of the counted run. Observations show a slow part even where noise hides its cost.
# The tests are strict, since there are many features and a false alarm widens the interval.


FALSE_ALARM = 1e-6
MOST_VARIANCE_RATIO = 4  # one long excursion that straddles two quarters gives 3


def has_settled(counted: np.ndarray, scouts: np.ndarray, negligible: np.ndarray, shared_noise: np.ndarray) -> bool:
    """Return whether it has.

    By feature, `negligible` is too small to matter, and `shared_noise` is common to all copies.
    """
    if _drifts(counted, negligible, shared_noise) or _remembers_start(counted, negligible):
        return False
    return not (scouts.size and _scouts_differ(counted, scouts, negligible))


def _drifts(counted: np.ndarray, negligible: np.ndarray, shared_noise: np.ndarray) -> bool:
    """Return whether some stretch of time differs from the rest in all the copies alike."""
    copies = counted.shape[1]
    mean = counted.mean(axis=0)
    differences = np.array([*(counted - mean), counted[2:].mean(axis=0) - mean])
    standard_error = np.maximum(differences.std(axis=1, ddof=1) / np.sqrt(copies), shared_noise)
    limit = np.maximum(stdtrit(copies - 1, 1 - FALSE_ALARM) * standard_error, negligible)
    return bool((np.abs(differences.mean(axis=1)) > limit).any())


def _remembers_start(counted: np.ndarray, negligible: np.ndarray) -> bool:
    """Return whether copies differ from one another far more than each does over time (Gelman and Rubin 1992)."""
    between = counted.mean(axis=0).var(axis=0, ddof=1)
    within = counted.var(axis=0, ddof=1).mean(axis=0) / len(counted)
    return bool((between > MOST_VARIANCE_RATIO * within + negligible**2).any())


def _scouts_differ(counted: np.ndarray, scouts: np.ndarray, negligible: np.ndarray) -> bool:
    """Return whether, in the second half of the run, the scouts as a group or any one of them still stands apart."""
    difference, standard_error = late_difference(counted, scouts)
    degrees_of_freedom = counted.shape[1] + scouts.shape[1] - 2
    limit = np.maximum(stdtrit(degrees_of_freedom, 1 - FALSE_ALARM) * standard_error, negligible)
    if (np.abs(difference) > limit).any():
        return True

    lowest = counted.min(axis=(0, 1))
    highest = counted.max(axis=(0, 1))
    margin = (highest - lowest) / 2 + negligible
    stays_above = scouts[2:].min(axis=0) > highest + margin
    stays_below = scouts[2:].max(axis=0) < lowest - margin
    return bool((stays_above | stays_below).any())


def late_difference(counted: np.ndarray, scouts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, by feature, how much higher the scouts are in the second half of the run, and its standard error."""
    groups = [counted[2:].mean(axis=0), scouts[2:].mean(axis=0)]
    sizes = [len(group) for group in groups]
    pooled_variance = sum(len(group) * group.var(axis=0) for group in groups) / (sum(sizes) - 2)
    standard_error = np.sqrt(pooled_variance * (1 / sizes[0] + 1 / sizes[1]))
    return groups[1].mean(axis=0) - groups[0].mean(axis=0), standard_error


def suspected_bias(counted: np.ndarray, scouts: np.ndarray) -> float:
    """Return a drift or a difference in the cost rate that is too weak to raise an alarm, but unlikely to be noise."""
    change = (counted[2:, :, 0] - counted[:2, :, 0]).mean(axis=0)
    signs = [(change.mean(), change.std(ddof=1) / np.sqrt(len(change)))]
    if scouts.size:
        difference, standard_error = late_difference(counted, scouts)
        signs.append((difference[0], standard_error[0]))
    return float(sum(abs(size) for size, standard_error in signs if abs(size) > 3 * standard_error))


# The estimate


ROUNDS_FOR_MEMORY = 7500  # before the run of a policy with memory may stop early
TIME_BATCHES = 16
NEGLIGIBLE_COST = 1e-4  # of the cost
NEGLIGIBLE_OBSERVATION = 2e-3
MATERIAL_SHARE = 0.05

NOT_SETTLED = "the copies were still drifting or still depended on where they began"
MAY_NOT_HAVE_SETTLED = "the copies may still have depended on where they began"
RUN_TOO_SHORT = (
    "after {rounds:,} steps of each copy, {sign}{cause}. "
    "The interval spans all the cost rates seen, and may yet miss the long-run cost; raise steps"
)
LONG_CALENDAR = (
    "the policy has memory, and {sign}; a calendar longer than the {rounds:,} steps of each copy would not show. "
    "The interval allows for one; raise steps to narrow it"
)


class LongRunEstimator:
    def __init__(self, runner: Runner, recorder: StepRecorder) -> None:
        self._runner = runner
        self._recorder = recorder
        self._simulation = recorder.simulation
        self._blocks = BlockSums(self._simulation)
        self._extreme_steps = ExtremeSteps(self._simulation)
        self._last_varied_round = 0

    def estimates(self) -> Iterator[Estimate]:
        """Yield ever better estimates, from a run that grows by a third each time."""
        simulation = self._simulation
        self._runner.restart()
        rounds = simulation.least_rounds
        while True:
            self._run_until(rounds)
            if rounds == simulation.most_rounds:
                break
            if rounds >= ROUNDS_FOR_MEMORY or not simulation.has_memory():
                yield self._estimate()
            rounds = min(rounds * 4 // 3, simulation.most_rounds)
        yield self._estimate()

        last_round = simulation.overtime * simulation.most_rounds
        while rounds < last_round:
            rounds = min(rounds * 4 // 3, last_round)
            self._run_until(rounds)
            yield self._estimate()

    def _run_until(self, rounds: int) -> None:
        recorder = self._recorder
        while recorder.round < rounds:
            self._runner.step(None)
            recorder.round += 1
            if recorder.round % ROUNDS_AT_ONCE == 0 or recorder.round == rounds:
                self._take_in(recorder.collect())

    def _take_in(self, steps: RecordedSteps | None) -> None:
        if steps is None:
            return
        self._blocks.add(steps)
        self._extreme_steps.update(steps)
        is_different = (steps.observations != steps.observations[0]).any(axis=1)
        if (is_different & (steps.copy < self._simulation.counted_copies)).any():
            self._last_varied_round = self._recorder.round

    def _estimate(self) -> Estimate:
        quarters = self._blocks.quarters(self._recorder.round)
        counted, scouts = np.split(quarters, [self._simulation.counted_copies], axis=1)
        time = float(counted[..., TIME].sum())

        estimate = replace(self._from_noise(counted), exposure=time)
        below, above = self._largest_events(estimate.cost)
        estimate = with_rare_events(estimate, below, above, exposure=time)

        if not self._has_settled(counted, scouts, estimate.cost):
            note = self._run_too_short(NOT_SETTLED, self._simulation.extremes.slow_moves)
            return self._spanning_all_rates(estimate, quarters, note)
        doubtful_moves = self._simulation.moves_as_long_as(self._recorder.round)
        if doubtful_moves:
            note = self._run_too_short(MAY_NOT_HAVE_SETTLED, doubtful_moves)
            return self._spanning_all_rates(estimate, quarters, note)

        bias = suspected_bias(features(counted), features(scouts))
        estimate = estimate.widened(bias, bias)
        if self._simulation.has_memory():
            return self._with_long_calendar(estimate, mean_duration=time / counted[..., STEPS].sum())
        return estimate

    def _from_noise(self, counted: np.ndarray) -> Estimate:
        samples = _rates_by_copy(counted)
        error = half_width(samples)
        if self._simulation.has_drawn():  # stretches of time are independent even where the copies are not
            error = max(error, half_width(rates(self._blocks.over_time(self._recorder.round, TIME_BATCHES))))
        error += float(counted[..., ERROR].sum() / counted[..., TIME].sum())
        return around(samples, error)

    def _largest_events(self, cost_rate: float) -> tuple[float, float]:
        """Return the most that one event takes from the summed cost, and adds to it: a step, or an excursion."""
        cost, time = self._blocks.unaccelerated.T
        excess_cost = cost - cost_rate * time
        counted = excess_cost[: self._simulation.counted_copies]
        lower_quartile, upper_quartile = np.quantile(counted, [0.25, 0.75])
        noise = 2 * (upper_quartile - lower_quartile)  # beyond the quartiles, it reaches 3.4 standard deviations
        excursion_below = lower_quartile - noise - excess_cost.min()
        excursion_above = excess_cost.max() - upper_quartile - noise

        step_below, step_above = self._extreme_steps.below_and_above(cost_rate)
        return max(step_below, float(excursion_below)), max(step_above, float(excursion_above))

    def _has_settled(self, counted: np.ndarray, scouts: np.ndarray, cost_rate: float) -> bool:
        simulation = self._simulation
        counted_features = features(counted)
        negligible = np.full(counted_features.shape[-1], NEGLIGIBLE_OBSERVATION)
        negligible[0] = NEGLIGIBLE_COST * abs(cost_rate) + 4 * (counted[..., ERROR] / counted[..., TIME]).max()

        shared_noise = np.zeros(len(negligible))
        if simulation.has_drawn():
            batches = features(self._blocks.over_time(self._recorder.round, TIME_BATCHES))
            # Successive differences are blind to a slow drift. A quarter has four batches.
            shared_noise = np.sqrt(np.square(np.diff(batches, axis=0)).mean(axis=0) / 2 / 4)

        if simulation.control_variate and not simulation.scouts:
            # With no scouts to send, the one sign of a slow part is that the values still expect other costs.
            surplus = _rates_by_copy(counted, PAID, PAID_TIME) - _rates_by_copy(counted)
            if abs(surplus.mean()) > 2 * half_width(surplus) + negligible[0]:
                return False
        return has_settled(counted_features, features(scouts), negligible, shared_noise)

    def _run_too_short(self, sign: str, slow_moves: Sequence[tuple[str, float]]) -> str:
        cause = ""
        if slow_moves:
            name, steps = max(slow_moves, key=lambda move: move[1])
            cause = f" ({name} takes about {float(f'{steps:.2g}'):,.15g} steps)"
        return RUN_TOO_SHORT.format(rounds=self._recorder.round, sign=sign, cause=cause)

    def _spanning_all_rates(self, estimate: Estimate, quarters: np.ndarray, note: str) -> Estimate:
        """Span all the rates at which slow parts leave the copies, since the long-run cost is a mixture of those."""
        late_rates = rates(quarters[2:].sum(axis=0))
        by_quarter = rates(quarters[:, : self._simulation.counted_copies]).mean(axis=1)
        drift = float(np.ptp(by_quarter))
        below = max(estimate.cost - min(late_rates.min(), by_quarter.min()), 0) + drift
        above = max(max(late_rates.max(), by_quarter.max()) - estimate.cost, 0) + drift
        widened = estimate.widened(float(below), float(above))
        return replace(widened, notes=(note,))

    def _with_long_calendar(self, estimate: Estimate, mean_duration: float) -> Estimate:
        """Allow for a long calendar, which would act at most once in a run, and at most with the model's costliest
        step.
        """
        rounds = self._recorder.round
        max_step_cost = self._simulation.extremes.max_step_cost
        above = max_step_cost / (rounds * mean_duration)
        if 0 < self._last_varied_round < rounds / 2:
            sign = "left every copy in one state for good"
        elif max_step_cost > 2 * self._extreme_steps.dearest_paid and above > MATERIAL_SHARE * abs(estimate.cost):
            sign = f"never took the model's costliest step, of {max_step_cost:.3g}"
        else:
            return estimate

        # Acting may also bring back the cheaper time with which the run began.
        cost, time = self._blocks.unaccelerated[: self._simulation.counted_copies].sum(axis=0)
        below = abs(estimate.cost - float(cost / time))
        return estimate.widened(below, above + below, LONG_CALENDAR.format(sign=sign, rounds=rounds))


def _rates_by_copy(quarters: np.ndarray, *columns: int) -> np.ndarray:
    """Return the rates with the bias of a ratio taken out, by the jackknife over the two halves."""
    whole = rates(quarters.sum(axis=0), *columns)
    early = rates(quarters[:2].sum(axis=0), *columns)
    late = rates(quarters[2:].sum(axis=0), *columns)
    return 2 * whole - (early + late) / 2

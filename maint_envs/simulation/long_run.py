"""The long-run cost per unit of time, from copies that each run on without end.

The interval starts from the spread between the copies, and is then widened for what the run may have missed: a slow
part that has not settled, rare dear events, and a policy's calendar that is longer than the run.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from maint_envs.simulation import settling
from maint_envs.simulation.blocks import ERROR, PAID, PAID_TIME, STEPS, TIME, BlockSums, features, rates
from maint_envs.simulation.intervals import (
    ROUNDS_AT_ONCE,
    Estimate,
    ExtremeSteps,
    around,
    half_width,
    with_rare_events,
)
from maint_envs.simulation.recorder import RecordedSteps, StepRecorder
from maint_envs.simulation.runner import Runner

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
        """Ever better ones, from a run that grows by a third each time."""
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

        bias = settling.suspected_bias(features(counted), features(scouts))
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
        return around(float(samples.mean()), error)

    def _largest_events(self, cost_rate: float) -> tuple[float, float]:
        """The most that one event takes from the summed cost, and adds to it: a step, or an excursion of many."""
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
        return settling.has_settled(counted_features, features(scouts), negligible, shared_noise)

    def _run_too_short(self, sign: str, slow_moves: Sequence[tuple[str, float]]) -> str:
        cause = ""
        if slow_moves:
            name, steps = max(slow_moves, key=lambda move: move[1])
            cause = f" ({name} takes about {float(f'{steps:.2g}'):,.15g} steps)"
        return RUN_TOO_SHORT.format(rounds=self._recorder.round, sign=sign, cause=cause)

    def _spanning_all_rates(self, estimate: Estimate, quarters: np.ndarray, note: str) -> Estimate:
        """The long-run cost is a mixture of the rates at which slow parts leave the copies."""
        late_rates = rates(quarters[2:].sum(axis=0))
        by_quarter = rates(quarters[:, : self._simulation.counted_copies]).mean(axis=1)
        drift = float(np.ptp(by_quarter))
        below = max(estimate.cost - min(late_rates.min(), by_quarter.min()), 0) + drift
        above = max(max(late_rates.max(), by_quarter.max()) - estimate.cost, 0) + drift
        widened = estimate.widened(float(below), float(above))
        return replace(widened, notes=(note,))

    def _with_long_calendar(self, estimate: Estimate, mean_duration: float) -> Estimate:
        """Such a calendar would act at most once in a run, and at most with the model's dearest step."""
        rounds = self._recorder.round
        dearest_step = self._simulation.extremes.dearest_step
        above = dearest_step / (rounds * mean_duration)
        if 0 < self._last_varied_round < rounds / 2:
            sign = "left every copy in one state for good"
        elif dearest_step > 2 * self._extreme_steps.dearest_paid and above > MATERIAL_SHARE * abs(estimate.cost):
            sign = f"never took the model's dearest step, of {dearest_step:.3g}"
        else:
            return estimate

        # Acting may also bring back the cheaper time with which the run began.
        cost, time = self._blocks.unaccelerated[: self._simulation.counted_copies].sum(axis=0)
        below = abs(estimate.cost - float(cost / time))
        return estimate.widened(below, above + below, LONG_CALENDAR.format(sign=sign, rounds=rounds))


def _rates_by_copy(quarters: np.ndarray, *columns: int) -> np.ndarray:
    """With the bias of a ratio taken out, by the jackknife over the two halves."""
    whole = rates(quarters.sum(axis=0), *columns)
    early = rates(quarters[:2].sum(axis=0), *columns)
    late = rates(quarters[2:].sum(axis=0), *columns)
    return 2 * whole - (early + late) / 2

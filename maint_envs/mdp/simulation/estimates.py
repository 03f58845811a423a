"""The way into a simulation, for any objective."""

from collections.abc import Iterator

import numpy as np

from maint_envs.core.policies import Actor
from maint_envs.core.types import Policy
from maint_envs.errors import TooLargeError
from maint_envs.mdp.simulation.intervals import (
    ROUNDS_AT_ONCE,
    Estimate,
    ExtremeSteps,
    around,
    half_width,
    with_rare_events,
)
from maint_envs.mdp.simulation.long_run import LongRunEstimator
from maint_envs.mdp.simulation.plan import LONGEST_EPISODE, USUAL_ROUNDS, Simulation
from maint_envs.mdp.simulation.recorder import NEGLIGIBLE_WEIGHT, BareRunner, Runner, StepRecorder

# The total cost of an episode: one that ends, is discounted or has a horizon.


FIRST_ROUNDS = 256
FEWEST_BATCHES = 8  # for a policy that may draw once for a whole batch


class EpisodeEstimator:
    """Runs batches of episodes, one in each copy."""

    def __init__(self, runner: Runner, recorder: StepRecorder) -> None:
        self._runner = runner
        self._recorder = recorder
        self._simulation = recorder.simulation
        self._extreme_steps = ExtremeSteps(self._simulation)
        self._costs: list[np.ndarray] = []
        self._errors: list[np.ndarray] = []

    def estimates(self) -> Iterator[Estimate]:
        """Yield ever better estimates, from a run that grows by a third each time."""
        simulation = self._simulation
        rounds = 0
        due = FIRST_ROUNDS if simulation.steps is None else simulation.most_rounds
        while True:
            self._run_batch()
            rounds += self._recorder.round
            if rounds < due or (len(self._costs) < FEWEST_BATCHES and simulation.has_drawn()):
                continue
            yield self._estimate()
            if rounds >= simulation.most_rounds:
                return
            due = min(rounds * 4 // 3, simulation.most_rounds)

    def _run_batch(self) -> None:
        recorder = self._recorder
        self._costs.append(np.zeros(self._simulation.all_copies))
        self._errors.append(np.zeros(self._simulation.all_copies))
        recorder.begin_episodes()
        self._runner.restart()
        while recorder.weight.any():
            self._runner.step(recorder.round if self._simulation.objective.horizon else None)
            recorder.round += 1
            if recorder.round % ROUNDS_AT_ONCE == 0:
                self._take_in()
                self._refuse_endless_episodes()
        self._take_in()

    def _take_in(self) -> None:
        steps = self._recorder.collect()
        if steps is None:
            return
        copies = self._simulation.all_copies
        self._costs[-1] += np.bincount(steps.copy, steps.weight * steps.cost, copies)
        self._errors[-1] += np.bincount(steps.copy, steps.weight * steps.error, copies)
        self._extreme_steps.update(steps)

    def _refuse_endless_episodes(self) -> None:
        discount, horizon = self._simulation.objective
        rounds = self._recorder.round
        if horizon or not discount or rounds < USUAL_ROUNDS:
            return
        if np.median(self._recorder.weight) > NEGLIGIBLE_WEIGHT ** (rounds / LONGEST_EPISODE):
            raise TooLargeError(
                f"discount is so near 1 that a simulated episode would take over {LONGEST_EPISODE:,} steps; "
                "leave it out, for the long-run cost"
            )

    def _estimate(self) -> Estimate:
        simulation = self._simulation
        costs = np.array(self._costs)  # [batch, copy]
        if simulation.control_variate:
            costs += simulation.control_variate.start
        counted = costs[:, : simulation.counted_copies]

        error = half_width(counted.ravel())
        if simulation.has_drawn():  # batches are independent even where their episodes are not
            error = max(error, half_width(counted.mean(axis=1)))
        error += float(np.array(self._errors)[:, : simulation.counted_copies].mean())
        estimate = around(counted.ravel(), error)

        step_below, step_above = self._extreme_steps.below_and_above(cost_rate=0.0)
        below = max(step_below, estimate.cost - float(costs.min()))
        above = max(step_above, float(costs.max()) - estimate.cost)
        return with_rare_events(estimate, below, above, exposure=counted.size)


# Any objective


def estimates(runner: Runner, recorder: StepRecorder) -> Iterator[Estimate]:
    """Yield ever better estimates of the cost. The caller may stop at any of them."""
    estimator = EpisodeEstimator if recorder.simulation.is_total else LongRunEstimator
    return estimator(runner, recorder).estimates()


def simulate_policy(simulation: Simulation, policy: Policy, seed: int) -> Estimate:
    """Estimate the cost of a solver's policy, where the solver has no other way to bound it."""
    recorder = StepRecorder(simulation)
    runner = BareRunner(Actor(simulation.model, policy), recorder, seed)
    *_, last = estimates(runner, recorder)
    return last

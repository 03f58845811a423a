"""Looking for traps and costly joint events, with a run in which nearly all copies are scouts.

The scouts follow the policy under accelerated wear, so they come only to states that it can reach. A trap holds a
scout that has fallen into it, and that scout's cost rate then differs from the other copies' in every stretch of time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from maint_envs.core.model import Model
from maint_envs.core.score import Trap
from maint_envs.mdp.simulation.intervals import CONFIDENCE, ROUNDS_AT_ONCE, half_width
from maint_envs.mdp.simulation.plan import SEARCH_STRETCHES, UNSEEN_EVENTS
from maint_envs.mdp.simulation.recorder import RecordedSteps, Runner, StepRecorder

NEGLIGIBLE = 1e-3  # of the cost rate
SLICES = 10  # of an episode
MOST_GAUGES = 12


class Findings(NamedTuple):
    """Holds what a search has seen.

    Attributes:
        step_costs: those of the cheapest and of the costliest step.
        highest_episode_cost: the top of a rough interval for the cost rate early on, without acceleration.
        held_rates: [stretch, scout], the cost rates of the scouts that never came back; None if all did.
        state: a costly state of the copy that is furthest off, in words.
        state_rate: the cost rate of that copy.
    """

    step_costs: tuple[float, ...] = ()
    highest_episode_cost: float = np.inf
    held_rates: np.ndarray | None = None
    state: str = ""
    state_rate: float = -np.inf


def search(runner: Runner, recorder: StepRecorder) -> Findings:
    simulation = recorder.simulation
    recorder.begin_episodes()
    runner.restart()
    paid = []
    cost = np.zeros(simulation.all_copies)
    time = np.zeros(simulation.all_copies)
    for steps in _run(runner, recorder, int(simulation.accelerated_rounds.max()) + simulation.stretch):
        paid += [float(steps.paid.min()), float(steps.paid.max())]
        is_early = time[steps.copy] < simulation.model.time_limit
        cost += np.bincount(steps.copy, steps.cost * is_early, len(cost))
        time += np.bincount(steps.copy, steps.duration * is_early, len(time))

    step_costs = min(paid), max(paid)
    if simulation.is_total or not time.all():
        return Findings(step_costs)
    early_rates = (cost / time)[: simulation.counted_copies]
    return Findings(step_costs, early_rates.mean() + half_width(early_rates), *_held_scouts(runner, recorder))


def _run(runner: Runner, recorder: StepRecorder, rounds: int) -> Iterator[RecordedSteps]:
    """Take so many more rounds, or fewer if all episodes end."""
    last_round = recorder.round + rounds
    while recorder.round < last_round and recorder.weight.any():
        runner.step(recorder.round if recorder.simulation.objective.horizon else None)
        recorder.round += 1
        if recorder.round % ROUNDS_AT_ONCE == 0 or recorder.round == last_round or not recorder.weight.any():
            steps = recorder.collect()
            if steps is not None:
                yield steps


def _held_scouts(runner: Runner, recorder: StepRecorder) -> tuple[np.ndarray | None, str, float]:
    simulation = recorder.simulation
    copies = simulation.all_copies
    stays_above = np.ones(copies, bool)
    stays_below = np.ones(copies, bool)
    observations = np.zeros((copies, simulation.model.observation_size), np.float32)
    rates = []
    for _ in range(SEARCH_STRETCHES):
        cost = np.zeros(copies)
        time = np.zeros(copies)
        for steps in _run(runner, recorder, simulation.stretch):
            cost += np.bincount(steps.copy, steps.cost, copies)
            time += np.bincount(steps.copy, steps.duration, copies)
            cheapest_first = np.argsort(steps.cost)
            observations[steps.copy[cheapest_first]] = steps.observations[cheapest_first]  # the last one stays
        rates.append(cost / np.maximum(time, np.finfo(float).tiny))

        lower_quartile, usual, upper_quartile = np.quantile(rates[-1][: simulation.counted_copies], [0.25, 0.5, 0.75])
        margin = (upper_quartile - lower_quartile) / 2 + NEGLIGIBLE * abs(usual)
        stays_above &= rates[-1] > upper_quartile + margin
        stays_below &= rates[-1] < lower_quartile - margin
        if not (stays_above | stays_below).any():
            return None, _in_words(simulation.model, observations[rates[-1].argmax()]), float(rates[-1].max())

    held = np.flatnonzero(stays_above | stays_below)
    held_rates = np.array(rates)[:, held]
    furthest = np.abs(held_rates.mean(axis=0) - usual).argmax()
    state = _in_words(simulation.model, observations[held[furthest]])
    return held_rates, state, float(held_rates[:, furthest].mean())


def _in_words(model: Model, observation: np.ndarray) -> str:
    gauges = [f"{gauge.label}: {gauge.text}" for gauge in model.gauges(observation)]
    return "; ".join(gauges[:MOST_GAUGES]) + ("; ..." if len(gauges) > MOST_GAUGES else "")


def measure_trap(runner: Runner, recorder: StepRecorder, state: str, trap_rate: float) -> Trap:
    """Run ordinary episodes, for their cost and for how often they end in the trap."""
    simulation = recorder.simulation
    episode_time = simulation.model.time_limit
    batches = []
    rounds = 0
    while rounds < simulation.most_rounds:
        sums, episode_time = _episodes_by_slice(runner, recorder, episode_time)
        batches.append(sums)
        rounds += recorder.round
    cost, time = np.concatenate(batches, axis=1)

    rate = float(cost.sum() / time.sum())
    error = half_width(cost.sum(axis=1) - rate * time.sum(axis=1)) / float(time.sum(axis=1).mean())
    unseen = UNSEEN_EVENTS / len(cost) * (trap_rate - rate)
    interval = rate - error + min(unseen, 0), rate + error + max(unseen, 0)
    entries, exposure = _entries_and_exposure(cost, time, trap_rate)
    fewest, most = _poisson_interval(entries)
    time_per_entry = exposure / most, exposure / fewest if entries else np.inf
    # Entries may grow likelier with age, so only the episodes without one bound the mean time.
    least_mean_time = max(1 - most / len(cost), 0) * episode_time * (1 - 2 / SLICES)
    return Trap(state, True, (least_mean_time, np.inf), episode_time, rate, interval, time_per_entry)


def _episodes_by_slice(runner: Runner, recorder: StepRecorder, episode_time: float) -> tuple[np.ndarray, float]:
    """Return [cost or time, copy, slice of the episode], and its length, which is shorter if the run is."""
    copies = recorder.simulation.all_copies
    recorder.begin_episodes()
    runner.restart()
    elapsed = np.zeros(copies)
    taken = []
    while elapsed.min() < episode_time and recorder.round < recorder.simulation.most_rounds:
        for steps in _run(runner, recorder, 1):
            taken.append((steps.copy, elapsed[steps.copy], steps.cost, steps.duration))
            elapsed += np.bincount(steps.copy, steps.paid_duration, copies)
    episode_time = min(episode_time, float(np.median(elapsed)))

    copy, began, cost, duration = map(np.concatenate, zip(*taken, strict=True))
    is_within = began < episode_time
    place = (copy * SLICES + np.floor(SLICES * began / episode_time).astype(int))[is_within]
    sums = [np.bincount(place, amount[is_within], copies * SLICES)[: copies * SLICES] for amount in (cost, duration)]
    return np.reshape(sums, (2, copies, SLICES)), episode_time


def _entries_and_exposure(cost: np.ndarray, time: np.ndarray, trap_rate: float) -> tuple[int, float]:
    """Count them.

    An episode has entered once the rates of all its later slices are nearer to the trap's than to the usual.
    """
    usual_rate = np.median(cost[:, 0] / np.maximum(time[:, 0], np.finfo(float).tiny))
    is_like_trap = np.abs(cost - trap_rate * time) < np.abs(cost - usual_rate * time)
    is_in_trap = np.logical_and.accumulate(is_like_trap[:, ::-1], axis=1)[:, ::-1]
    entries = int(is_in_trap[:, -2].sum())  # one slice alone may be noise
    exposure = float((time * ~is_in_trap)[:, :-1].sum())
    return entries, exposure


def _poisson_interval(count: int) -> tuple[float, float]:
    tail = (1 - CONFIDENCE) / 2
    return float(gammaincinv(count, tail)) if count else 0.0, float(gammaincinv(count + 1, 1 - tail))

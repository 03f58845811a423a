"""A cost with its confidence interval, from simulated copies."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from maint_envs.core.actor import Actor, drawn
from maint_envs.core.errors import TooLargeError
from maint_envs.core.family import Objective
from maint_envs.core.guide import Guide
from maint_envs.core.ledger import ERROR, EXPECTED_TIME, NEGLIGIBLE_WEIGHT, PAID, SHARP, TIME, Ledger
from maint_envs.core.loops import RESTART, SKIP
from maint_envs.core.model import Model
from maint_envs.core.types import Policy

COPIES = 128
CONFIDENCE = 0.99
LEAST_ROUNDS = 1024
BLOCK = 64  # rounds
LONGEST_EPISODE = 200_000
DRIFTING = "the cost rate was still drifting, so even this wider interval may miss the long-run cost; raise steps"
FEW_EVENTS = "a few rare events make up most of the spread, so the interval may miss the cost; raise steps"


class Runner(Protocol):
    def restart(self) -> None: ...

    def step(self, number: int | None) -> None: ...


class BareRunner:
    def __init__(self, actor: Actor, ledger: Ledger, seed: int | None) -> None:
        self._actor, self._ledger, self._simulator = actor, ledger, ledger.simulator(COPIES)
        self._model = actor.model
        self._chance, self._choices = np.random.default_rng(seed).spawn(2)

    def restart(self) -> None:
        self._simulator.commands[:] = RESTART
        self._simulator.advance(self._chance)
        self._actor.reset(np.ones(COPIES, bool))

    def step(self, number: int | None) -> None:
        answer = self._actor.ask(self._model.present(self._simulator.boxes.copy()), number)
        self._simulator.order(drawn(answer, self._actor.space, self._choices))
        self._simulator.commands[self._ledger.weight == 0] = SKIP
        self._simulator.advance(self._chance)


class Estimate(NamedTuple):
    cost: float
    error: float
    notes: tuple[str, ...] = ()


def _half_width(samples: np.ndarray) -> float:
    return float(stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2) * samples.std(ddof=1) / np.sqrt(len(samples)))


def _unseen(ledger: Ledger) -> float:
    """What mistakes too rare to have occurred may add to the sum: five of the largest seen, or of a usual step."""
    return 5 * max(ledger.largest, (ledger.squares / max(ledger.steps, 1)) ** 0.5)


def _few_events(samples: np.ndarray) -> tuple[str, ...]:
    squares = np.square(samples - np.median(samples))
    return (FEW_EVENTS,) * bool(
        squares.max() > 0.6 * squares.sum() and _half_width(samples) > 1e-3 * abs(samples.mean())
    )


def _rates(runner: Runner, ledger: Ledger, rounds: int, correlated: bool, in_episodes: bool) -> Iterator[Estimate]:
    """Ever better estimates of the long-run cost."""
    runner.restart()
    length = min(BLOCK, rounds // 16)
    blocks, due = list[np.ndarray](), min(LEAST_ROUNDS, rounds) // length
    while len(blocks) < rounds // length:
        for _ in range(length):
            runner.step(None)
        blocks.append(ledger.sums())
        if len(blocks) in (due, rounds // length):
            due += due // 3
            yield _rate_of(np.array(blocks[len(blocks) // 8 :]), ledger, correlated, in_episodes)


def _rate_of(blocks: np.ndarray, ledger: Ledger, correlated: bool, in_episodes: bool) -> Estimate:
    halves = blocks[: len(blocks) // 2].sum(axis=0), blocks[len(blocks) // 2 :].sum(axis=0)

    def by_copy(cost: int, time: int) -> tuple[np.ndarray, np.ndarray]:
        """Each copy's rate, and its change from the first half to the second."""
        with np.errstate(invalid="ignore", divide="ignore"):
            whole, early, late = (sums[cost] / sums[time] for sums in (halves[0] + halves[1], *halves))
        return 2 * whole - (early + late) / 2, late - early  # the jackknife takes out the bias of a ratio

    (samples, change), paid = by_copy(SHARP, EXPECTED_TIME), by_copy(PAID, TIME)[0]
    cost, totals = float(samples.mean()), blocks.sum(axis=(0, 2))
    if not np.isfinite(cost):
        raise ValueError("steps are too few for any time to pass in some copies; raise steps")
    error = _half_width(samples)
    if correlated:  # stretches of time are independent even where the copies are not
        error = max(error, _half_width(blocks[:, SHARP].sum(axis=1) / blocks[:, EXPECTED_TIME].sum(axis=1)))
    error += float((_unseen(ledger) + totals[ERROR]) / totals[EXPECTED_TIME])
    # Until the copies have settled, the halves differ, and so does what is paid from what the values expect.
    signs = [change] if in_episodes else [change, paid - samples]
    drift = sum(
        abs(float(each.mean())) for each in signs if abs(each.mean()) > 1.6 * _half_width(each) + 1e-4 * abs(cost)
    )
    return Estimate(cost, error + drift, (DRIFTING,) if drift else _few_events(samples))


def _totals(runner: Runner, ledger: Ledger, rounds: int) -> Iterator[Estimate]:
    """Ever better estimates of the cost of an episode."""
    episodes, done, due = [], 0, min(LEAST_ROUNDS // 4, rounds)
    while done < rounds:
        ledger.begin()
        runner.restart()
        total, number = ledger.sums(), 0
        while ledger.weight.any():
            runner.step(number if ledger.objective.horizon else None)
            number += 1
            if number % BLOCK == 0:
                total += ledger.sums()
                _check_length(ledger, number)
        episodes.append(total + ledger.sums())
        done += number
        if done >= min(due, rounds):
            due, sums = done * 4 // 3, np.hstack(episodes)
            samples = sums[SHARP] + (ledger.guide.start if ledger.guide else 0)
            error = _half_width(samples) + _unseen(ledger) / len(samples) + float(sums[ERROR].mean())
            yield Estimate(float(samples.mean()), error, _few_events(samples))


def _check_length(ledger: Ledger, number: int) -> None:
    hopeless = number >= 1024 and np.median(ledger.weight) > NEGLIGIBLE_WEIGHT ** (number / LONGEST_EPISODE)
    if hopeless and ledger.objective.discount and not ledger.objective.horizon:
        raise TooLargeError(
            f"discount is so near 1 that a simulated episode would take over {LONGEST_EPISODE:,} steps; "
            "leave it out, for the long-run cost"
        )


def estimates(
    runner: Runner, ledger: Ledger, steps: int, correlated: bool = False, in_episodes: bool = False
) -> Iterator[Estimate]:
    """Ever better ones, up to about `steps` in all. With `correlated`, the policy may draw once for all the copies."""
    if (ledger.objective.horizon or 0) > LONGEST_EPISODE:
        raise TooLargeError(f"horizon is {ledger.objective.horizon:,}; a simulation takes up to {LONGEST_EPISODE:,}")
    rounds = max(steps // len(ledger.weight), 16)
    return (
        _totals(runner, ledger, rounds) if ledger.is_total else _rates(runner, ledger, rounds, correlated, in_episodes)
    )


def simulated(
    model: Model, policy: Policy, objective: Objective, guide: Guide | None, steps: int, seed: int
) -> Estimate:
    """For a solver that has no other way to bound the cost of its policy."""
    ledger = Ledger(model, objective, guide)
    return list(estimates(BareRunner(Actor(model, policy), ledger, seed), ledger, steps))[-1]

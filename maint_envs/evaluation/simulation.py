"""The cost of a policy by simulation, from independent copies of the environment's own sampler."""

import numpy as np
from scipy.special import stdtrit

from maint_envs.core.actor import Actor
from maint_envs.core.family import Objective
from maint_envs.core.loops import RESTART, SKIP
from maint_envs.core.score import Score
from maint_envs.envs.simulator import Simulator

COPIES = 128
CONFIDENCE = 0.99
NEGLIGIBLE_WEIGHT = 1e-9


class _Copies:
    def __init__(self, actor: Actor, seed: int | None) -> None:
        self.actor, self.model = actor, actor.model
        self.simulator = Simulator(actor.model, COPIES)
        self.chance, self.choices = np.random.default_rng(seed).spawn(2)

    def restart(self) -> None:
        self.simulator.commands[:] = RESTART
        self.simulator.advance(self.chance)
        self.actor.reset(np.ones(COPIES, bool))

    def step(self, going: np.ndarray | bool = True, number: int | None = None) -> np.ndarray:
        """[cost or duration, copy]"""
        actions = self.actor.ask(self.model.present(self.simulator.boxes.copy()), number)
        if actions.ndim == 2 and not self.model.action_size:
            actions = (actions.cumsum(axis=1)[:, :-1] <= self.choices.random((COPIES, 1))).sum(axis=1)
        self.simulator.commands[:] = np.where(going, self.model.commands(actions), SKIP)
        self.simulator.advance(self.chance)
        return self.simulator.outcome * going


def simulate(actor: Actor, objective: Objective, steps: int, seed: int | None) -> Score:
    copies, rounds, notes = _Copies(actor, seed), max(steps // COPIES, 10), []
    if actor.model.long_run and objective.is_own:
        samples, drift = _rates(copies, rounds)
        if abs(drift.mean()) > 2 * _half_width(drift) + 1e-3 * abs(samples.mean()):
            notes.append("the cost rate was still drifting, so the interval may miss the long-run cost; raise steps")
    else:
        samples = _episode_totals(copies, rounds, objective.discount or 1.0, objective.horizon)
    cost, error = float(samples.mean()), _half_width(samples)
    return Score(cost=cost, method="simulation", interval=(cost - error, cost + error), notes=tuple(notes))


def _half_width(samples: np.ndarray) -> float:
    return float(stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2) * samples.std(ddof=1) / np.sqrt(len(samples)))


def _rates(copies: _Copies, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Each copy's cost per unit of time after a warm-up, and its change from the first half to the second."""
    copies.restart()
    warm_up = rounds // 10
    lengths = warm_up, (rounds - warm_up) // 2, (rounds - warm_up) // 2
    _, first, second = (sum((copies.step() for _ in range(length)), np.zeros((2, COPIES))) for length in lengths)
    whole, early, late = (cost / time for cost, time in (first + second, first, second))
    return 2 * whole - (early + late) / 2, late - early  # the jackknife takes out the bias of a ratio


def _episode_totals(copies: _Copies, rounds: int, discount: float, horizon: int | None) -> np.ndarray:
    totals = []
    while rounds > 0:
        copies.restart()
        total, weight, number = np.zeros(COPIES), np.ones(COPIES), 0
        while (going := weight > NEGLIGIBLE_WEIGHT).any() and number != horizon:
            cost, duration = copies.step(going, number if horizon else None)
            total += weight * cost
            weight *= discount**duration * (copies.simulator.states[:, 0] != copies.model.final_key)
            number += 1
        totals.append(total)
        rounds -= number
    return np.concatenate(totals)

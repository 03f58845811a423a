"""The steps that simulated copies take, summed by copy. It sits beneath any wrappers, and so sees the true costs."""

import numpy as np

from maint_envs.core.family import Objective
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.loops import RESTART
from maint_envs.core.model import Model, Sampler
from maint_envs.core.simulator import Simulator

NEGLIGIBLE_WEIGHT = 1e-9
NEGLIGIBLE_ADVANTAGE = 1e-6  # what is cut off is then this share of the gap, and not of the cost
PAID, TIME, SHARP, EXPECTED_TIME, ERROR = range(5)


class Ledger:
    def __init__(self, model: Model, objective: Objective, guide: Guide | None) -> None:
        self.model, self.objective, self.guide = model, objective, guide
        self.is_total = not (model.long_run and objective.is_own)
        self.informed = False
        self.weight, self._number = np.zeros(0), np.zeros(0, int)
        self._entries: list[tuple[np.ndarray, ...]] = []
        self.steps, self.largest, self.squares = 0, 0.0, 0.0
        """Of the steps' excess over the going rate: the largest of those averaged, and the squares of those paid."""

    def simulator(self, width: int) -> Simulator:
        first = len(self.weight)
        self.weight, self._number = np.ones(first + width), np.zeros(first + width, int)
        return _Recorder(self, np.arange(first, first + width))

    def begin(self) -> None:
        """New episodes, for a total cost."""
        self.weight[:], self._number[:] = 1, 0

    def enter(self, copies: np.ndarray, before: tuple[np.ndarray, ...], outcome: np.ndarray, ended: np.ndarray) -> None:
        self._entries.append((copies, *before, self._number[copies], self.weight[copies], *outcome))
        if not self.is_total:
            return
        commands, discount, horizon = before[2], *self.objective
        if ((commands == RESTART) & (self._number[copies] > 0) & (self.weight[copies] > 0)).any():
            raise ValueError("a wrapper around env ends episodes before the objective does, so their cost is not known")
        self._number[copies] += commands >= 0
        weight = self.weight[copies] * np.where(commands >= 0, (discount or 1.0) ** outcome[1], 1)
        self.weight[copies] = weight * (
            (weight > (NEGLIGIBLE_ADVANTAGE if self.guide else NEGLIGIBLE_WEIGHT))
            & ~ended
            & (self._number[copies] != horizon)
        )

    def sums(self) -> np.ndarray:
        """[measure, copy] over the steps since the last call."""
        columns, self._entries = [np.concatenate(column) for column in zip(*self._entries, strict=True)], []
        counted = np.flatnonzero((columns[3] >= 0) & (columns[5] > 0)) if columns else np.zeros(0, int)
        if not len(counted):
            return np.zeros((5, len(self.weight)))
        copies, states, boxes, commands, numbers, weights, paid, time = (column[counted] for column in columns)
        steps = Steps(states, boxes, commands, numbers, paid, self.informed)
        sharp, duration, error = self.guide.expect(steps) if self.guide else Expected(paid, time)
        rate = 0.0 if self.is_total else sharp.sum() / (np.broadcast_to(duration, len(paid)).sum() or 1)
        self.steps, self.squares = (
            self.steps + len(paid),
            self.squares + float(np.square(weights * (paid - rate * time)).sum()),
        )
        self.largest = max(self.largest, float(np.abs(weights * (sharp - rate * duration)).max()))
        return np.array(
            [np.bincount(copies, weights * each, len(self.weight)) for each in (paid, time, sharp, duration, error)]
        )


class _Recorder(Simulator):
    def __init__(self, ledger: Ledger, copies: np.ndarray) -> None:
        super().__init__(ledger.model, len(copies))
        self._ledger, self._copies = ledger, copies

    def _sampler(self) -> Sampler:
        guide = self._ledger.guide
        return guide.sampler if guide and guide.sampler else self.model.sampler

    def advance(self, generator: np.random.Generator) -> None:
        before = self.states.copy(), self.boxes.copy(), self.commands.copy()
        super().advance(generator)
        self._ledger.enter(self._copies, before, self.outcome.copy(), self.states[:, 0] == self.model.final_key)

    def place(self, copies: np.ndarray | int, state: tuple[np.ndarray, np.ndarray]) -> None:
        if self._ledger.is_total:
            raise ValueError("a wrapper around env starts episodes in states of its own, and the optimum does not")
        super().place(copies, state)

"""A vector environment that asks for a new action only when there is something new to see.

A policy without memory repeats its action while the observation stays the same, so taking those steps as one changes
no optimum. But a machine that wears in thousands of periods then wears in a few decisions, which exploration can reach
and values can span.
"""

import numpy as np

from maint_envs.core.loops import SKIP, compiled
from maint_envs.core.model import Model
from maint_envs.core.types import Action, Info, Observation
from maint_envs.envs.reward_rate import RateEstimate
from maint_envs.envs.vector import MaintenanceVectorEnv

CALIBRATION_STEPS = 10_000


class HoldingVectorEnv(MaintenanceVectorEnv):
    """An action is repeated for up to `hold` steps, of which only the first counts towards the episode's length.

    The repeats also stop once their excess over the going cost rate is that of a typical step, or else replacing a
    new machine over and over would be the largest cost of all.
    """

    def __init__(self, model: Model, num_envs: int, hold: int, max_episode_steps: int | None = None) -> None:
        super().__init__(model, num_envs, autoreset_mode="Disabled", max_episode_steps=max_episode_steps)
        self.hold, self.model_steps = hold, 0
        self._estimate, self._squares, self._count = RateEstimate(), 0.0, 0

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        simulator = self._simulator
        before = simulator.boxes.copy()
        _, _, terminated, truncated, info = super().step(actions)
        totals, rate, generator = np.zeros((2, self.num_envs)), self._estimate.rate, self.np_random
        if self._count < CALIBRATION_STEPS or not self._squares:
            rate = self._estimate.update(info["cost"].sum(), info["duration"].sum(), self.num_envs)
            self._squares += np.square(info["cost"] - rate * info["duration"]).sum()
            self._count += self.num_envs
        typical = (self._squares / self._count) ** 0.5
        self.model_steps += self.num_envs
        for left in reversed(range(self.hold)):
            going = _tally(simulator.commands, simulator.outcome, simulator.boxes, before, totals, rate, typical)
            if not (going and left):
                break
            self.model_steps += going
            simulator.advance(generator)
        self._estimate.update(totals[0].sum(), totals[1].sum(), self.num_envs)
        return self._observe(), 0.0 - totals[0], terminated, truncated, self._info(self._everyone.copy(), *totals)


@compiled
def _tally(
    commands: np.ndarray, outcome: np.ndarray, boxes: np.ndarray, before: np.ndarray, totals: np.ndarray, rate: float,
    typical: float,
) -> int:  # fmt: skip
    """Add up the last step, stop the copies that are through, and count the others."""
    going = 0
    for e in range(len(commands)):
        if commands[e] == SKIP:
            continue
        totals[0, e] += outcome[0, e]
        totals[1, e] += outcome[1, e]
        same = abs(totals[0, e] - rate * totals[1, e]) < typical
        for k in range(boxes.shape[1]):
            same &= boxes[e, k] == before[e, k]
        commands[e] = commands[e] if same else SKIP
        going += same
    return going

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


class HoldingVectorEnv(MaintenanceVectorEnv):
    """An action is repeated for up to `hold` steps, of which only the first counts towards the episode's length.

    The repeats also stop once their excess over the going cost rate reaches `typical`, or else replacing a new machine
    over and over would be the largest cost of all.
    """

    def __init__(self, model: Model, num_envs: int, hold: int, typical: float, step_limit: int | None = None) -> None:
        super().__init__(model, num_envs, autoreset_mode="Disabled", max_episode_steps=step_limit)
        self.hold, self.model_steps, self._typical, self._estimate = hold, 0, typical, RateEstimate()

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        simulator = self._simulator
        before = simulator.boxes.copy()
        _, _, terminated, truncated, _ = super().step(actions)
        totals, rate, typical = np.zeros((2, self.num_envs)), self._estimate.rate, self._typical
        self.model_steps += self.num_envs
        for left in reversed(range(self.hold)):
            going = _tally(simulator.commands, simulator.outcome, simulator.boxes, before, totals, rate, typical)
            if not (going and left):
                break
            self.model_steps += going
            simulator.advance(self.np_random)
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

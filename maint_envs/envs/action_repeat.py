"""A vector environment that asks for a new action only when there is something new to see.

A policy without memory repeats its action while the observation stays the same, so taking those steps as one changes
no optimum. But a machine that wears in thousands of periods then wears in a few decisions, which exploration can reach
and values can span.
"""

import numpy as np

from maint_envs.core.compiling import compiled
from maint_envs.core.model import Model
from maint_envs.core.sampling import SKIP
from maint_envs.core.types import Action, Info, Observation
from maint_envs.envs.base import ALL_ENVIRONMENTS
from maint_envs.envs.reward_rate import RateEstimate
from maint_envs.envs.vector import MaintenanceVectorEnv


class ActionRepeatVectorEnv(MaintenanceVectorEnv):
    """An action is taken for up to `action_repeat` steps, of which only the first counts towards the episode's length.

    The repeats also stop once their excess over the going cost rate reaches `typical_excess`, or else replacing a new
    machine over and over would be the largest cost of all.
    """

    def __init__(
        self, model: Model, num_envs: int, action_repeat: int, typical_excess: float, step_limit: int | None = None
    ) -> None:
        super().__init__(model, num_envs, autoreset_mode="Disabled", max_episode_steps=step_limit, reward="cost")
        self.action_repeat = action_repeat
        self._typical_excess = typical_excess
        self._estimate = RateEstimate()

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        before = self._simulator.observations.copy()
        _, _, terminated, truncated, _ = super().step(actions)
        cost, duration = self._repeat(before)
        self._estimate.update(cost.sum(), duration.sum(), self.num_envs)
        info = self._info(self._everyone.copy(), cost, duration)
        return self._observe(), 0.0 - cost, terminated, truncated, info

    def _repeat(self, before: np.ndarray) -> np.ndarray:
        """Go on from the first step, and return the total costs and durations as two rows."""
        simulator = self._simulator
        totals = np.zeros((2, self.num_envs))
        for steps_taken in range(1, self.action_repeat + 1):
            still_going = _add_step(
                simulator.actions,
                simulator.outcome,
                simulator.observations,
                before,
                totals,
                self._estimate.rate,
                self._typical_excess,
            )
            if not still_going or steps_taken == self.action_repeat:
                break
            ALL_ENVIRONMENTS.steps += still_going
            simulator.advance(self.np_random)
        return totals


@compiled
def _add_step(
    actions: np.ndarray,
    outcome: np.ndarray,
    observations: np.ndarray,
    before: np.ndarray,
    totals: np.ndarray,
    cost_rate: float,
    typical_excess: float,
) -> int:
    """Add the last step to the totals, stop the copies that are through, and count the others."""
    still_going = 0
    for copy in range(len(actions)):
        if actions[copy] == SKIP:
            continue
        totals[0, copy] += outcome[0, copy]
        totals[1, copy] += outcome[1, copy]
        goes_on = abs(totals[0, copy] - cost_rate * totals[1, copy]) < typical_excess
        for entry in range(observations.shape[1]):
            goes_on &= observations[copy, entry] == before[copy, entry]
        if goes_on:
            still_going += 1
        else:
            actions[copy] = SKIP
    return still_going

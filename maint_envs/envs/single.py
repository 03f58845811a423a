"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from maint_envs.core.model import EnvLike
from maint_envs.core.sampling import RESTART
from maint_envs.core.simulator import Simulator
from maint_envs.core.spaces import checked_actions, spaces_of
from maint_envs.core.types import Action, Document, Env, Info, Observation
from maint_envs.envs.base import (
    ALL_ENVIRONMENTS,
    RENDER_MODES,
    OnModel,
    checked_render_mode,
    choose_model,
    chosen_start,
    fill_in_equal_steps,
    split_off_reward,
    start_episode,
    step_reward,
)


class MaintenanceEnv(OnModel, Env):
    """Samples any model. The reward is that of `base`, and `info` has `cost`, `duration` and `action_mask`."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012 - Gymnasium's own declaration

    _time_before = 0.0

    # These stand in for the reward's record for as long as all steps are equally long.
    _only_duration: float | None = None
    _equal_steps = 0
    _cost_of_equal_steps = 0.0

    def __init__(
        self,
        model: EnvLike | Document | None = None,
        *,
        family: str | None = None,
        render_mode: str | None = None,
        **arguments: object,
    ) -> None:
        reward, parameters = split_off_reward(arguments)
        self._simulator = Simulator(choose_model(family, model, parameters), 1)
        self._set_reward(reward)
        self.render_mode = checked_render_mode(render_mode)
        self.observation_space, self.action_space = spaces_of(self.model)

        # These are read once, because a step is only a few attribute look-ups long.
        self._masks = self.model.masks if self.model.sampler.masks is None else None
        self._final_key = self.model.final_key
        self._time_limit = float(self.model.time_limit)
        self._indexed = bool(self.model.index_count)
        self._choices = 0
        self._encoded_actions: list[float] = []  # each Discrete action in the sampler's form
        if not (self.model.action_size or self.model.action_counts):
            self._choices = self.model.n_actions
            self._encoded_actions = self.model.encode_actions(np.arange(self._choices)).tolist()

        self._time = 0.0
        self._key = self._final_key  # the first entry of the state

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start an episode. options["state"] is the state to start in."""
        start = chosen_start(self.model, options)
        super().reset(seed=seed)
        self._time_before = self.elapsed
        self._time = 0.0
        if len(self._records):
            start_episode(self._records, 0, is_seeded=seed is not None)
        if seed is not None:
            self._only_duration = None
            self._equal_steps = 0
        self._simulator.actions[0] = RESTART
        self._simulator.advance(self.np_random)
        if start is not None:
            self._simulator.place(0, start)
        observation = self._read_state()
        return observation, {"cost": 0.0, "duration": 0.0, "action_mask": self.action_masks()}

    @property
    def elapsed(self) -> float:
        """Return the model time of all episodes so far."""
        return self._time_before + self._time

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, Info]:
        if self._key == self._final_key:
            raise gym.error.ResetNeeded("call reset before step, and again after the episode has terminated")
        simulator = self._simulator
        if isinstance(action, (int, np.integer)) and 0 <= action < self._choices:
            simulator.actions[0] = self._encoded_actions[action]
        else:
            simulator.set_actions(checked_actions(self.action_space, action, ()))
        simulator.advance(self._np_random or self.np_random)
        ALL_ENVIRONMENTS.steps += 1

        observation = self._read_state()
        cost = simulator.outcome.item(0)
        duration = simulator.outcome.item(1)
        self._time += duration
        terminated = self._key == self._final_key
        truncated = self._time >= self._time_limit
        info = {"cost": cost, "duration": duration, "action_mask": self.action_masks()}
        reward = -cost
        if self._pays_rate:
            if duration == self._only_duration:  # most models have no other, and are spared the compiled call
                self._equal_steps += 1
                self._cost_of_equal_steps += cost
            else:
                reward = self._corrected_reward(cost, duration)
        return observation, reward, terminated, truncated, info

    def _corrected_reward(self, cost: float, duration: float) -> float:
        if self._equal_steps == 0:
            self._only_duration = duration
            self._equal_steps = 1
            self._cost_of_equal_steps = cost
            return -cost
        if self._only_duration is not None:
            equal_steps = self._equal_steps, self._cost_of_equal_steps, self._only_duration
            fill_in_equal_steps(self._records[0], *equal_steps, episode_time=self._time - duration)
            self._only_duration = None
        return step_reward(self._records, 0, cost, duration, self._time_limit)

    def _read_state(self) -> Observation:
        simulator = self._simulator
        self._key = int(simulator.states.item(0))
        if self._indexed:
            return self.model.present(simulator.observations)[0]
        return simulator.observations[0].copy()

    def action_masks(self) -> np.ndarray:
        """Return which actions are allowed now. Any other is replaced by an allowed one."""
        if self._masks is None:
            return self._simulator.masks()[0]
        return self._masks[self._key % len(self._masks)].copy()

    def render(self) -> Any:
        from maint_envs.envs.rendering import render

        return render(self.model, self._simulator.observations[0], self._time, self.render_mode)

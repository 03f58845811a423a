"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from maint_envs.core.loops import RESTART
from maint_envs.core.model import EnvLike
from maint_envs.core.simulator import Simulator
from maint_envs.core.spaces import checked_actions, spaces_of
from maint_envs.core.types import Action, Document, Env, Info, Observation
from maint_envs.envs.arguments import RENDER_MODES, checked_render_mode, choose_model, chosen_start
from maint_envs.envs.base import OnModel
from maint_envs.envs.stack import pack_from_inside
from maint_envs.envs.wrapper_kinds import Kind


class MaintenanceEnv(OnModel, Env):
    """Samples any model. The reward is minus the step's cost; `info` has `cost`, `duration` and `action_mask`."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012 - Gymnasium's own declaration

    _time_before = 0.0

    def __init__(
        self,
        model: EnvLike | Document | None = None,
        *,
        family: str | None = None,
        render_mode: str | None = None,
        **parameters: object,
    ) -> None:
        self._simulator = Simulator(choose_model(family, model, parameters), 1)
        self.render_mode = checked_render_mode(render_mode)
        self.observation_space, self.action_space = spaces_of(self.model)
        # Read once, because a step is only a few attribute look-ups long.
        self._masks, self._final_key, self._time_limit = self.model.masks, self.model.final_key, self.model.time_limit
        self._choices = 0 if self.model.action_size or self.model.action_counts else self.model.n_actions
        self._commands = self.model.commands(np.arange(self._choices)).tolist() if self._choices else []
        self._indexed = bool(self.model.index_count)
        self._time, self._key = 0.0, self._final_key

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """options["state"] is the state to start in."""
        start = chosen_start(self.model, options)
        super().reset(seed=seed)
        self._time_before, self._time = self.elapsed, 0.0
        observation = self._advance(RESTART)
        if start is not None:
            self._simulator.place(0, start)
            self._key, observation = int(start[0][0]), self.model.present(self._simulator.boxes.copy())[0]
        return observation, {"cost": 0.0, "duration": 0.0, "action_mask": self.action_masks()}

    @property
    def elapsed(self) -> float:
        """The model time of all episodes so far."""
        return self._time_before + self._time

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, Info]:
        if self._key == self._final_key:
            raise gym.error.ResetNeeded("call reset before step, and again after the episode has terminated")
        if isinstance(action, (int, np.integer)) and 0 <= action < self._choices:
            action = self._commands[action]
        else:
            self._simulator.order(checked_actions(self.action_space, action, ()))
            action = self._simulator.commands[0]
        observation = self._advance(action)
        cost, duration = self._simulator.outcome.item(0), self._simulator.outcome.item(1)
        self._time += duration
        info = {"cost": cost, "duration": duration, "action_mask": self.action_masks()}
        return observation, -cost, self._key == self._final_key, self._time >= self._time_limit, info

    def _advance(self, command: Action) -> Observation:
        simulator = self._simulator
        simulator.commands[0] = command
        simulator.advance(self._np_random or self.np_random)
        self._key = int(simulator.states.item(0))
        return self.model.present(simulator.boxes)[0] if self._indexed else simulator.boxes[0].copy()

    def action_masks(self) -> np.ndarray:
        """Which actions are allowed now. Any other is replaced by an allowed one."""
        return self._masks[self._key % len(self._masks)].copy()

    def packed_wrappers(self, dropped: set[Kind]) -> bytes | str:
        """Called in a vector environment's worker, whose parent has no other way to see the wrappers there."""
        return pack_from_inside(self, dropped)

    def render(self) -> Any:
        from maint_envs.envs.rendering import render

        return render(self.model, self._simulator.boxes[0], self._time, self.render_mode)

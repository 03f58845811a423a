"""The native vector environment: one compiled call steps every copy."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from maint_envs.core.errors import TooLargeError, require_count
from maint_envs.core.loops import RESTART, SKIP
from maint_envs.core.model import EnvLike
from maint_envs.core.simulator import Simulator
from maint_envs.core.spaces import checked_actions, spaces_of
from maint_envs.core.types import Action, Document, Info, Observation, VectorEnv
from maint_envs.envs.arguments import RENDER_MODES, checked_render_mode, choose_model, chosen_start
from maint_envs.envs.base import OnModel

MAX_COPIES = 10_000_000


class MaintenanceVectorEnv(OnModel, VectorEnv):
    """`num_envs` independent copies of a model, drawing from one generator."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        model: EnvLike | Document | None = None,
        num_envs: int = 1,
        *,
        family: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **parameters: object,
    ) -> None:
        require_count("num_envs", num_envs)
        if num_envs > MAX_COPIES:
            raise TooLargeError(f"num_envs is {num_envs:,}; the limit is {MAX_COPIES:,}")
        if max_episode_steps is not None:
            require_count("max_episode_steps", max_episode_steps)
        self._simulator = Simulator(choose_model(family, model, parameters), num_envs)
        self._time_limit, self._final_key = self.model.time_limit, self.model.final_key
        self.num_envs, self.render_mode = num_envs, checked_render_mode(render_mode)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = spaces_of(self.model)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.max_episode_steps = max_episode_steps
        self._time, self._steps = np.zeros(num_envs), np.zeros(num_envs, int)
        self._done = np.zeros(num_envs, bool)
        self._everyone = np.ones(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | np.ndarray | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """`seed` is a number or a list of numbers. options["reset_mask"] restarts only some copies, and
        options["state"] is the state in which they start.
        """
        start = chosen_start(self.model, options, "reset_mask")
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"seed must be one number or {self.num_envs} numbers, not {len(seed)}")
            given = [each for each in seed if each is not None]
            seed = int(np.random.SeedSequence(given).generate_state(1, np.uint64)[0]) if given else None
        super().reset(seed=seed)
        chosen = np.asarray((options or {}).get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        self._restart(chosen if self._simulator.stream else self._everyone)
        if start is not None:
            self._simulator.place(chosen, start)
        return self._observe(), self._info(chosen.copy(), *np.zeros((2, self.num_envs)))

    def run_on(self, simulator: Simulator, endless: bool) -> None:
        super().run_on(simulator, endless)
        self.max_episode_steps = None if endless else self.max_episode_steps

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        simulator, waiting = self._simulator, self._done
        any_waiting = waiting.any()
        if simulator.stream is None or (any_waiting and self.autoreset_mode == AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("call reset before step and, without autoreset, after an episode has ended")
        simulator.order(checked_actions(self.single_action_space, actions, (self.num_envs,)))
        if any_waiting:
            restarting = np.flatnonzero(waiting)
            simulator.commands[restarting], self._time[restarting] = RESTART, 0.0
        simulator.advance(self.np_random)
        cost, duration = simulator.outcome.copy()
        self._time += duration
        terminated, truncated = simulator.states[:, 0] == self._final_key, self._time >= self._time_limit
        if self.max_episode_steps:
            self._steps = (self._steps + 1) * ~waiting
            truncated |= self._steps >= self.max_episode_steps
        self._done = terminated | truncated
        info = self._info(self._everyone.copy(), cost, duration)
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._done.any():
            info = self._finish_episodes(info)
        return self._observe(), 0.0 - cost, terminated, truncated, info

    def _info(self, known: np.ndarray, cost: np.ndarray, duration: np.ndarray) -> Info:
        return {
            "cost": cost, "_cost": known, "duration": duration, "_duration": known.copy(),
            "action_mask": self.action_masks(), "_action_mask": known.copy(),
        }  # fmt: skip

    def _finish_episodes(self, info: Info) -> Info:
        """Move the last step of each ended episode under final_info, as Gymnasium's own vector environments do."""
        done, last = self._done.copy(), self._observe()
        final_obs = np.full(self.num_envs, None, object)
        for index in np.flatnonzero(done):
            final_obs[index] = last[index]
        final_info = self._info(done.copy(), info["cost"] * done, info["duration"] * done)
        self._restart(done)
        going_on = self._info(self._everyone.copy(), info["cost"] * ~done, info["duration"] * ~done)
        return going_on | {
            "final_obs": final_obs,
            "_final_obs": done,
            "final_info": final_info,
            "_final_info": done.copy(),
        }

    def _restart(self, chosen: np.ndarray) -> None:
        self._simulator.commands[:] = np.where(chosen, RESTART, SKIP)
        self._simulator.advance(self.np_random)
        self._time[chosen] = self._steps[chosen] = 0
        self._done = self._done & ~chosen

    def _observe(self) -> np.ndarray:
        return self.model.present(self._simulator.boxes.copy())

    def action_masks(self) -> np.ndarray:
        return self._simulator.masks()

    def render(self) -> Any:
        from maint_envs.envs.rendering import render

        if self.render_mode is None:
            return None
        scenes = zip(self._simulator.boxes, self._time, strict=True)
        return tuple(render(self.model, box, time, self.render_mode) for box, time in scenes)

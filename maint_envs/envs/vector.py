"""The native vector environment: one compiled call steps every copy."""

import operator
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from maint_envs.core.model import EnvLike
from maint_envs.core.sampling import RESTART, SKIP
from maint_envs.core.simulator import Simulator
from maint_envs.core.spaces import checked_actions, spaces_of
from maint_envs.core.types import Action, Document, Info, Observation, VectorEnv
from maint_envs.envs.base import (
    ALL_ENVIRONMENTS,
    RENDER_MODES,
    OnModel,
    checked_render_mode,
    choose_model,
    chosen_start,
    split_off_reward,
    start_episode,
    step_rewards,
)
from maint_envs.errors import TooLargeError, require_count

MAX_COPIES = 10_000_000


class MaintenanceVectorEnv(OnModel, VectorEnv):
    """Steps `num_envs` independent copies of a model, which draw from one generator."""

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
        **arguments: object,
    ) -> None:
        require_count("num_envs", num_envs)
        if num_envs > MAX_COPIES:
            raise TooLargeError(f"num_envs is {num_envs:,}; the limit is {MAX_COPIES:,}")
        if max_episode_steps is not None:
            require_count("max_episode_steps", max_episode_steps)
        reward, parameters = split_off_reward(arguments)
        self._simulator = Simulator(choose_model(family, model, parameters), num_envs)
        self._set_reward(reward)
        self._time_limit = float(self.model.time_limit)
        self._final_key = self.model.final_key
        self.num_envs = num_envs
        self.render_mode = checked_render_mode(render_mode)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = spaces_of(self.model)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.max_episode_steps = max_episode_steps

        self._time = np.zeros(num_envs)
        self._steps = np.zeros(num_envs, int)
        self._done = np.zeros(num_envs, bool)
        self._everyone = np.ones(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | np.ndarray | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """Restart all the copies, or those that options["reset_mask"] marks, in options["state"] if that is given."""
        start = chosen_start(self.model, options, "reset_mask")
        one_seed = self._one_seed(seed)
        super().reset(seed=one_seed)
        chosen = np.asarray((options or {}).get("reset_mask", self._everyone))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        self._restart(chosen if self._has_started else self._everyone, is_seeded=one_seed is not None)
        if start is not None:
            self._simulator.place(chosen, start)
        return self._observe(), self._info(chosen.copy(), np.zeros(self.num_envs), np.zeros(self.num_envs))

    def _one_seed(self, seed: int | Sequence[int | None] | np.ndarray | None) -> int | None:
        """Return the one seed. The copies share a generator, so they cannot each have their own."""
        if not isinstance(seed, Sequence | np.ndarray):
            return seed
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number or {self.num_envs} numbers, not {len(seed)}")
        if all(each is None for each in seed):
            return None
        if self.num_envs == 1:
            return operator.index(seed[0])  # type: ignore[arg-type]
        raise ValueError(
            "seed must be one number, since the copies of this vector environment draw from one generator; "
            'for a seed for each copy, make it with vectorization_mode="sync"'
        )

    @property
    def _has_started(self) -> bool:
        return self._simulator.stream is not None

    def run_on(self, simulator: Simulator, endless: bool) -> None:
        super().run_on(simulator, endless)
        if endless:
            self.max_episode_steps = None

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        simulator = self._simulator
        was_done = self._done
        any_was_done = was_done.any()
        if not self._has_started or (any_was_done and self.autoreset_mode == AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("call reset before step and, without autoreset, after an episode has ended")
        simulator.set_actions(checked_actions(self.single_action_space, actions, (self.num_envs,)))
        if any_was_done:
            restarting = np.flatnonzero(was_done)
            simulator.actions[restarting] = RESTART
            self._time[restarting] = 0.0
            if len(self._records):
                start_episode(self._records, restarting)
        simulator.advance(self.np_random)
        ALL_ENVIRONMENTS.steps += self.num_envs

        cost, duration = simulator.outcome.copy()
        self._time += duration
        terminated = simulator.states[:, 0] == self._final_key
        truncated = self._time >= self._time_limit
        if self.max_episode_steps:
            self._steps += 1
            self._steps[was_done] = 0
            truncated |= self._steps >= self.max_episode_steps
        self._done = terminated | truncated

        rewards = 0.0 - cost  # not -cost, which would give -0.0
        if self._pays_rate:
            step_rewards(self._records, simulator.outcome, was_done, self._time_limit, rewards)
        info = self._info(self._everyone.copy(), cost, duration)
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._done.any():
            info = self._finish_episodes(info)
        return self._observe(), rewards, terminated, truncated, info

    def _info(self, known: np.ndarray, cost: np.ndarray, duration: np.ndarray) -> Info:
        return {
            "cost": cost,
            "_cost": known,
            "duration": duration,
            "_duration": known.copy(),
            "action_mask": self.action_masks(),
            "_action_mask": known.copy(),
        }

    def _finish_episodes(self, info: Info) -> Info:
        """Move the last step of each ended episode under final_info, as Gymnasium's own vector environments do."""
        done = self._done.copy()
        last = self._observe()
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

    def _restart(self, chosen: np.ndarray, is_seeded: bool = False) -> None:
        self._simulator.actions[:] = np.where(chosen, RESTART, SKIP)
        self._simulator.advance(self.np_random)
        self._time[chosen] = 0
        self._steps[chosen] = 0
        if len(self._records):
            start_episode(self._records, chosen, is_seeded)
        self._done = self._done & ~chosen

    def _observe(self) -> np.ndarray:
        return self.model.present(self._simulator.observations.copy())

    def action_masks(self) -> np.ndarray:
        return self._simulator.masks()

    def render(self) -> Any:
        from maint_envs.envs.rendering import render

        if self.render_mode is None:
            return None
        scenes = zip(self._simulator.observations, self._time, strict=True)
        return tuple(render(self.model, observation, time, self.render_mode) for observation, time in scenes)

"""Gymnasium vector environments as Stable-Baselines3 VecEnvs. Saved agents refer to these classes by their path."""

import copy
import time
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from maint_envs.agents.rewards import Step
from maint_envs.catalog import resolve
from maint_envs.envs.reward_rate import step_amounts
from maint_envs.envs.wrappers.layers import Layer, masks_of
from maint_envs.types import Info, Observation

_REPORTED_OTHERWISE = ("cost", "duration", "action_mask", "episode", "final_obs", "final_info")


class NativeVecEnv(VecEnv):
    """The package's own vector environment, which must be made without autoreset."""

    def __init__(self, vector: Layer) -> None:
        self.vector = vector
        super().__init__(vector.num_envs, vector.single_observation_space, vector.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, int)
        self._began = time.time()

    def reset(self) -> np.ndarray:
        if all(data_equivalence(options, self._options[0]) for options in self._options):
            observations = self.vector.reset(seed=self._seeds[0], options=self._options[0] or None)[0]
        else:
            observations = self._reset_one_by_one()
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        self._lengths[:] = 0
        return observations

    def _reset_one_by_one(self) -> np.ndarray:
        observations = self.vector.reset(seed=self._seeds[0])[0]
        for index, options in enumerate(self._options):
            if options:
                is_this_copy = np.arange(self.num_envs) == index
                observations = self.vector.reset(options={**options, "reset_mask": is_this_copy})[0]
        return observations

    def set_options(self, options: list[Info] | Info | None = None) -> None:
        if isinstance(options, list) and len(options) != self.num_envs:
            raise ValueError(f"options must be one dict, or one for each of the {self.num_envs} copies")
        super().set_options(options)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Step:
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        self._returns -= info["cost"]
        self._lengths += 1
        infos: list[Info] = [
            {"cost": cost, "duration": duration, "TimeLimit.truncated": False}
            for cost, duration in zip(info["cost"].tolist(), info["duration"].tolist(), strict=True)
        ]
        done = terminated | truncated
        if done.any():
            for index in np.flatnonzero(done):
                infos[index] |= self._end_episode(index, observations[index], not terminated[index])
            observations = self.vector.reset(options={"reset_mask": done})[0]
        return observations, rewards.astype(np.float32), done, infos

    def _end_episode(self, index: int | np.integer, last: Observation, is_truncated: bool) -> Info:
        """What the info of an episode's last step adds."""
        episode = {
            "r": self._returns.item(index),
            "l": self._lengths.item(index),
            "t": round(time.time() - self._began, 6),
        }
        self._returns[index] = 0
        self._lengths[index] = 0
        return {"terminal_observation": last, "TimeLimit.truncated": is_truncated, "episode": episode}

    def action_masks(self) -> np.ndarray:
        return masks_of(self.vector)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value: object
        if attr_name in ("model", "stepped_model"):
            value = resolve(self.vector)
        elif attr_name == "action_masks":
            value = self.action_masks
        else:
            value = getattr(self.vector, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise ValueError("indices: the copies of a native vector environment share their attributes")
        setattr(self.vector, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"method_name must be 'action_masks' or 'render', not {method_name!r}")
        results = self.action_masks() if method_name == "action_masks" else self.vector.render()
        return [None if results is None else results[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """It reports episodes as a Monitor does, and says so, lest `evaluate_policy` sum corrected rewards."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def close(self) -> None:
        self.vector.close()


class GymnasiumVecEnv(NativeVecEnv):
    """Any Gymnasium vector environment, with its wrappers.

    One that resets on the step after an episode's end gives that step no cost and no duration. It is passed on as
    the episode's last, which changes no return.
    """

    def __init__(self, vector: Layer) -> None:
        super().__init__(vector)
        self._mode = vector.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._ending = np.zeros((2, self.num_envs), bool)  # terminated and truncated, from the step before
        self._before: list[Observation] = []

    def reset(self) -> np.ndarray:
        self._ending[:] = False
        return super().reset()

    def _reset_one_by_one(self) -> np.ndarray:
        raise ValueError("options must be the same for all copies of a Gymnasium vector environment with wrappers")

    def step_wait(self) -> Step:
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        last = list(iterate(self.vector.observation_space, copy.deepcopy(observations)))
        if self._mode == AutoresetMode.NEXT_STEP:
            ending = np.array([terminated, truncated])
            terminated, truncated = self._ending
            self._ending = ending
            present = last
            last = self._before
            self._before = present
        elif self._mode == AutoresetMode.SAME_STEP:
            last = info.get("final_obs", []) if isinstance(info, dict) else [each.get("final_obs") for each in info]

        costs = step_amounts(info, "cost", self.num_envs)
        durations = step_amounts(info, "duration", self.num_envs)
        infos = [
            {**_added_by_wrappers(info, index), "cost": costs[index], "duration": durations[index]}
            for index in range(self.num_envs)
        ]
        self._returns -= costs
        self._lengths += 1
        done = terminated | truncated
        for index in np.flatnonzero(done).tolist():
            infos[index] |= self._end_episode(index, last[index], not terminated[index])
        if self._mode == AutoresetMode.DISABLED and done.any():
            observations = self.vector.reset(options={"reset_mask": done})[0]
        return observations, np.asarray(rewards, np.float32), done, infos


def _added_by_wrappers(info: Info | list[Info], index: int) -> Info:
    """One copy's entries of a vector environment's info, without those that a VecEnv reports in its own way."""
    own = info[index] if isinstance(info, list) else _of_one_copy(info, index)
    own = {**own, **own.get("final_info", {})}
    return {key: value for key, value in own.items() if key not in _REPORTED_OTHERWISE}


def _of_one_copy(info: Info, index: int) -> Info:
    own = {}
    for key, value in info.items():
        is_present = info.get(f"_{key}")
        if key.startswith("_") or (is_present is not None and not is_present[index]):
            continue
        if isinstance(value, dict):
            own[key] = _of_one_copy(value, index)
        else:
            own[key] = value[index] if np.ndim(value) else value
    return own

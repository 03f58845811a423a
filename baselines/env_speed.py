"""Steps per second beside Gymnasium's own environments: python baselines/env_speed.py (needs the extra [train])."""

import subprocess
import sys
from functools import partial
from typing import Any
from unittest import mock

import torch
from measuring import median_time, print_header, print_row, time_once
from stable_baselines3 import PPO
from stepping import COPIES, single_timer, take_turns, vector_timer

from maint_envs.agents import make_vec_env, train
from maint_envs.agents.vec_env import NativeVecEnv
from maint_envs.catalog import BUILT_IN

TRAINED_ON = ("TimedRepairInstallation", "MultiBufferUnit", "StageInspection", "DemandInspection")


def print_step_rates() -> None:
    frozen_lake = single_timer("FrozenLake-v1")
    cart_pole = vector_timer("CartPole-v1")
    print_header("id", "steps/s", "times FrozenLake", f"steps/s, {COPIES:,} copies", "times CartPole")
    for name in BUILT_IN:
        env_id = f"maint_envs/{name}-v0"
        single_rate, single_ratio = take_turns(single_timer(env_id), frozen_lake)
        vector_rate, vector_ratio = take_turns(vector_timer(env_id), cart_pole)
        print_row(
            name,
            f"{round(single_rate, -3):,.0f}",
            f"{single_ratio:.2f}",
            f"{vector_rate / 1e6:.1f} million",
            f"{vector_ratio:.2f}",
        )


def print_import_time() -> None:
    start_python = partial(subprocess.run, [sys.executable, "-c", "import maint_envs"], check=True)
    print(f"\nimport maint_envs, with Python's own start: {median_time(start_python).seconds:.2f} s")


def train_stock_ppo(name: str) -> None:
    PPO("MlpPolicy", make_vec_env(name, 64), n_steps=128, device="cpu").learn(16_000)


def train_tuned_ppo(name: str) -> None:
    train(name, "ppo", steps=300_000)


def share_of_the_vec_env(training: partial[None]) -> float:
    """The part of the training time that is spent in the VecEnv's steps."""
    step_wait = NativeVecEnv.step_wait
    step_seconds = []

    def timed_step_wait(self: NativeVecEnv) -> Any:
        seconds, result = time_once(partial(step_wait, self))
        step_seconds.append(seconds)
        return result

    with mock.patch.object(NativeVecEnv, "step_wait", timed_step_wait):
        total_seconds = time_once(training).seconds
    return sum(step_seconds) / total_seconds


def print_shares_of_training() -> None:
    torch.set_num_threads(1)
    train_tuned_ppo("BufferedUnit")  # the first training pays for torch's imports
    for name in TRAINED_ON:
        stock = share_of_the_vec_env(partial(train_stock_ppo, name))
        tuned = share_of_the_vec_env(partial(train_tuned_ppo, name))
        print(f"VecEnv's share of PPO's time on {name}: {stock:.1%} with stock settings, {tuned:.1%} with the tuned")


if __name__ == "__main__":
    print_step_rates()
    print_import_time()
    print_shares_of_training()

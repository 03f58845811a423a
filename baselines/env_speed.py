"""Steps per second beside Gymnasium's own environments: python baselines/env_speed.py (needs the extra [train]).

Actions are random and drawn beforehand; resets count. Each environment takes turns with its peer.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym

import maint_envs  # noqa: F401 - registers the ids

COPIES, TURNS = 4096, 7
Timer = Callable[[], float]


def started(env: Any, steps: int) -> list[Any]:
    """Reset the environment, and draw the actions to time it with."""
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(steps)]


def single(env_id: str, steps: int = 20_000) -> Timer:
    env = gym.make(env_id)
    actions = started(env, steps)

    def rate() -> float:
        began = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (time.perf_counter() - began)

    return rate


def vector(env_id: str, steps: int = 500) -> Timer:
    env = gym.make_vec(env_id, COPIES, vectorization_mode="vector_entry_point")
    actions = started(env, steps)

    def rate() -> float:
        began = time.perf_counter()
        for action in actions:
            env.step(action)
        return steps * COPIES / (time.perf_counter() - began)

    return rate


def beside(ours: Timer, peer: Timer) -> tuple[float, float]:
    """Our median rate, and its median ratio to the peer's."""
    turns = [(ours(), peer()) for _ in range(TURNS)]
    return statistics.median(rate for rate, _ in turns), statistics.median(rate / other for rate, other in turns)


def share_of_ppo(env_id: str, tuned: bool) -> float:
    """The part of PPO's training time that the VecEnv takes."""
    import torch
    from stable_baselines3 import PPO

    from maint_envs.agents import make_vec_env, train
    from maint_envs.agents.vec_env import NativeVecEnv

    torch.set_num_threads(1)
    plain, spent = NativeVecEnv.step_wait, 0.0

    def step_wait(self: Any) -> Any:
        nonlocal spent
        began = time.perf_counter()
        result = plain(self)
        spent += time.perf_counter() - began
        return result

    NativeVecEnv.step_wait = step_wait  # type: ignore[method-assign]
    began = time.perf_counter()
    if tuned:
        train(env_id, "ppo", steps=300_000)
    else:
        PPO("MlpPolicy", make_vec_env(env_id, 64), n_steps=128, device="cpu").learn(16_000)
    NativeVecEnv.step_wait = plain  # type: ignore[method-assign]
    return spent / (time.perf_counter() - began)


def import_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import maint_envs"], check=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    lake, pole = single("FrozenLake-v1"), vector("CartPole-v1")
    print(f"| id | steps/s | times FrozenLake | steps/s, {COPIES:,} copies | times CartPole |\n|---|---|---|---|---|")
    for env_id in [name for name in gym.registry if name.startswith("maint_envs/")]:
        (one, to_lake), (many, to_pole) = beside(single(env_id), lake), beside(vector(env_id), pole)
        print(f"| {env_id[11:-3]} | {one / 1e3:.0f},000 | {to_lake:.2f} | {many / 1e6:.1f} million | {to_pole:.2f} |")
    print(
        f"\nimport maint_envs, with Python's own start: {statistics.median(import_seconds() for _ in range(5)):.2f} s"
    )
    share_of_ppo("BufferedUnit", tuned=True)  # the first training pays for torch's imports
    for env_id in ("TimedRepairInstallation", "MultiBufferUnit", "StageInspection", "DemandInspection"):
        stock, tuned = share_of_ppo(env_id, tuned=False), share_of_ppo(env_id, tuned=True)
        print(f"VecEnv's share of PPO's time on {env_id}: {stock:.1%} with stock settings, {tuned:.1%} with the tuned")

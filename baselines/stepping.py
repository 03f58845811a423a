"""Timers of steps per second. Actions are random and drawn beforehand, and resets count."""

import statistics
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from measuring import time_once

COPIES = 4096
TURNS = 7

Timer = Callable[[], float]
"""Runs an environment for a while, and returns its steps per second."""


def reset_and_draw_actions(env: Any, steps: int) -> list[Any]:
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(steps)]


def single_timer(env_id: str, steps: int = 20_000) -> Timer:
    env = gym.make(env_id)
    actions = reset_and_draw_actions(env, steps)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return lambda: steps / time_once(run).seconds


def vector_timer(env_id: str, steps: int = 500) -> Timer:
    env = gym.make_vec(env_id, COPIES, vectorization_mode="vector_entry_point")
    batches = reset_and_draw_actions(env, steps)

    def run() -> None:
        for actions in batches:
            env.step(actions)

    return lambda: steps * COPIES / time_once(run).seconds


def take_turns(ours: Timer, peer: Timer) -> tuple[float, float]:
    """Our median rate, and its median ratio to the peer's."""
    rates = []
    ratios = []
    for _ in range(TURNS):
        rate = ours()
        rates.append(rate)
        ratios.append(rate / peer())
    return statistics.median(rates), statistics.median(ratios)

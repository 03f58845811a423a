"""Agents with memory where an inspection shows the stage alone: python train/memory.py writes memory.csv beside it.

Each is scored by simulation through the stack that it was trained in. The gap is from the best policy without memory.
"""

import csv
import time
from pathlib import Path

from stable_baselines3.common.vec_env import VecFrameStack

import maint_envs as me
from maint_envs.agents import make_vec_env, train

MODEL = me.StageInspection(belief=False)
SEEDS = range(3)


def run(name: str, seed: int) -> list[object]:
    env = VecFrameStack(make_vec_env(MODEL, 512, seed), 4) if name == "frame-stacked ppo" else MODEL
    began = time.perf_counter()
    agent = train(env, name.split()[-1], seed)
    seconds, score = time.perf_counter() - began, me.evaluate(env, agent)
    return [name, seed, score.cost, score.gap, *score.interval, agent.num_timesteps, round(seconds)]


if __name__ == "__main__":
    rows = [run(name, seed) for name in ("frame-stacked ppo", "recurrent-ppo") for seed in SEEDS]
    with Path(__file__).with_suffix(".csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [["agent", "seed", "cost", "gap", "cost_low", "cost_high", "steps", "seconds"], *rows]
        )

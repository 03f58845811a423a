"""Agents with memory where an inspection shows the stage alone: python train/memory.py writes memory.csv beside it.

Each is scored by simulation through the wrappers that it was trained in. The gap is from the best policy without
memory.
"""

import time
from pathlib import Path
from typing import Any

import pandas as pd
from stable_baselines3.common.vec_env import VecFrameStack

import maint_envs as me
from maint_envs.agents import make_vec_env, train

MODEL = me.StageInspection(belief=False)
SEEDS = range(3)


def train_and_score(name: str, env: Any, algo: str, seed: int) -> dict[str, Any]:
    began = time.perf_counter()
    agent = train(env, algo, seed)
    seconds = time.perf_counter() - began
    score = me.evaluate(env, agent)
    return {
        "agent": name,
        "seed": seed,
        "cost": score.cost,
        "gap": score.gap,
        "cost_low": score.interval[0],
        "cost_high": score.interval[1],
        "steps": agent.num_timesteps,
        "seconds": round(seconds),
    }


def main() -> None:
    rows = []
    for seed in SEEDS:
        stacked = VecFrameStack(make_vec_env(MODEL, n_envs=512, seed=seed), n_stack=4)
        rows.append(train_and_score("frame-stacked ppo", stacked, "ppo", seed))
    for seed in SEEDS:
        rows.append(train_and_score("recurrent-ppo", MODEL, "recurrent-ppo", seed))
    pd.DataFrame(rows).to_csv(Path(__file__).with_suffix(".csv"), index=False, lineterminator="\n")


if __name__ == "__main__":
    main()

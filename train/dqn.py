"""Stock DQN on a maintenance environment, with its gap as it learns. Copy it and edit: train/dqn.py [ID [FOLDER]]"""

import argparse
from pathlib import Path

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import maint_envs as me
from maint_envs.agents import GapCallback, make_vec_env


def main(
    env_id: str = "TimedRepairInstallation", steps: int = 400_000, seed: int = 0, out: str | None = None
) -> me.Score:
    if out and Path(out).exists():
        raise SystemExit(f"{out} exists; name a new folder")
    torch.set_num_threads(1)  # faster for a network this small
    env = make_vec_env(env_id, n_envs=64, seed=seed)
    # DQN's Huber loss treats errors above 1 as outliers, which would make failures look cheap: scale rewards down.
    env = VecNormalize(env, norm_obs=False, gamma=0.999, clip_reward=float("inf"))
    agent = DQN(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(0.002, 0, 1),
        buffer_size=200_000,
        learning_starts=steps // 40,
        batch_size=256,
        train_freq=1,
        target_update_interval=4096,
        exploration_fraction=0.3,
        seed=seed,
        device="cpu",
    )
    gaps = GapCallback(every=steps // 10)
    agent.learn(steps, gaps)
    if out:  # score it with `maint-envs evaluate ID FOLDER --statistics FOLDER/vecnormalize.pkl`
        Path(out).mkdir(parents=True)
        agent.save(Path(out, "model.zip"))
        env.save(str(Path(out, "vecnormalize.pkl")))

    for steps_done, score in gaps.history:
        print(f"{steps_done:>9,} steps: gap {score.gap:.3%}")
    return me.evaluate(env, agent)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env_id", nargs="?", default="TimedRepairInstallation")
    parser.add_argument("out", nargs="?", help="a new folder to save the agent in")
    arguments = parser.parse_args()
    print(main(arguments.env_id, out=arguments.out))

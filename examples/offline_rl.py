"""Offline RL with an exact gap: record a data set with Minari, learn from it alone, and score the result.

It needs minari[create,hdf5]: python examples/offline_rl.py. The data set goes to a temporary folder.
"""

import os
import tempfile

import gymnasium as gym
import minari
import numpy as np

import maint_envs as me


def record(steps: int) -> minari.MinariDataset:
    """A careless operator, who maintains at random in one period out of five."""
    model = me.TimedRepairInstallation(capacity=6, observation="index")
    env = minari.DataCollector(gym.make("maint_envs/TimedRepairInstallation-v0", model=model), record_infos=True)
    choices = np.random.default_rng(0)
    env.reset(seed=0)
    for step in range(1, steps):
        if env.step(int(choices.random() < 0.2))[3]:
            env.reset(seed=step)
    about = {"algorithm_name": "random", "author": "maint-envs", "author_email": "", "code_permalink": ""}
    return env.create_dataset("careless-v0", eval_env=env.env.spec, description="Maintenance at random", **about)


def learn(data: minari.MinariDataset) -> np.ndarray:
    """The best policy for the chances, costs and durations that the data show."""
    states, actions = data.observation_space.n, data.action_space.n
    counts, (costs, times) = np.zeros((actions, states, states)), np.zeros((2, states, actions))
    for episode in data.iterate_episodes():
        pairs = episode.observations[:-1], episode.actions
        np.add.at(counts, (*pairs[::-1], episode.observations[1:]), 1)
        np.add.at(costs, pairs, -episode.rewards)
        np.add.at(times, pairs, episode.infos["duration"][1:])  # the first info is that of the reset
    seen = counts.sum(axis=2).T
    unseen = np.flatnonzero(~seen.any(axis=1))
    counts[1, unseen, 0] = seen[unseen, 1] = times[unseen, 1] = 1  # where nothing is known, maintain
    tries = np.maximum(seen, 1)
    return me.solve(me.TabularModel(counts / tries.T[..., None], costs / tries, times / tries, seen > 0)).actions


def main(steps: int = 30_000) -> tuple[me.Score, me.Score]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder
        record(steps)
        data = minari.load_dataset("careless-v0")
        env = data.recover_environment()
        return me.evaluate(env, lambda seen: np.tile([0.8, 0.2], (len(seen), 1))), me.evaluate(env, learn(data))


if __name__ == "__main__":
    for name, score in zip(("the operator", "learned offline"), main(), strict=True):
        print(f"{name}: {score.method} gap {score.gap:.2%}")

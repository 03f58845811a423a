"""Offline RL with an exact gap: record a data set with Minari, learn from it alone, and score the result.

It needs minari[create,hdf5]: python examples/offline_rl.py. The data set goes to a temporary folder.
"""

import os
import tempfile

import gymnasium as gym
import minari
import numpy as np

import maint_envs as me

RUN = 0
MAINTAIN = 1
MAINTENANCE_PROBABILITY = 0.2


def careless_operator(observations: np.ndarray) -> np.ndarray:
    """The probabilities of running and maintaining, which are the same in every state."""
    return np.tile([1 - MAINTENANCE_PROBABILITY, MAINTENANCE_PROBABILITY], (len(observations), 1))


def record(steps: int) -> minari.MinariDataset:
    """What the careless operator sees, does and pays."""
    model = me.TimedRepairInstallation(capacity=6, observation="index")
    env = minari.DataCollector(gym.make("maint_envs/TimedRepairInstallation-v0", model=model), record_infos=True)
    generator = np.random.default_rng([0, 1])  # a seed of the environment's would tie these draws to the wear
    env.reset(seed=0)
    for step in range(1, steps):
        action = MAINTAIN if generator.random() < MAINTENANCE_PROBABILITY else RUN
        _, _, _, truncated, _ = env.step(action)
        if truncated:
            env.reset(seed=step)
    return env.create_dataset(
        "careless-v0",
        eval_env=env.env.spec,
        description="Maintenance at random",
        algorithm_name="random",
        author="maint-envs",
        author_email="",
        code_permalink="",
    )


def estimate_model(data: minari.MinariDataset) -> me.TabularModel:
    """The probabilities, costs and durations that the data show. Only actions that were tried are allowed."""
    n_states = data.observation_space.n
    n_actions = data.action_space.n
    counts = np.zeros((n_actions, n_states, n_states))
    total_cost = np.zeros((n_states, n_actions))
    total_time = np.zeros((n_states, n_actions))
    for episode in data.iterate_episodes():
        states = episode.observations[:-1]
        next_states = episode.observations[1:]
        costs = episode.infos["cost"][1:]  # the first info is that of the reset
        durations = episode.infos["duration"][1:]
        np.add.at(counts, (episode.actions, states, next_states), 1)
        np.add.at(total_cost, (states, episode.actions), costs)
        np.add.at(total_time, (states, episode.actions), durations)

    # Where nothing is known, assume that maintenance takes one period and leads to the first state.
    never_visited = counts.sum(axis=(0, 2)) == 0
    counts[MAINTAIN, never_visited, 0] = 1
    total_time[never_visited, MAINTAIN] = 1

    tries = counts.sum(axis=2).T
    divisor = np.maximum(tries, 1)
    return me.TabularModel(
        transitions=counts / divisor.T[:, :, None],
        costs=total_cost / divisor,
        durations=total_time / divisor,
        allowed=tries > 0,
    )


def main(steps: int = 30_000) -> tuple[me.Score, me.Score]:
    """The scores of the operator, and of the best policy for the estimated model."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder
        record(steps)
        data = minari.load_dataset("careless-v0")
        learned_actions = me.solve(estimate_model(data)).actions
        env = data.recover_environment()
        return me.evaluate(env, careless_operator), me.evaluate(env, learned_actions)


if __name__ == "__main__":
    operator, learned = main()
    print(f"the operator: {operator.method} gap {operator.gap:.2%}")
    print(f"learned offline: {learned.method} gap {learned.gap:.2%}")

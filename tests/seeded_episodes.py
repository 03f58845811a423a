"""Long seeded runs of every id under given actions, which every release must repeat.

`python tests/seeded_episodes.py FILE` stores the runs of whichever release is installed.
"""

import random
import sys

import gymnasium as gym
import numpy as np

import maint_envs  # noqa: F401

STEPS = 5000
COPIES = 2
SEED = 7

OTHER_FORMS = {
    "PhaseInspection-continuous": {"continuous": True},
    "StageInspection-continuous": {"continuous": True},
    "AgeReplacement-menu": {"continuous": False},
    "ComponentSystem-joint": {"joint_actions": True},
    "BufferedUnit-index": {"observation": "index"},
    "SpareParts-index": {"observation": "index", "count": 1},
}


def given_actions(space, count):
    """From Python's own generator, whose stream is the same in every version, and never from the space's."""
    generator = random.Random(SEED)
    shape = (count, *space.shape)
    draws = np.reshape([generator.random() for _ in range(np.prod(shape))], shape)
    if isinstance(space, gym.spaces.Box):
        return (2 * draws - 1).astype(np.float32)
    choices = space.n if isinstance(space, gym.spaces.Discrete) else space.nvec
    # Low actions mostly let a machine run, so that it wears and fails too.
    return (draws**3 * choices).astype(np.int64)


def summary(observation):
    """One number that changes with any entry of the observation."""
    entries = np.ravel(observation).astype(float)
    return entries @ np.sqrt(np.arange(2, 2 + len(entries)))


def single_run(env_id, parameters):
    """[step, (observation, minus the cost, duration, ending)]"""
    env = gym.make(env_id, **parameters)
    env.reset(seed=SEED)
    rows = []
    for action in given_actions(env.action_space, STEPS):
        observation, _, terminated, truncated, info = env.step(action)
        rows.append([summary(observation), -info["cost"], info["duration"], terminated + 2 * truncated])
        if terminated or truncated:
            env.reset()
    return np.array(rows)


def vector_run(env_id, parameters):
    """As `single_run`, with each entry summarised over the copies."""
    envs = gym.make_vec(env_id, COPIES, **parameters)
    envs.reset(seed=SEED)
    space = envs.single_action_space
    rows = []
    for actions in given_actions(space, STEPS * COPIES).reshape(STEPS, COPIES, *space.shape):
        observations, _, terminated, truncated, info = envs.step(actions)
        endings = terminated + 2 * truncated
        rows.append([summary(each) for each in (observations, -info["cost"], info["duration"], endings)])
    return np.array(rows)


def run(name):
    """`name` is a model's, then perhaps one of its other forms, and last "single" or "vector"."""
    form, kind = name.rsplit("-", 1)
    env_id = f"maint_envs/{form.split('-')[0]}-v0"
    play = single_run if kind == "single" else vector_run
    return play(env_id, OTHER_FORMS.get(form, {}))


def store(path):
    ids = [name for name in gym.registry if name.startswith("maint_envs/")]
    forms = [name.removeprefix("maint_envs/").removesuffix("-v0") for name in ids] + list(OTHER_FORMS)
    names = [f"{form}-{kind}" for form in forms for kind in ("single", "vector")]
    np.savez_compressed(path, **{name: np.ascontiguousarray(run(name).T, np.float32) for name in names})


if __name__ == "__main__":
    store(sys.argv[1])

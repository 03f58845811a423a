"""What a learner can find out about a machine before it learns: by acting at random, and by repeating one action."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from maint_envs.core.model import Model
from maint_envs.envs.vector import MaintenanceVectorEnv

COPIES = 64
RANDOM_STEPS = 300
REPEATED_STEPS = 1500
REPEATED_ACTIONS = 16


class FirstSteps(NamedTuple):
    """From observations, rewards, durations and the ends of episodes alone."""

    levels: np.ndarray
    """How many values each entry of the observation took."""
    situations: int
    """How many different observations there were."""
    stay: float
    """The steps for which the observation stays the same, under the action that leads to the most of them."""
    chooses_time: bool
    """Whether steps last ten times as long under some actions as under others."""
    ends: bool
    excess: float
    """The root mean square by which a random step's cost exceeds the going rate."""


@lru_cache(maxsize=32)
def first_steps(model: Model) -> FirstSteps:
    env = MaintenanceVectorEnv(model, COPIES, autoreset_mode="Disabled")
    generator, space = np.random.default_rng(0), env.single_action_space

    def any_actions(count: int) -> np.ndarray:
        if model.action_size:
            return generator.uniform(-1, 1, (count, model.action_size)).astype(np.float32)
        return generator.integers(model.action_counts or model.n_actions, size=(count, *(space.shape or ())))

    if space.shape:
        repeated = np.concatenate([any_actions(REPEATED_ACTIONS - 1), 0 * any_actions(1)])
    else:
        repeated = np.unique(np.linspace(0, model.n_actions - 1, REPEATED_ACTIONS).round().astype(int))
    owner = np.arange(COPIES) % len(repeated)
    shrink = max(1, model.observation_size // 100)  # so that a large fleet's observations fit in memory
    at_random = _walk(env, [any_actions(COPIES) for _ in range(max(RANDOM_STEPS // shrink, 2))])
    seen, (_, durations), ends = _walk(env, [repeated[owner]] * max(REPEATED_STEPS // shrink, 6))
    settled = seen[len(seen) // 3 :]
    changes = np.bincount(owner, (settled[1:] != settled[:-1]).any(axis=-1).sum(axis=0))
    roaming = np.argmax([_distinct(seen[:, owner == k]) for k in range(len(repeated))])
    lengths = np.bincount(owner, durations.mean(axis=0)) / np.bincount(owner)
    rows = np.concatenate([at_random[0], seen]).reshape(-1, seen.shape[-1])
    costs, times = at_random[1]
    return FirstSteps(
        levels=np.array([len(np.unique(column)) for column in rows.T]),
        situations=_distinct(rows),
        stay=float((len(settled) - 1) * np.sum(owner == roaming) / max(changes[roaming], 1)),
        chooses_time=len(repeated) > 3 and bool(lengths.max() > 10 * lengths.min()),
        ends=ends or at_random[2],
        excess=float(np.sqrt(np.mean((costs - costs.sum() / (times.sum() or 1) * times) ** 2))),
    )


def _distinct(observations: np.ndarray) -> int:
    return len(np.unique(np.ascontiguousarray(observations).view(f"V{observations.shape[-1] * observations.itemsize}")))


def _walk(env: MaintenanceVectorEnv, plan: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, bool]:
    """The observations [step, copy, entry], the costs and durations, and whether any episode terminated."""
    env.reset(seed=0)
    seen, outcomes, ends = [], [], False
    for actions in plan:
        observations, _, terminated, truncated, info = env.step(actions)
        seen.append(observations.reshape(COPIES, -1))
        outcomes.append([info["cost"], info["duration"]])
        ends |= bool(terminated.any())
        if (done := terminated | truncated).any():
            env.reset(options={"reset_mask": done})
    return np.array(seen), np.swapaxes(outcomes, 0, 1), ends

"""What a learner can find out about a machine before it learns: by acting at random, and by repeating one action."""

from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from maint_envs.core.model import Model, results_key
from maint_envs.core.spaces import action_generator
from maint_envs.envs.vector import MaintenanceVectorEnv

COPIES = 64
RANDOM_STEPS = 300
REPEATED_STEPS = 1500
REPEATED_ACTIONS = 16


class FirstSteps(NamedTuple):
    """Holds what is learnt from observations, rewards, durations, masks and the ends of episodes alone.

    Attributes:
        levels: how many values each entry of the observation took.
        spreads: the part of each entry's range that those values spanned.
        situations: how many different observations there were.
        stay: the steps for which the observation stays the same, under the action that leads to the most of them.
        cycle: how many observations usually follow one another before any comes again, under that same action.
        chooses_time: whether steps last ten times as long under some actions as under others.
        ends: whether any episode terminated.
        masked: how many actions were not allowed in a random step, on average.
        excess: the root mean square by which a random step's cost exceeds the going rate.
    """

    levels: np.ndarray
    spreads: np.ndarray
    situations: int
    stay: float
    cycle: float
    chooses_time: bool
    ends: bool
    masked: float
    excess: float


class _Walk(NamedTuple):
    """Holds arrays by step and copy; an observation adds an axis."""

    observations: np.ndarray
    costs: np.ndarray
    durations: np.ndarray
    ends: np.ndarray
    has_terminated: bool
    masked: float


@cached(LRUCache(32), results_key)
def first_steps(model: Model) -> FirstSteps:
    env = MaintenanceVectorEnv(model, COPIES, autoreset_mode="Disabled")
    shortening = max(1, model.observation_size // 100)  # so that a large fleet's observations fit in memory

    generator = action_generator(0)
    random_steps = max(RANDOM_STEPS // shortening, 2)
    at_random = _walk(env, [_random_actions(model, COPIES, generator) for _ in range(random_steps)])

    actions = _actions_to_repeat(model)
    action_of_copy = np.arange(COPIES) % len(actions)
    repeating = _walk(env, [actions[action_of_copy]] * max(REPEATED_STEPS // shortening, 6))
    mean_durations = np.bincount(action_of_copy, repeating.durations.mean(axis=0)) / np.bincount(action_of_copy)

    copies_by_action = [action_of_copy == number for number in range(len(actions))]
    most_varied = max(copies_by_action, key=lambda copies: _count_distinct(repeating.observations[:, copies]))

    observations = np.concatenate([at_random.observations, repeating.observations])
    entries = observations.reshape(-1, observations.shape[-1]).T
    return FirstSteps(
        levels=np.array([len(np.unique(entry)) for entry in entries]),
        spreads=np.ptp(entries, axis=1).astype(float),
        situations=_count_distinct(observations),
        stay=_stay(repeating, most_varied),
        cycle=_cycle(repeating, most_varied),
        chooses_time=len(actions) > 3 and bool(mean_durations.max() > 10 * mean_durations.min()),
        ends=at_random.has_terminated or repeating.has_terminated,
        masked=at_random.masked,
        excess=_excess(at_random),
    )


def _random_actions(model: Model, count: int, generator: np.random.Generator) -> np.ndarray:
    if model.action_size:
        return generator.uniform(-1, 1, (count, model.action_size)).astype(np.float32)
    if model.action_counts:
        return generator.integers(model.action_counts, size=(count, len(model.action_counts)))
    return generator.integers(model.n_actions, size=count)


def _actions_to_repeat(model: Model) -> np.ndarray:
    if model.action_size or model.action_counts:
        actions = _random_actions(model, REPEATED_ACTIONS, np.random.default_rng(0))
        actions[-1] = 0
        return actions
    return np.unique(np.linspace(0, model.n_actions - 1, REPEATED_ACTIONS).round().astype(int))


def _walk(env: MaintenanceVectorEnv, plan: list[np.ndarray]) -> _Walk:
    env.reset(seed=0)
    observations = []
    costs = []
    durations = []
    ends = []
    has_terminated = False
    masked = 0
    for actions in plan:
        observation, _, terminated, truncated, info = env.step(actions)
        observations.append(observation.reshape(COPIES, -1))
        costs.append(info["cost"])
        durations.append(info["duration"])
        masked += int(np.count_nonzero(~info["action_mask"]))
        has_terminated |= bool(terminated.any())
        done = terminated | truncated
        ends.append(done)
        if done.any():
            env.reset(options={"reset_mask": done})
    return _Walk(
        observations=np.array(observations),
        costs=np.array(costs),
        durations=np.array(durations),
        ends=np.array(ends),
        has_terminated=has_terminated,
        masked=float(masked / np.size(costs)),
    )


def _stay(walk: _Walk, copies: np.ndarray) -> float:
    """Return the length of a stay.

    One that lasts to the episode's end does not count: a failed machine is not a slow one.
    """
    observations = walk.observations[:, copies]
    has_restarted = walk.ends[:-1, copies]
    has_changed = (observations[1:] != observations[:-1]).any(axis=-1) & ~has_restarted

    steps_in_whole_stays = 0
    present_stay = np.zeros(observations.shape[1], int)
    for changed, restarted in zip(has_changed, has_restarted, strict=True):
        present_stay += 1
        steps_in_whole_stays += int(present_stay[changed].sum())
        present_stay[changed | restarted] = 0
    if not steps_in_whole_stays:
        return float(has_changed.size)
    return steps_in_whole_stays / int(has_changed.sum())


def _cycle(walk: _Walk, copies: np.ndarray) -> float:
    counts = [_count_before_return(walk.observations[:, copy]) for copy in np.flatnonzero(copies)]
    return float(np.median(counts))


def _count_before_return(observations: np.ndarray) -> int:
    """Count the observations before one comes again. A stay at one observation is no return to it."""
    seen: set[bytes] = set()
    previous = None
    for observation in observations:
        present = observation.tobytes()
        if present != previous and present in seen:
            break
        seen.add(present)
        previous = present
    return len(seen)


def _excess(walk: _Walk) -> float:
    cost_rate = walk.costs.sum() / (walk.durations.sum() or 1)
    return float(np.sqrt(np.mean((walk.costs - cost_rate * walk.durations) ** 2)))


def _count_distinct(observations: np.ndarray) -> int:
    """Count the distinct rows, as strings of bytes, which is far faster than `np.unique` along an axis."""
    as_bytes = f"V{observations.shape[-1] * observations.itemsize}"
    return len(np.unique(np.ascontiguousarray(observations).view(as_bytes)))

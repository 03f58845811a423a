"""What tests share: the ids, random small models, and answers by brute force that use none of the solvers."""

from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np

import maint_envs as me
from maint_envs.families.systems.components import published_components

ROOT = Path(__file__).parent.parent
SMALL_SYSTEMS = {
    "maint_envs/ComponentSystem-v0": {"components": me.plant(3), "required": 2, "downtime_cost": 90, "crews": 1},
    "maint_envs/Fleet-v0": {"components": me.plant(4), "crews": 1},
    "maint_envs/InspectedSystem-v0": {"components": published_components()[:1], "required": 1, "downtime_cost": 240},
}
ALL_IDS = [name for name in gym.registry if name.startswith("maint_envs/")]
IDS = [name for name in ALL_IDS if name not in (*SMALL_SYSTEMS, "maint_envs/AgeReplacement-v0")]
"""Those with Discrete actions, and defaults that are quick to solve."""
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
PHASE_TYPE = ["PhaseInspection", "AgeInspection", "StageInspection"]
GENERAL_METHODS = ["policy_iteration", "modified_policy_iteration", "value_iteration", "linear_programming"]


def short(env_id):
    return str(env_id).removeprefix("maint_envs/").removesuffix("-v0")


def random_arrays(seed, sparse=False):
    """Transitions, costs, durations and allowed. Sparse ones have periodic chains and several closed classes."""
    generator = np.random.default_rng(seed)
    states, actions = generator.integers(1, 6), generator.integers(1, 4)
    moves = generator.random((actions, states, states)) ** 3
    if sparse:
        moves *= (moves == moves.max(axis=2, keepdims=True)) | (generator.random(moves.shape) < 0.15)
    allowed = generator.random((states, actions)) < 0.8
    allowed[np.arange(states), generator.integers(actions, size=states)] = True
    costs, durations = generator.integers(-2, 6, (states, actions)), generator.choice([0.5, 1, 3], (states, actions))
    return moves / moves.sum(axis=2, keepdims=True), costs.astype(float), durations, allowed


def dense_cost(moves, costs, durations, chances, start=0, discount=None):
    """The cost of a policy given as [state, action] chances, by dense algebra."""
    if discount:
        onward = np.einsum("sa,ast->st", chances * discount**durations, moves)
        return np.linalg.solve(np.eye(len(onward)) - onward, (chances * costs).sum(axis=1))[start]
    limit = (np.eye(len(costs)) + np.einsum("sa,ast->st", chances, moves)) / 2
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    rates = limit @ (chances * costs).sum(axis=1) / (limit @ (chances * durations).sum(axis=1))
    return limit[start] @ rates


def least_cost(moves, costs, durations, allowed, start=0, discount=None):
    """The best of all deterministic policies."""
    choices = np.eye(len(moves))
    return min(
        dense_cost(moves, costs, durations, choices[list(actions)], start, discount)
        for actions in product(*map(np.flatnonzero, allowed))
    )


def stepped_cost(env, policy, steps, seed=0):
    """The cost of a policy through env.step, and its standard error over episodes or stretches of the run."""
    observation, totals = env.reset(seed=seed)[0], [np.zeros(2)]
    for step in range(1, steps + 1):
        observation, reward, terminated, _, info = env.step(policy(np.array([observation]))[0])
        totals[-1] += -reward, info["duration"]
        if terminated:
            observation = env.reset()[0]
        if terminated or (env.unwrapped.model.long_run and step % (steps // 30) == 0):
            totals.append(np.zeros(2))
    cost, time = np.transpose(totals[:-1])
    if not env.unwrapped.model.long_run:
        time = np.ones(len(cost))
    rate = cost.sum() / time.sum()
    return rate, (cost - rate * time).std(ddof=1) / time.mean() / np.sqrt(len(cost))


def assert_simulation_agrees(model, policy, steps=1_000_000, **objective):
    """The cost without sampling lies within 1.5 widths of a simulation's 99% interval, about 4 standard errors."""
    sharp = me.evaluate(model, policy, **objective)
    sampled = me.evaluate(model, policy, "simulation", steps=steps, sharp=False, **objective)
    assert sharp.method != "simulation"
    assert abs(sharp.cost - sampled.cost) <= 0.75 * np.ptp(sampled.interval) + np.ptp(sharp.interval) + 1e-9
    assert np.ptp(sampled.interval) < 0.1 * abs(sharp.cost)
    return sharp

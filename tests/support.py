"""What tests share: the ids, random small models, and answers by brute force that use none of the solvers."""

from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np

import maint_envs as me
from maint_envs.evaluation import simulation
from maint_envs.models.systems.components import published_components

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
    states = generator.integers(1, 6)
    actions = generator.integers(1, 4)
    weights = generator.random((actions, states, states)) ** 3
    if sparse:
        is_largest = weights == weights.max(axis=2, keepdims=True)
        weights *= is_largest | (generator.random(weights.shape) < 0.15)
    allowed = generator.random((states, actions)) < 0.8
    allowed[np.arange(states), generator.integers(actions, size=states)] = True
    costs = generator.integers(-2, 6, (states, actions)).astype(float)
    durations = generator.choice([0.5, 1, 3], (states, actions))
    return weights / weights.sum(axis=2, keepdims=True), costs, durations, allowed


def dense_cost(transitions, costs, durations, policy, start=0, discount=None):
    """The cost of a policy given as [state, action] probabilities, by dense algebra."""
    identity = np.eye(len(costs))
    mean_costs = (policy * costs).sum(axis=1)
    if discount:
        discounted = np.einsum("sa,ast->st", policy * discount**durations, transitions)
        return np.linalg.solve(identity - discounted, mean_costs)[start]

    # Staying put half of the time keeps the limit, and makes a periodic chain converge to it.
    limit = (identity + np.einsum("sa,ast->st", policy, transitions)) / 2
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    mean_durations = (policy * durations).sum(axis=1)
    cost_rates = (limit @ mean_costs) / (limit @ mean_durations)
    return limit[start] @ cost_rates


def least_cost(transitions, costs, durations, allowed, start=0, discount=None):
    """The best of all deterministic policies."""
    one_hot = np.eye(len(transitions))
    allowed_actions = [np.flatnonzero(row) for row in allowed]
    policies = [one_hot[list(actions)] for actions in product(*allowed_actions)]
    return min(dense_cost(transitions, costs, durations, policy, start, discount) for policy in policies)


def stepped_cost(env, policy, steps, seed=0):
    """The cost of a policy through env.step, and its standard error over episodes or 30 batches of the run."""
    long_run = env.unwrapped.model.long_run
    costs = []
    times = []
    cost = 0.0
    time = 0.0
    observation, _ = env.reset(seed=seed)
    for step in range(1, steps + 1):
        action = policy(np.array([observation]))[0]
        observation, reward, terminated, _, info = env.step(action)
        cost -= reward
        time += info["duration"]
        if terminated:
            observation, _ = env.reset()
        if terminated or (long_run and step % (steps // 30) == 0):
            costs.append(cost)
            times.append(time if long_run else 1.0)
            cost = 0.0
            time = 0.0

    rate = sum(costs) / sum(times)
    residuals = np.array(costs) - rate * np.array(times)
    return rate, residuals.std(ddof=1) / np.mean(times) / np.sqrt(len(costs))


def assert_simulation_agrees(model, policy, steps=1_000_000, copies=512, **objective):
    """The cost without sampling lies within 1.5 widths of a simulation's 99% interval, about 4 standard errors.

    Many copies take the same number of steps in far less time. A model that is slow to settle needs fewer.
    """
    precise = me.evaluate(model, policy, **objective)
    with mock.patch.object(simulation, "Simulation", partial(simulation.Simulation, most_copies=copies)):
        sampled = me.evaluate(model, policy, "simulation", steps=steps, control_variate=False, **objective)
    if precise.method == "simulation":  # on beliefs, where the control variate makes it the more precise
        assert me.catalog.resolve(model).hidden_parts()
    assert abs(precise.cost - sampled.cost) <= 0.75 * np.ptp(sampled.interval) + np.ptp(precise.interval) + 1e-9
    assert np.ptp(sampled.interval) < 0.1 * abs(precise.cost)
    return precise


def bounds_of(result):
    """Of a score or of a solution."""
    if isinstance(result, me.Score):
        return result.interval
    return result.lower, result.upper

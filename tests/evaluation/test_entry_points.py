"""Every entry point, behind every kind of wrapper and with every kind of policy, against a plain loop.

The system wears without any randomness. So one pass of the loop gives the true cost, and any difference is a fault.
"""

import inspect
from functools import partial
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor

import maint_envs as me
from maint_envs.agents import load_agent, make_vec_env, train
from maint_envs.agents.storage import agent_file
from maint_envs.evaluation import simulation

HORIZON = 24
SYSTEM = me.ComponentSystem(
    components=[
        {"wear": np.eye(4, 5, 1), "pm_cost": 3, "cm_cost": 17, "running_cost": [0, 1, 2.1, 4.3, 9.7]},
        {"wear": np.eye(6, 7, 1), "pm_cost": 5, "cm_cost": 29, "running_cost": [0, 0.3, 1.1, 1.9, 3.7, 7.9, 13.1]},
    ],
    setup_cost=1.7,
    episode_time=10**6,
)


def bare():
    return gym.make("maint_envs/ComponentSystem-v0", model=SYSTEM)


class HealthLeft(gym.Wrapper):
    """Changes what is seen, and not the space."""

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return 1 - observation, info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return 1 - observation, *rest


class OrdersTakeAPeriod(gym.Wrapper):
    def reset(self, **arguments):
        self.ordered = np.zeros(2, int)
        return self.env.reset(**arguments)

    def step(self, action):
        due = self.ordered
        self.ordered = np.array(action)
        return self.env.step(due)


def normalised():
    env = wrappers.NormalizeObservation(bare())
    env.obs_rms.update(np.array([[0.5, 0.4], [0.9, 0.8]]))
    env.update_running_mean = False
    return env


def no_repair_of_the_second(env):
    return np.array([True, True, True, False])


def repairs_in_every_third_period(env):
    crew_is_here = round(env.unwrapped.elapsed) % 3 == 0
    return np.array([True, crew_is_here, True, crew_is_here])


LEAVE_THE_COST = {
    "bare": bare,
    "Monitor": lambda: Monitor(bare()),
    "TimeLimit": lambda: wrappers.TimeLimit(bare(), 100),
    "TransformReward": lambda: wrappers.TransformReward(bare(), lambda reward: reward / 2),
    "RewardRate": lambda: me.RewardRate(bare()),
}
CHANGE_THE_COST = {
    "NormalizeObservation": normalised,
    "TransformObservation": lambda: wrappers.TransformObservation(bare(), lambda seen: seen**2, None),
    "TransformAction": lambda: wrappers.TransformAction(bare(), lambda action: 1 - action, None),
    "ActionMasker": lambda: ActionMasker(bare(), no_repair_of_the_second),
    "ActionMasker with a calendar": lambda: ActionMasker(bare(), repairs_in_every_third_period),
    "ActionMasker by rows": lambda: ActionMasker(bare(), lambda env: no_repair_of_the_second(env).reshape(2, 2)),
    "FrameStackObservation": lambda: wrappers.FrameStackObservation(bare(), 2),
    "DelayObservation": lambda: wrappers.DelayObservation(bare(), 2),
    "TimeAwareObservation": lambda: wrappers.TimeAwareObservation(wrappers.TimeLimit(bare(), 100)),
    "HealthLeft": lambda: HealthLeft(bare()),
    "OrdersTakeAPeriod": lambda: OrdersTakeAPeriod(bare()),
    "three at once": lambda: HealthLeft(wrappers.TransformAction(normalised(), lambda action: 1 - action, None)),
}
STACKS = LEAVE_THE_COST | CHANGE_THE_COST


def wear_in(observations):
    """From the oldest frame of a stack, and with any clock added in."""
    if observations.ndim == 3:
        return observations[:, 0]
    if observations.shape[1] == 3:
        return observations[:, :2] + observations[:, 2:] / 50
    return observations


def when_worn(observations):
    return (wear_in(observations) > 0.6).astype(int)


def when_worn_and_allowed(observations, action_masks):
    return when_worn(observations) * action_masks.reshape(len(observations), -1)[:, 1::2]


def when_worn_and_early(observations, step):
    return when_worn(observations) * (step < 15)


class WhenSeenWornTwice:
    def reset(self, starting):
        if starting.all():
            self.was_worn = np.zeros((len(starting), 1), int)
        self.was_worn[starting] = 0

    def __call__(self, observations):
        is_worn = when_worn(observations)
        action = is_worn * self.was_worn
        self.was_worn = is_worn
        return action


def scramble(agent):
    """Large weights make the actions depend on everything that the agent is shown."""
    generator = torch.Generator().manual_seed(3)
    with torch.no_grad():
        for weights in agent.policy.parameters():
            weights.normal_(0, 2 if weights.ndim == 2 else 0.3, generator=generator)
    return agent


POLICIES = {
    "function": lambda env: when_worn,
    "function with masks": lambda env: when_worn_and_allowed,
    "function with step": lambda env: when_worn_and_early,
    "function with memory": lambda env: WhenSeenWornTwice(),
    "PPO": lambda env: scramble(PPO("MlpPolicy", env, policy_kwargs={"net_arch": [8]})),
    "MaskablePPO": lambda env: scramble(MaskablePPO("MlpPolicy", env, policy_kwargs={"net_arch": [8]})),
    "RecurrentPPO": lambda env: scramble(
        RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"net_arch": [], "lstm_hidden_size": 4})
    ),
}
FUNCTIONS = [name for name in POLICIES if name.startswith("function")]
AGENTS = [name for name in POLICIES if name not in FUNCTIONS]


def plain_loop(env, policy, steps=HORIZON):
    """The observation, the action, the reward and the cost of each step."""
    is_agent = hasattr(policy, "predict")
    parameters = inspect.signature(policy.predict if is_agent else policy).parameters
    if hasattr(policy, "reset"):
        policy.reset(np.ones(1, bool))
    memory = None
    trace = []
    observation, _ = env.reset(seed=0)
    for step in range(steps):
        offered = {"action_masks": env.get_wrapper_attr("action_masks")()[None], "step": step}
        arguments = {name: value for name, value in offered.items() if name in parameters}
        if is_agent:
            actions, memory = policy.predict(observation[None], memory, deterministic=True, **arguments)
        else:
            actions = policy(observation[None], **arguments)
        following, reward, _, _, info = env.step(actions[0])
        trace.append({"observation": observation, "action": actions[0], "reward": reward, "cost": info["cost"]})
        observation = following
    return trace


def loop_cost(env, policy):
    return pytest.approx(sum(step["cost"] for step in plain_loop(env, policy)), rel=1e-9)


def scored_cost(env, policy):
    with mock.patch.object(simulation, "STACKED_COPIES", 4):  # without randomness, more would only repeat these
        return me.evaluate(env, policy, horizon=HORIZON, steps=100).cost


@pytest.mark.parametrize("stack", CHANGE_THE_COST)
def test_dropping_any_of_these_wrappers_would_show(stack):
    assert loop_cost(STACKS[stack](), when_worn_and_allowed) != scored_cost(SYSTEM, when_worn_and_allowed)


@pytest.mark.parametrize("kind", POLICIES)
@pytest.mark.parametrize("stack", STACKS)
def test_evaluate_runs_the_policy_behind_its_wrappers(stack, kind):
    policy = POLICIES[kind](STACKS[stack]())
    wanted = loop_cost(STACKS[stack](), policy)
    assert scored_cost(STACKS[stack](), policy) == wanted
    assert scored_cost(make_vec_env(STACKS[stack](), 2), policy) == wanted


@pytest.mark.slow
@pytest.mark.parametrize("stack", [name for name in STACKS if name != "TimeAwareObservation"])
def test_the_long_run_cost_is_that_of_the_plain_loop(stack):
    costs = [step["cost"] for step in plain_loop(STACKS[stack](), when_worn_and_allowed, steps=60 + 2520)]
    wanted = np.mean(costs[60:])  # 2,520 is a multiple of every cycle's length
    low, high = me.evaluate(STACKS[stack](), when_worn_and_allowed, steps=30_000).interval
    assert low - 1e-9 <= wanted <= high + 1e-9
    assert high - low < 0.05 * wanted


@pytest.mark.slow
@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize("stack", STACKS)
def test_an_agent_brings_its_wrappers_and_so_does_its_file(stack, kind, tmp_path):
    agent = POLICIES[kind](STACKS[stack]())
    wanted = loop_cost(STACKS[stack](), agent)
    assert scored_cost(SYSTEM, agent) == wanted
    assert scored_cost(SYSTEM, saved_and_loaded(agent, tmp_path)) == wanted


def saved_and_loaded(agent, folder):
    name, content = agent_file(agent)
    (folder / name).write_bytes(content)
    return load_agent(folder)


@pytest.mark.parametrize("stack", STACKS)
def test_make_vec_env_shows_and_pays_what_the_plain_loop_does(stack):
    trace = plain_loop(STACKS[stack](), when_worn_and_allowed)
    copies = 1 if stack == "RewardRate" else 3  # several copies would share one estimate of the rate
    envs = make_vec_env(STACKS[stack](), copies, seed=0)
    observations = envs.reset()
    for step in trace:
        assert np.allclose(observations, step["observation"])
        actions = when_worn_and_allowed(observations, np.array(envs.env_method("action_masks")))
        observations, rewards, _, _ = envs.step(actions)
        assert rewards == pytest.approx([step["reward"]] * copies, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "recurrent-ppo"])
@pytest.mark.parametrize("stack", STACKS)
def test_train_learns_behind_the_wrappers_and_keeps_them(stack, algo, tmp_path):
    brief = {"steps": 16, "n_envs": 2, "n_steps": 8, "batch_size": 16, "n_epochs": 1, "net_arch": [8]}
    agent = train(STACKS[stack](), algo, **brief)
    assert_last_rollout_was_behind(STACKS[stack](), agent)

    loaded = saved_and_loaded(scramble(agent), tmp_path)
    assert scored_cost(SYSTEM, loaded) == loop_cost(STACKS[stack](), agent)
    assert_last_rollout_was_behind(STACKS[stack](), train(SYSTEM, resume=loaded, steps=16))


def assert_last_rollout_was_behind(env, agent):
    """An update leaves the rollout flattened, with one copy after the other."""
    rollout = agent.rollout_buffer
    observation, _ = env.reset(seed=0)
    for step in range(agent.n_steps):
        assert np.allclose(rollout.observations[step], observation)
        if hasattr(rollout, "action_masks"):
            assert np.array_equal(rollout.action_masks[step], env.get_wrapper_attr("action_masks")().ravel())
        observation = env.step(rollout.actions[step].astype(int))[0]


FOR_EACH_COMPONENT = [name for name in STACKS if name != "TimeAwareObservation"]


@pytest.mark.parametrize("stack", FOR_EACH_COMPONENT)
def test_parallel_env_shows_and_pays_what_the_plain_loop_does(stack):
    team = me.parallel_env(STACKS[stack]())
    observations, _ = team.reset(seed=0)
    for step in plain_loop(STACKS[stack](), when_worn_and_allowed):
        assert np.allclose(np.concatenate(list(observations.values()), axis=-1), step["observation"])
        observations, rewards, *_ = team.step(dict(zip(team.agents, step["action"], strict=True)))
        assert list(rewards.values()) == pytest.approx([step["reward"]] * 2)


def test_parallel_env_refuses_by_name_what_leaves_no_part_for_each_component():
    with pytest.raises(ValueError, match="TimeAwareObservation"):
        me.parallel_env(STACKS["TimeAwareObservation"]())


class ForOneComponent:
    """A policy of the system, made to answer with one action for each row."""

    def __init__(self, policy):
        self._policy = policy
        self.__signature__ = inspect.signature(policy)
        if hasattr(policy, "reset"):
            self.reset = policy.reset

    def __call__(self, observations, **arguments):
        return self._policy(observations, **arguments)[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", FUNCTIONS)
@pytest.mark.parametrize("stack", FOR_EACH_COMPONENT)
def test_a_joint_policy_brings_the_wrappers_of_its_system(stack, kind):
    joint = me.parallel_env(STACKS[stack]()).joint_policy(ForOneComponent(POLICIES[kind](None)))
    assert scored_cost(SYSTEM, joint) == loop_cost(STACKS[stack](), POLICIES[kind](None))


def one_component(number):
    model = me.ComponentSystem(components=[SYSTEM.parameters["components"][number]], joint_actions=True)
    return gym.make("maint_envs/ComponentSystem-v0", model=model)


def frozen_normaliser(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.update(np.array([[0.5], [0.9]]))
    env.update_running_mean = False
    return env


MEMBER_WRAPPERS = {
    "Monitor": Monitor,
    "NormalizeObservation": frozen_normaliser,
    "TransformObservation": partial(wrappers.TransformObservation, func=lambda seen: 1 - seen, observation_space=None),
    "TransformAction": partial(wrappers.TransformAction, func=lambda action: 1 - action, action_space=None),
}


@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize("wrapper", MEMBER_WRAPPERS)
def test_each_agent_in_a_joint_policy_acts_as_it_does_alone(wrapper, kind, tmp_path):
    """Without a set-up cost the components share nothing, and the system costs the sum of their costs."""
    team = me.parallel_env(SYSTEM.replace(setup_cost=0))
    agents = {}
    wanted = 0
    for number, name in enumerate(team.possible_agents):
        env = MEMBER_WRAPPERS[wrapper](one_component(number))
        agents[name] = POLICIES[kind](env)
        wanted += sum(step["cost"] for step in plain_loop(env, agents[name]))
    assert scored_cost(team.model, team.joint_policy(agents)) == pytest.approx(wanted)
    loaded = {name: saved_and_loaded(agent, tmp_path) for name, agent in agents.items()}
    assert scored_cost(team.model, team.joint_policy(loaded)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("name", "wrap"),
    [
        ("HealthLeft", HealthLeft),
        ("DelayObservation", partial(wrappers.DelayObservation, delay=1)),
        ("StickyAction", partial(wrappers.StickyAction, repeat_action_probability=0.5)),
    ],
)
def test_a_joint_policy_refuses_by_name_what_cannot_run_for_one_component(name, wrap):
    with pytest.raises(ValueError, match=name):
        me.parallel_env(SYSTEM).joint_policy(PPO("MlpPolicy", wrap(one_component(0))))

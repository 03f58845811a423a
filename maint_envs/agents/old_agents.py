"""What the agents of the first release need in order to go on learning. They kept no reward scale and no tuning."""

import inspect

from stable_baselines3.common.base_class import BaseAlgorithm

from maint_envs.agents.reward_scale import RewardScale
from maint_envs.agents.rewards import CALIBRATION_STEPS
from maint_envs.agents.vectorising import make_vec_env
from maint_envs.catalog import resolve
from maint_envs.core.action_spaces import action_generator
from maint_envs.types import Trained

DQN_REWARD_SIZE = 0.05
COPIES = 256


def was_trained_by_first_release(agent: Trained) -> bool:
    """For an agent without a scale. Its optimiser is one that only `train` asks for."""
    return bool(agent.policy_kwargs.get("optimizer_kwargs", {}).get("fused"))


def sampling_agent() -> Trained:
    """The DQN that is sampling its replay buffer. Neither that nor its stock policy has any link to it."""
    frame = inspect.currentframe()
    while frame is not None:
        caller = frame.f_locals.get("self")
        if isinstance(caller, BaseAlgorithm):
            return caller
        frame = frame.f_back
    raise RuntimeError("this buffer works out rewards from its agent's network, so only that agent can sample it")


def scale_of_first_steps(agent: Trained) -> RewardScale:
    """As it was found in training, from the first steps, which are random."""
    model = resolve(agent.env)
    env = make_vec_env(model, COPIES, 0, reward_rate=True)
    generator = action_generator(0)
    scale = RewardScale(DQN_REWARD_SIZE)
    env.reset()
    while scale.count < CALIBRATION_STEPS:
        _, rewards, _, _ = env.step(generator.integers(model.n_actions, size=COPIES))
        scale.learn_from(rewards)
    return scale

"""Making sure that a training changes the network, however few steps it has."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule
from torch.nn.utils import parameters_to_vector

from maint_envs.types import Trained


@contextmanager
def sure_to_learn(agent: Trained, steps: int, is_resumed: bool) -> Iterator[None]:
    """Fit the agent's schedules to a short training, and raise ValueError if the weights stay as they were."""
    steps_before = agent.num_timesteps
    if is_resumed and isinstance(agent, OffPolicyAlgorithm):
        agent.learning_starts = min(agent.learning_starts, steps_before + steps // 2)
    # A falling learning rate is 0 in the last update, so it needs room for two.
    if isinstance(agent.learning_rate, LinearSchedule) and _count_updates(agent, steps) < 2:
        agent.lr_schedule = ConstantSchedule(agent.learning_rate(steps / (steps_before + steps)))

    weights_before = _weights(agent)
    yield
    was_stopped_early = agent.num_timesteps < steps_before + steps
    if torch.equal(weights_before, _weights(agent)) and not was_stopped_early:
        raise ValueError(f"{steps:,} steps changed no weight; raise steps, or check learning_rate and learning_starts")


def _count_updates(agent: Trained, steps: int) -> float:
    if isinstance(agent, OnPolicyAlgorithm):
        return steps / (agent.n_steps * agent.n_envs)
    if isinstance(agent, OffPolicyAlgorithm):
        steps_waiting = max(agent.learning_starts - agent.num_timesteps, 0)
        return (steps - steps_waiting) / (agent.train_freq.frequency * agent.n_envs)  # type: ignore[union-attr]
    return steps / agent.n_envs


def _weights(agent: Trained) -> torch.Tensor:
    return parameters_to_vector(agent.policy.parameters()).detach()

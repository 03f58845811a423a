"""Training a Stable-Baselines3 algorithm, from the start or from where it was."""

import copy
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize
from torch.nn.utils import parameters_to_vector

from maint_envs import migrations
from maint_envs.agents.callbacks import wrapped_as_deep_as
from maint_envs.agents.networks import NetworkSettings, network_arguments, policy_class_for
from maint_envs.agents.replay import ScaledReplayBuffer, can_choose_buffer
from maint_envs.agents.rewards import (
    CALIBRATION_STEPS,
    RewardScale,
    VecCostReward,
    VecDiscount,
    VecRewardScale,
    reward_scale_in,
)
from maint_envs.agents.settings import LEARN_ARGUMENTS, TrainingJob
from maint_envs.agents.storage import FORMAT_VERSION, record_class
from maint_envs.agents.tuned_dqn import DQNSettings, TunedDQN
from maint_envs.agents.tuned_policy import Tuning, tuned_policy_class
from maint_envs.agents.tuned_ppo import PPOSettings, TunedMaskablePPO, TunedPPO
from maint_envs.agents.vec_env import make_vec_env, native_vec_env, with_reward_rate_of
from maint_envs.catalog import resolve
from maint_envs.core.model import Model
from maint_envs.core.types import Parameters, Trained, Watch
from maint_envs.envs.reward_rate import step_amounts
from maint_envs.envs.stack import NativeSettings, StoredStack, native_settings
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrappers import normalisers, wrappers_by_copy
from maint_envs.evaluation.agent_stack import STORED_STACK, TRAINING

# Making sure that a training changes the network, however few steps it has.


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


# Any algorithm but the tuned ones. It is made through its own arguments, and only its rewards are scaled.


def stock_agent(
    algorithm: type[BaseAlgorithm], policy: type, env: VecEnv, settings: NetworkSettings, arguments: Parameters
) -> Trained:
    """Make the agent.

    Its policy or its replay buffer keeps the scale, so that it can learn on in a plain environment.
    """
    scale = RewardScale(settings.reward_size)
    arguments = dict(arguments)
    users_arguments = arguments.pop("policy_kwargs", None) or {}
    policy_arguments = network_arguments(env, settings, users_arguments) | users_arguments

    if issubclass(algorithm, OnPolicyAlgorithm):
        policy = tuned_policy_class(policy)
        policy_arguments["tuning"] = Tuning(scale)
    if issubclass(algorithm, OffPolicyAlgorithm) and can_choose_buffer(env, arguments):
        arguments["replay_buffer_class"] = ScaledReplayBuffer
        arguments["replay_buffer_kwargs"] = {"scale": scale} | (arguments.get("replay_buffer_kwargs") or {})
    return algorithm(policy, VecRewardScale(env, scale), policy_kwargs=policy_arguments, **arguments)


# The training


TRIAL_COPIES = 64
TRIAL_STEPS = 200
SCALE_COPIES = 256


@dataclass(frozen=True, kw_only=True)
class _RunSettings:
    """The settings that belong to the environment and the schedule, and not to the agent."""

    steps: int
    n_envs: int
    reward_rate: bool
    discount: float | None = None
    action_repeat: int = 1
    final_ent_coef: float = 0.0
    vec_normalize: Parameters | None = None
    """The arguments of a VecNormalize around the environment, if there is to be one."""

    @property
    def objective(self) -> Parameters:
        """Return what the agent's values are for, which a resumed training must keep."""
        return {"reward_rate": self.reward_rate, "discount": self.discount, "action_repeat": self.action_repeat}


def train_network(algorithm: type[BaseAlgorithm], job: TrainingJob) -> Trained:
    arguments = dict(job.settings)
    run = _RunSettings(**_take_fields(arguments, _RunSettings))
    learn_arguments = {"log_interval": 100} | _take(arguments, LEARN_ARGUMENTS)
    if run.discount is not None:
        arguments["gamma"] = run.discount ** _least_duration(resolve(job.env), job.seed)
    env = _training_env(job, run, arguments.get("gamma"), issubclass(algorithm, OffPolicyAlgorithm))
    if run.vec_normalize is not None:  # clipping would hide the rare, costly failures
        unclipped: Parameters = {"clip_reward": np.inf}
        env = VecNormalize(env, **unclipped | run.vec_normalize)

    with _one_thread():
        if job.resumed is None:
            agent = _new_agent(algorithm, env, job.seed, run, arguments)
        else:
            agent = _resumed_agent(job.resumed, env, job.seed, arguments["reward_size"])
        _record_training(agent, job, run)
        if not (agent.verbose or agent.tensorboard_log):
            agent.set_logger(Logger(None, []))  # the default one leaves a folder behind

        callbacks = [_EntropySchedule(run.steps, run.final_ent_coef), _Watcher(job.watch), *_users_callbacks(job)]
        with wrapped_as_deep_as(agent.env, callbacks), sure_to_learn(agent, run.steps, job.resumed is not None):
            return agent.learn(run.steps, callbacks, reset_num_timesteps=job.resumed is None, **learn_arguments)


def _take(arguments: Parameters, names: tuple[str, ...]) -> Parameters:
    """Remove those of these names that are there, and return them."""
    return {name: arguments.pop(name) for name in names if name in arguments}


def _take_fields(arguments: Parameters, settings_class: Any) -> Parameters:
    return _take(arguments, tuple(field.name for field in fields(settings_class)))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Use one thread, which is faster for networks this small, and makes the same seed give the same result."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _training_env(job: TrainingJob, run: _RunSettings, gamma: float | None, is_off_policy: bool) -> VecEnv:
    """Return the environment with the reward that stands for the objective, not yet scaled."""
    native = native_settings(job.env)
    has_wrappers = native is None
    if native is None:
        env = make_vec_env(job.env, run.n_envs, job.seed)
        native = NativeSettings()
    else:
        env = native_vec_env(resolve(job.env), run.n_envs, replace(native, reward="cost"), run.action_repeat)
        env.seed(job.seed)

    has_reward_rate = run.reward_rate or native.reward_rate is not None
    if run.discount is not None:
        assert gamma is not None
        return VecDiscount(env, run.discount, gamma, centred=has_reward_rate, seed=job.seed, replayed=is_off_policy)
    if has_reward_rate:
        return with_reward_rate_of(env, native)
    return VecCostReward(env) if has_wrappers else env


def _least_duration(model: Model, seed: int) -> float:
    """Return the least duration of some random steps if many last just that long, and otherwise 0: a shorter may yet
    come.
    """
    envs = MaintenanceVectorEnv(model, TRIAL_COPIES, autoreset_mode="SameStep")
    envs.reset(seed=seed)
    envs.action_space.seed(seed)
    durations = np.empty((TRIAL_STEPS, TRIAL_COPIES))
    for step in range(TRIAL_STEPS):
        *_, info = envs.step(envs.action_space.sample())
        durations[step] = step_amounts(info, "duration", TRIAL_COPIES)
    least = float(durations.min())
    return least if np.count_nonzero(durations == least) > 100 else 0.0


def _new_agent(
    algorithm: type[BaseAlgorithm], env: VecEnv, seed: int, run: _RunSettings, settings: Parameters
) -> Trained:
    arguments: Parameters = {"device": "cpu", "seed": seed} | settings
    if "learning_rate" in arguments and not callable(arguments["learning_rate"]):
        arguments["learning_rate"] = LinearSchedule(arguments["learning_rate"], 0, 1)
    policy = policy_class_for(algorithm, arguments.pop("policy", None), env)
    try:
        if issubclass(algorithm, TunedDQN):
            average_cost = run.reward_rate and resolve(env).long_run and run.discount is None
            dqn_settings = DQNSettings(average_cost=average_cost, **_take_fields(arguments, DQNSettings))
            return algorithm(policy, env, settings=dqn_settings, **arguments)
        if issubclass(algorithm, TunedPPO | TunedMaskablePPO):
            ppo_settings = PPOSettings(**_take_fields(arguments, PPOSettings))
            return algorithm(policy, env, settings=ppo_settings, **arguments)
        if "reward_size" not in arguments:  # the class as it is
            return algorithm(policy, env, **arguments)
        network = NetworkSettings(**_take_fields(arguments, NetworkSettings))
        return stock_agent(algorithm, policy, env, network, arguments)
    except AssertionError as error:  # how Stable-Baselines3 refuses spaces and arguments
        raise ValueError(f"{algorithm.__name__}: {error}") from None


def _resumed_agent(saved: Trained, env: VecEnv, seed: int, reward_size: float) -> Trained:
    """Return a copy of the agent in the new environment, which scales rewards as the first one did."""
    scale = _scale_of(saved)
    if scale is not None and not scale.count:
        scale = _scale_of_random_steps(resolve(env), scale.size)
    if scale is not None:
        env = VecRewardScale(env, replace(scale, count=CALIBRATION_STEPS))
    elif migrations.is_first_ppo(saved):
        env = VecRewardScale(env, RewardScale(reward_size))

    file = io.BytesIO()
    saved.save(file)
    file.seek(0)
    agent = type(saved).load(file, env, saved.device, seed=seed)

    if scale is not None and "scale" in getattr(agent, "replay_buffer_kwargs", {}):
        vars(agent.replay_buffer.scale).update(vars(scale))

    buffer = getattr(saved, "replay_buffer", None)
    if buffer is not None and buffer.size() and buffer.n_envs == agent.n_envs:
        contents = {name: value for name, value in vars(buffer).items() if name not in ("scale", "target_network")}
        vars(agent.replay_buffer).update(copy.deepcopy(contents))
    if saved.env is None and STORED_STACK in vars(saved):
        _take_over_statistics(vars(saved)[STORED_STACK], env)
    return agent


def _scale_of(agent: Trained) -> RewardScale | None:
    if TRAINING in vars(agent):
        return vars(agent)[TRAINING]["scale"]
    tuning = getattr(agent.policy, "tuning", None)
    return None if tuning is None else tuning.scale


def _scale_of_random_steps(model: Model, size: float) -> RewardScale:
    """Return the scale that a new training would find, for an agent that has kept none."""
    env = make_vec_env(model, SCALE_COPIES, 0, reward_rate=True)
    env.action_space.seed(0)
    scale = RewardScale(size, applied=False)
    env.reset()
    while scale.count < CALIBRATION_STEPS:
        _, rewards, _, _ = env.step(np.array([env.action_space.sample() for _ in range(SCALE_COPIES)]))
        scale.learn_from(rewards)
    return scale


def _take_over_statistics(stored_stack: StoredStack, env: VecEnv) -> None:
    stored = normalisers(stored_stack.around(resolve(env)).layers)
    for layers in wrappers_by_copy(env):
        for present, earlier in zip(normalisers(layers), stored, strict=False):
            present.obs_rms = earlier.obs_rms


def _record_training(agent: Trained, job: TrainingJob, run: _RunSettings) -> None:
    """Set attributes on the agent, which go into its file, and so into every checkpoint."""
    record = {
        "format_version": FORMAT_VERSION,
        "scale": reward_scale_in(agent.env),
        "objective": migrations.stored_settings(run.objective),
    }
    setattr(agent, TRAINING, record)
    record_class(agent)

    agent.__dict__.pop(STORED_STACK, None)
    native = native_settings(job.env)
    if run.vec_normalize is not None:
        setattr(agent, STORED_STACK, StoredStack(agent.env, resolve(job.env)))
    elif native is None or native.step_limit or native.reward_rate:
        setattr(agent, STORED_STACK, StoredStack(job.env, resolve(job.env)))


def _users_callbacks(job: TrainingJob) -> list[BaseCallback]:
    if job.callback is None:
        return []
    if isinstance(job.callback, list):
        return job.callback
    if isinstance(job.callback, BaseCallback):
        return [job.callback]
    return [ConvertCallback(job.callback)]


class _Watcher(BaseCallback):
    """Reports the steps of this training, which for a resumed agent are not all of its steps."""

    def __init__(self, watch: Watch) -> None:
        super().__init__()
        self._watch = watch

    def _on_training_start(self) -> None:
        self._steps_before = self.num_timesteps

    def _on_step(self) -> bool:
        self._watch(self.num_timesteps - self._steps_before, self.model)
        return True


class _EntropySchedule(BaseCallback):
    """Lets the entropy bonus fade along a parabola. Stable-Baselines3 has no schedule for it."""

    def __init__(self, steps: int, final: float) -> None:
        super().__init__()
        self._steps = steps
        self._final = final

    def _on_training_start(self) -> None:
        self._steps_before = self.num_timesteps
        self._first = getattr(self.model, "ent_coef", None)  # SAC's may be "auto"

    def _on_step(self) -> bool:
        if isinstance(self._first, float) and self._first > self._final:
            share_left = max(1 - (self.num_timesteps - self._steps_before) / self._steps, 0)
            self.model.ent_coef = self._final + (self._first - self._final) * share_left**2  # type: ignore[attr-defined]
        return True

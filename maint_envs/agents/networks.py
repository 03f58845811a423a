"""Training a Stable-Baselines3 algorithm from the start or from where it was."""

import copy
import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from maint_envs.agents.features import Ramps, Thermometer
from maint_envs.agents.replay import RateReplayBuffer, ScaledReplayBuffer
from maint_envs.agents.rewards import CALIBRATION_STEPS, RewardScale, VecDiscount, VecRewardRate, VecRewardScale
from maint_envs.agents.settings import MANY_ACTIONS, has_like_parts, has_plain_replay
from maint_envs.agents.shared_outputs import ExploredBySpans
from maint_envs.agents.storage import FORMAT_VERSION, TRAINING
from maint_envs.agents.tuned_policy import Tuning, tuned
from maint_envs.agents.vec_env import has_own_wrappers, held_vec_env, make_vec_env
from maint_envs.catalog import resolve
from maint_envs.core.errors import unknown
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import Parameters, Trained, Watch
from maint_envs.envs.reward_rate import step_amounts
from maint_envs.envs.stack import chains, normalisers, seen_whole, wrappers
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrapper_kinds import PASSED_OVER, Kind, kind_of
from maint_envs.evaluation.agent_stack import CARRIED, CarriedStack, needs_carrying

ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
# DQN's Huber loss caps errors above 1, and so learns too little of a rare, dear failure. Small values stay below that.
SHRINK = 2.0**-8
MOST_LISTED = 300
LEARN_ARGUMENTS = ("log_interval", "tb_log_name", "progress_bar")


class _Watcher(BaseCallback):
    """Reports each step, and lets the entropy bonus fade, which Stable-Baselines3 has no schedule for."""

    def __init__(self, watch: Watch, agent: Trained, steps: int, last: float) -> None:
        super().__init__()
        self.watch, self.first, self.steps = watch, agent.num_timesteps, steps
        self.entropy = entropy if isinstance(entropy := getattr(agent, "ent_coef", 0), float) else 0
        self.last = min(last, self.entropy)

    def _on_step(self) -> bool:
        done = self.num_timesteps - self.first
        if self.entropy:
            left = max(1 - done / self.steps, 0) ** 2
            self.model.ent_coef = self.last + (self.entropy - self.last) * left  # type: ignore[attr-defined]
        self.watch(done, self.model)
        return True


def train_network(
    algorithm: Any, env: EnvLike, seed: int, watch: Watch, callback: MaybeCallback, resumed: Trained | None, *,
    steps: int, n_envs: int, reward_rate: bool, reward_size: float, discount: float | None = None,
    final_ent_coef: float = 0.0, hold: int = 1, **options: Any,
) -> Trained:  # fmt: skip
    """The final network is returned."""
    model, threads = resolve(env), torch.get_num_threads()
    venv = held_vec_env(env, n_envs, seed, hold) if hold > 1 else make_vec_env(env, n_envs, seed)
    venv = VecRewardRate(venv) if reward_rate and discount is None else venv
    if discount is not None:
        options["gamma"] = discount ** _least_duration(model, seed)
        venv = VecDiscount(
            venv, discount, options["gamma"], reward_rate, seed, issubclass(algorithm, OffPolicyAlgorithm)
        )
    how = {"log_interval": 100} | {name: options.pop(name) for name in LEARN_ARGUMENTS if name in options}
    torch.set_num_threads(1)  # faster for networks this small, and the same seed then gives the same result
    try:
        if resumed is None:
            by_rate = reward_rate and model.long_run and discount is None
            agent = _new_agent(algorithm, VecRewardScale(venv, RewardScale(reward_size)), seed, by_rate, **options)
        else:
            agent = _resumed_agent(resumed, venv, seed, reward_size)
        scale = next((layer.scale for layer in wrappers(agent.env) if isinstance(layer, VecRewardScale)), None)
        objective = {"reward_rate": reward_rate, "discount": discount, "hold": hold}
        setattr(agent, TRAINING, {"format_version": FORMAT_VERSION, "scale": scale, "objective": objective})
        if has_own_wrappers(env) and needs_carrying(venv, model):
            setattr(agent, CARRIED, CarriedStack(env if isinstance(env, gym.Env) else venv, model))
        if not (agent.verbose or agent.tensorboard_log):
            agent.set_logger(Logger(None, []))  # the default one leaves a folder behind
        given = (
            callback
            if isinstance(callback, list)
            else [ConvertCallback(callback)]
            if callable(callback)
            else [callback]
        )
        callbacks = [_Watcher(watch, agent, steps, final_ent_coef), *filter(None, given)]
        return agent.learn(steps, callbacks, reset_num_timesteps=resumed is None, **how)
    finally:
        torch.set_num_threads(threads)


def _least_duration(model: Model, seed: int) -> float:
    """Of some random steps, if many last just that long; and otherwise 0, since a shorter one may yet come."""
    envs = MaintenanceVectorEnv(model, 64, autoreset_mode="SameStep")
    envs.reset(seed=seed)
    envs.action_space.seed(seed)
    durations = np.array([step_amounts(envs.step(envs.action_space.sample())[4], "duration", 64) for _ in range(200)])
    return float(durations.min()) if np.count_nonzero(durations == durations.min()) > 100 else 0.0


def _new_agent(
    algorithm: Any, env: VecRewardScale, seed: int, by_rate: bool, *, bins: int | list[int], net_arch: list[int],
    learning_rate: float | Callable[[float], float], share_outputs: bool = False, action_blur: float = 0.0,
    share_parts: bool = False, joint_choice: bool = False, squared_loss: bool = False,
    action_gap: float = 0.0, rate_margin: float = 0.0,
    activation: str | None = None, policy: str | type | None = None, policy_kwargs: Parameters | None = None,
    **options: Any,
) -> Trained:  # fmt: skip
    """A learning rate that is a number falls linearly to 0."""
    model, own = resolve(env), dict(policy_kwargs or {})
    kinds = {each.__name__ for each in algorithm.__mro__}
    seen, done = spaces_of(model)
    if (
        "OffPolicyAlgorithm" in kinds
        and has_plain_replay(options)
        and not isinstance(env.observation_space, spaces.Dict)
    ):
        kind, given = ScaledReplayBuffer, Parameters({"scale": env.scale})
        if by_rate and "DQN" in kinds:
            kind, given = RateReplayBuffer, given | {"action_gap": action_gap, "rate_margin": rate_margin}  # type: ignore[assignment]
        options |= {
            "replay_buffer_class": kind,
            "replay_buffer_kwargs": given | (options.get("replay_buffer_kwargs") or {}),
        }
    if activation not in (None, *ACTIVATIONS):
        raise ValueError(unknown("activation", activation, ACTIVATIONS))
    network: Parameters = {"net_arch": net_arch} | ({"activation_fn": ACTIVATIONS[activation]} if activation else {})
    shrink = (
        SHRINK if squared_loss and "DQN" in kinds and not own.keys() & {"optimizer_class", "optimizer_kwargs"} else 1.0
    )
    env.scale.size *= shrink
    if kinds & {"PPO", "MaskablePPO", "DQN"} and "optimizer_class" not in own:
        network["optimizer_kwargs"] = {"fused": True, "eps": 1e-8 * shrink**2 if "DQN" in kinds else 1e-5}
    scaled = any(kind_of(layer) not in PASSED_OVER | {Kind.REMEMBERS} for layer in wrappers(seen_whole(env, model)))
    in_unit_box = env.observation_space == seen and isinstance(seen, spaces.Box) and not scaled
    if bins and in_unit_box and not own.keys() & {"features_extractor_class", "features_extractor_kwargs"}:
        bins = bins if isinstance(bins, int) or len(set(bins)) > 1 else bins[0]
        if not isinstance(bins, int) and len(bins) != model.observation_size:
            raise ValueError(f"bins must be one number, or one for each of the {model.observation_size} observed")
        first_layer = Thermometer if isinstance(bins, int) else Ramps
        network |= {"features_extractor_class": first_layer, "features_extractor_kwargs": {"bins": bins}}
    tuning = Tuning(env.scale, shrink=shrink)
    if share_outputs and isinstance(env.action_space, spaces.Discrete):
        as_it_is = env.action_space == done
        spans = model.action_spans() if as_it_is and model.n_actions > MANY_ACTIONS else None
        tuning = replace(tuning, blur=action_blur * as_it_is, spans=spans)
    if share_parts and in_unit_box and env.action_space == done and not own and policy is None:
        _require_like_parts(model, bins)
        tuning, network["net_arch"] = replace(tuning, parts=True), []
    if joint_choice and "PPO" in kinds and model.action_counts and env.action_space == done:
        tuning = _drawing_together(model, tuning)
    network["tuning"] = tuning
    rate = learning_rate if callable(learning_rate) else LinearSchedule(learning_rate, 0, 1)
    try:
        agent = algorithm(
            tuned(_policy_class(algorithm, policy, env)), env, learning_rate=rate, seed=seed,
            policy_kwargs=network | own, **{"device": "cpu"} | options,
        )  # fmt: skip
    except AssertionError as error:  # how Stable-Baselines3 refuses spaces and arguments
        raise ValueError(f"{algorithm.__name__}: {error}") from None
    if tuning.spans is not None and "OffPolicyAlgorithm" in kinds:
        agent.action_space = ExploredBySpans(tuning.spans, seed)
    return agent


def _drawing_together(model: Model, tuning: Tuning) -> Tuning:
    if not tuning.parts and (entries := model.listed_entries(MOST_LISTED)) is not None:
        return replace(tuning, blur=0.0, spans=model.listed_actions().action_spans(), entries=entries)
    return replace(tuning, limit=model.entry_limit if set(model.action_counts) == {2} else None)


def _require_like_parts(model: Model, bins: int | list[int]) -> None:
    if not (has_like_parts(model) and isinstance(bins, int)):
        raise ValueError("share_parts needs MultiDiscrete actions for parts of one size, and one number for bins")


def _policy_class(algorithm: Any, policy: str | type | None, env: VecEnv) -> type:
    if isinstance(policy, type):
        return policy
    usual = "MultiInput" if isinstance(env.observation_space, spaces.Dict) else "Mlp"
    name = policy or next((name for name in algorithm.policy_aliases if name.startswith(usual)), usual + "Policy")
    if name not in algorithm.policy_aliases:
        raise ValueError(unknown(f"policy of {algorithm.__name__}", name, algorithm.policy_aliases))
    return algorithm.policy_aliases[name]


def _resumed_agent(saved: Trained, venv: VecEnv, seed: int, reward_size: float) -> Trained:
    """A copy of the agent in the new environment, which scales rewards as the first one did."""
    saved.save(file := io.BytesIO())
    file.seek(0)
    kept = vars(saved).get(TRAINING, {}).get("scale")
    scale = RewardScale(reward_size) if kept is None else replace(kept, count=CALIBRATION_STEPS)
    was_scaled = kept is not None or _is_from_first_release(saved)
    agent = type(saved).load(file, VecRewardScale(venv, scale) if was_scaled else venv, saved.device, seed=seed)
    if (
        (buffer := getattr(saved, "replay_buffer", None)) is not None
        and buffer.size()
        and buffer.n_envs == agent.n_envs
    ):
        vars(agent.replay_buffer).update(copy.deepcopy({k: v for k, v in vars(buffer).items() if k != "scale"}))
    if _is_loaded(saved):
        _take_over_statistics(saved, venv)
    return agent


def _is_from_first_release(agent: Trained) -> bool:
    """Those kept no scale, but their optimiser is one that only `train` asks for."""
    return bool(agent.policy_kwargs.get("optimizer_kwargs", {}).get("fused"))


def _is_loaded(agent: Trained) -> bool:
    return agent.env is None and CARRIED in vars(agent)


def _take_over_statistics(saved: Trained, venv: VecEnv) -> None:
    stored = normalisers(wrappers(vars(saved)[CARRIED].around(resolve(venv))))
    for chain in chains(venv):
        for present, earlier in zip(normalisers(chain), stored, strict=False):
            present.obs_rms = earlier.obs_rms

"""What each of a user's wrappers does to a policy, and how to walk through them."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from maint_envs.core.types import Space

# What each wrapper of Gymnasium, Stable-Baselines3 and sb3-contrib does to a policy. Any other is unknown.


class Kind(Enum):
    CHECKS = "checks, or tidies `info`"
    RECORDS = "writes files, statistics or pictures"
    LIMITS = "ends or restarts episodes"
    REWARDS = "changes rewards"
    NORMALISES = "scales observations by running statistics"
    OBSERVATIONS = "maps each observation"
    CONVERTS = "hands over arrays of another library"
    ACTIONS = "maps each action"
    MASKS = "supplies masks"
    REMEMBERS = "shows earlier observations, or a rendering"
    CLOCKS = "shows the time within the episode"
    REPEATS = "repeats or replaces actions"
    UNKNOWN = "is not known"
    REFUSED = "needs an Atari or a JAX environment"


ONLY_WATCH = frozenset({Kind.CHECKS, Kind.RECORDS})
"""They change nothing that a learner meets."""

PASSED_OVER = ONLY_WATCH | {Kind.LIMITS, Kind.REWARDS}
"""They matter to a learner, but not to the cost of a given policy."""

FIXED_MAPS = frozenset({Kind.NORMALISES, Kind.OBSERVATIONS, Kind.CONVERTS, Kind.ACTIONS})
"""They can be applied to a whole batch of states, without stepping."""

_NAMES = {
    Kind.CHECKS: """
        Wrapper VectorWrapper OrderEnforcing PassiveEnvChecker DictInfoToList VecCheckNan VecPadding
        SB3VecEnvWrapper
    """,
    Kind.RECORDS: """
        RecordEpisodeStatistics RecordVideo RenderCollection HumanRendering Monitor VecMonitor VecVideoRecorder
    """,
    Kind.LIMITS: "TimeLimit Autoreset",
    Kind.REWARDS: """
        RewardWrapper VectorRewardWrapper TransformReward VectorizeTransformReward ClipReward NormalizeReward
        ClipRewardEnv RewardRate VectorRewardRate VecCostReward VecRewardRate VecRewardScale VecDiscount
    """,
    Kind.NORMALISES: "NormalizeObservation VecNormalize",
    Kind.OBSERVATIONS: """
        TransformObservation VectorizeTransformObservation FilterObservation FlattenObservation GrayscaleObservation
        ResizeObservation ReshapeObservation RescaleObservation DtypeObservation DiscretizeObservation WarpFrame
        VecExtractDictObs VecTransposeImage
    """,
    Kind.CONVERTS: "NumpyToTorch ArrayConversion",
    Kind.ACTIONS: "TransformAction VectorizeTransformAction ClipAction RescaleAction DiscretizeAction",
    Kind.MASKS: "ActionMasker",
    Kind.REMEMBERS: """
        FrameStackObservation VecFrameStack DelayObservation AddRenderObservation AddWhiteNoise ObstructView
    """,
    Kind.CLOCKS: "TimeAwareObservation TimeFeatureWrapper",
    Kind.REPEATS: "StickyAction StickyActionEnv RepeatAction MaxAndSkipObservation MaxAndSkipEnv",
    Kind.REFUSED: "AtariPreprocessing AtariWrapper NoopResetEnv FireResetEnv EpisodicLifeEnv JaxToNumpy JaxToTorch",
}
KINDS = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_KNOWN_PACKAGES = ("gymnasium", "stable_baselines3", "sb3_contrib", "supersuit", "maint_envs")
_METHODS_OF_A_STEP = {"step", "reset", "step_wait", "step_async", "observation", "action"}


def kind_of(layer: object) -> Kind:
    wrapper_class = type(layer)
    attributes = vars(layer)
    if attributes.keys() & _METHODS_OF_A_STEP:  # the user has replaced a method
        return Kind.UNKNOWN
    if wrapper_class.__module__.split(".")[0] not in _KNOWN_PACKAGES:
        return Kind.REWARDS if _only_changes_rewards(wrapper_class) else Kind.UNKNOWN

    kind = KINDS.get(wrapper_class.__name__, Kind.UNKNOWN)
    if kind in FIXED_MAPS and "wrapper" in attributes and kind_of(attributes["wrapper"]) != kind:
        return Kind.UNKNOWN  # a vector wrapper around a single one of the user's
    if attributes.get("norm_obs") is False:
        return Kind.REWARDS
    return kind


def _only_changes_rewards(wrapper_class: type) -> bool:
    if hasattr(wrapper_class, "action_masks"):
        return False
    for base in (gym.RewardWrapper, gym.vector.VectorRewardWrapper):
        if issubclass(wrapper_class, base):
            return wrapper_class.step is base.step and wrapper_class.reset is base.reset
    return False


def users_function(layer: object) -> Callable[..., Any] | None:
    """Return the function that the user gave to a wrapper of Gymnasium's, if there is one."""
    attributes = vars(vars(layer).get("wrapper", layer))
    function = attributes.get("func")
    if (getattr(function, "__module__", None) or "").startswith("gymnasium."):
        return None
    return function


# Walking through the wrappers of an environment, whether it is single, a Gymnasium vector or a VecEnv.


Layer: TypeAlias = Any
"""A wrapper or an environment: single, vector or a Stable-Baselines3 VecEnv."""


def is_environment(thing: object) -> bool:
    if isinstance(thing, type):
        return False
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or hasattr(type(thing), "step_wait")


def inner(layer: Layer) -> Layer | None:
    """Return what a wrapper wraps; None for anything else."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return layer.env
    return vars(layer).get("venv")


def has_workers(layer: Layer) -> bool:
    """Return whether its copies run in other processes."""
    return isinstance(layer, gym.vector.AsyncVectorEnv) or "remotes" in vars(layer)


def call_each(envs: Layer, method: str, *arguments: object) -> Sequence[Any]:
    """Call a method in each copy of a Gymnasium vector environment or a VecEnv, and return the results."""
    call = envs.call if hasattr(envs, "call") else envs.env_method
    return call(method, *arguments)


def _members(layer: Layer) -> list[Layer]:
    """Return the environments inside something that is no wrapper."""
    attributes = vars(layer)
    if "vector" in attributes:
        return [attributes["vector"]]
    return list(attributes.get("envs", ()))


def wrappers_by_copy(env: Layer) -> list[list[Layer]]:
    """Return the wrappers around each innermost environment, outermost first. Workers are not entered."""
    wrapped = inner(env)
    if wrapped is not None:
        return [[env, *layers] for layers in wrappers_by_copy(wrapped)]
    found = [layers for member in _members(env) for layers in wrappers_by_copy(member)]
    return found or [[]]


def wrappers(env: Layer) -> list[Layer]:
    """Return the wrappers around the first copy, outermost first."""
    wrapped = inner(env)
    if wrapped is not None:
        return [env, *wrappers(wrapped)]
    members = _members(env)
    return wrappers(members[0]) if members else []


def innermost(env: Layer) -> list[Layer]:
    """Return the innermost environments in this process, or the vector environment that holds the workers."""
    wrapped = inner(env)
    if wrapped is not None:
        return innermost(wrapped)
    found = [base for member in _members(env) for base in innermost(member)]
    return found or [env]


def names_of(layers: Iterable[Layer]) -> str:
    return ", ".join(dict.fromkeys(type(layer).__name__ for layer in layers))


def spaces_around(layer: Layer) -> tuple[Space, Space]:
    """Return what one copy shows, and what it takes."""
    if isinstance(layer, gym.vector.VectorEnv):
        return layer.single_observation_space, layer.single_action_space
    return layer.observation_space, layer.action_space


def step_limit(env: Layer) -> int | None:
    """Return the steps after which the first copy's episodes are truncated, if there is such a limit."""
    limits = []
    for layer in [*wrappers(env), innermost(env)[0]]:
        limits += [vars(layer).get("_max_episode_steps"), vars(layer).get("max_episode_steps")]
    return min(filter(None, limits), default=None)


def normalisers(layers: list[Layer]) -> list[Layer]:
    return [layer for layer in layers if kind_of(layer) == Kind.NORMALISES]


def freeze_normalisers(env: Layer) -> None:
    """Stop those of a copy from learning."""
    for layers in wrappers_by_copy(env):
        for normaliser in normalisers(layers):
            switch = "training" if "training" in vars(normaliser) else "update_running_mean"
            setattr(normaliser, switch, False)


def masks_of(env: Layer) -> np.ndarray:
    """Return the masks of each copy, from the outermost layer that supplies any."""
    if isinstance(env, gym.Env):
        return np.array([env.get_wrapper_attr("action_masks")()])
    if not isinstance(env, gym.vector.VectorEnv):
        return np.array(env.env_method("action_masks"))
    if hasattr(env, "action_masks"):
        return env.action_masks()
    if isinstance(env, gym.vector.VectorWrapper):
        return masks_of(env.env)
    return np.array(env.call("action_masks"))  # type: ignore[attr-defined]

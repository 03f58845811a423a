"""What each wrapper of Gymnasium, Stable-Baselines3 and sb3-contrib does to a policy. Any other is unknown."""

from collections.abc import Callable
from enum import Enum
from typing import Any

import gymnasium as gym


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
    """The function that the user gave to a wrapper of Gymnasium's, if there is one."""
    attributes = vars(vars(layer).get("wrapper", layer))
    function = attributes.get("func")
    if (getattr(function, "__module__", None) or "").startswith("gymnasium."):
        return None
    return function

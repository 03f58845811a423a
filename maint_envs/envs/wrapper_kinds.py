"""What each wrapper of Gymnasium, Stable-Baselines3 and sb3-contrib does to a policy. Any other is unknown."""

from enum import Enum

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


PASSED_OVER = frozenset({Kind.CHECKS, Kind.RECORDS, Kind.LIMITS, Kind.REWARDS})
FIXED_MAPS = frozenset({Kind.NORMALISES, Kind.OBSERVATIONS, Kind.CONVERTS, Kind.ACTIONS, Kind.MASKS})
_NAMES = {
    Kind.CHECKS: "Wrapper VectorWrapper OrderEnforcing PassiveEnvChecker DictInfoToList VecCheckNan",
    Kind.RECORDS: "RecordEpisodeStatistics RecordVideo RenderCollection HumanRendering Monitor VecMonitor "
    "VecVideoRecorder",
    Kind.LIMITS: "TimeLimit Autoreset",
    Kind.REWARDS: "RewardWrapper VectorRewardWrapper TransformReward VectorizeTransformReward ClipReward "
    "NormalizeReward ClipRewardEnv RewardRate VectorRewardRate VecRewardRate VecRewardScale VecDiscount",
    Kind.NORMALISES: "NormalizeObservation VecNormalize",
    Kind.OBSERVATIONS: "TransformObservation VectorizeTransformObservation FilterObservation FlattenObservation "
    "GrayscaleObservation ResizeObservation ReshapeObservation RescaleObservation DtypeObservation "
    "DiscretizeObservation WarpFrame VecExtractDictObs VecTransposeImage",
    Kind.CONVERTS: "NumpyToTorch ArrayConversion",
    Kind.ACTIONS: "TransformAction VectorizeTransformAction ClipAction RescaleAction DiscretizeAction",
    Kind.MASKS: "ActionMasker",
    Kind.REMEMBERS: "FrameStackObservation VecFrameStack DelayObservation AddRenderObservation AddWhiteNoise "
    "ObstructView",
    Kind.CLOCKS: "TimeAwareObservation TimeFeatureWrapper",
    Kind.REPEATS: "StickyAction StickyActionEnv RepeatAction MaxAndSkipObservation MaxAndSkipEnv",
    Kind.REFUSED: "AtariPreprocessing AtariWrapper NoopResetEnv FireResetEnv EpisodicLifeEnv JaxToNumpy JaxToTorch",
}
KINDS = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_PACKAGES = ("gymnasium", "stable_baselines3", "sb3_contrib", "maint_envs")


def kind_of(layer: object) -> Kind:
    wrapper, own = type(layer), vars(layer)
    if wrapper.__module__.split(".")[0] not in _PACKAGES:
        return Kind.REWARDS if _only_changes_rewards(wrapper) else Kind.UNKNOWN
    kind = KINDS.get(wrapper.__name__, Kind.UNKNOWN)
    if kind in FIXED_MAPS and "wrapper" in own and kind_of(own["wrapper"]) != kind:
        return Kind.UNKNOWN  # a vector wrapper around a single one of the user's
    return Kind.REWARDS if own.get("norm_obs") is False else kind


def _only_changes_rewards(wrapper: type) -> bool:
    for base in (gym.RewardWrapper, gym.vector.VectorRewardWrapper):
        if issubclass(wrapper, base):
            return wrapper.step is base.step and wrapper.reset is base.reset and not hasattr(wrapper, "action_masks")
    return False

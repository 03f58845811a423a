"""The few wrappers whose work the native vector environment can take over, at its own speed."""

from dataclasses import dataclass
from typing import Any

from maint_envs.core.model import EnvLike
from maint_envs.envs.wrappers.kinds import Kind, kind_of
from maint_envs.envs.wrappers.layers import Layer, innermost, is_environment, step_limit, wrappers_by_copy
from maint_envs.envs.wrappers.stack import is_stock_environment

_ADDED_BY_MAKE = {"OrderEnforcing", "PassiveEnvChecker", "Wrapper", "VectorWrapper", "DictInfoToList"}
_REWARD_RATES = {"RewardRate", "VectorRewardRate", "VecRewardRate"}


@dataclass(frozen=True)
class NativeSettings:
    step_limit: int | None = None
    render_mode: str | None = None
    reward: str = "rate"
    reward_rate: Any = None
    """The estimate of a reward-rate wrapper, if there is one."""


def native_settings(env: EnvLike) -> NativeSettings | None:
    """What makes the native vector environment do all that `env` does; None if nothing does."""
    if not is_environment(env):
        return NativeSettings()
    bases = innermost(env)
    if not all(map(is_stock_environment, bases)):
        return None

    by_copy = wrappers_by_copy(env)
    if not all(_is_replaceable(layer) for layers in by_copy for layer in layers):
        return None
    if len({_summary(layers) for layers in by_copy}) > 1 or len({base.reward_name for base in bases}) > 1:
        return None
    estimates = [layer._estimate for layer in by_copy[0] if type(layer).__name__ in _REWARD_RATES]
    first = bases[0]
    return NativeSettings(step_limit(env), first.render_mode, first.reward_name, estimates[0] if estimates else None)


def _is_replaceable(layer: Layer) -> bool:
    name = type(layer).__name__
    return kind_of(layer) != Kind.UNKNOWN and name in {"TimeLimit", *_ADDED_BY_MAKE, *_REWARD_RATES}


def _summary(layers: list[Layer]) -> tuple[tuple[str, int | None], ...]:
    """What must be the same in all the copies."""
    kept = [layer for layer in layers if kind_of(layer) != Kind.CHECKS]
    return tuple((type(layer).__name__, vars(layer).get("_max_episode_steps")) for layer in kept)

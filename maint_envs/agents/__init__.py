"""Training: Stable-Baselines3 glue, tuned settings and a tabular learner. Only this package imports torch."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

_HOMES = {
    "train": "training",
    "tuned_settings": "settings",
    "load_agent": "storage",
    "make_vec_env": "vec_env",
    "VecRewardRate": "vec_env",
    "GapCallback": "callbacks",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'maint_envs.agents' has no attribute {name!r}")
    if _HOMES[name] in ("vec_env", "callbacks"):
        _require_training(name)
    return getattr(import_module(f"maint_envs.agents.{_HOMES[name]}"), name)


def _require_training(purpose: str) -> None:
    if not all(map(find_spec, ("torch", "stable_baselines3", "sb3_contrib"))):
        raise ModuleNotFoundError(
            f"{purpose} needs Stable-Baselines3 and torch. Install maint-envs with its extra [train]: "
            'in the checkout, pip install ".[train]"'
        )

"""Gymnasium environments for maintenance, inspection and replacement, each with an exact solver."""

from importlib import import_module
from typing import Any

from maint_envs import catalog
from maint_envs.envs.registration import register, register_builtins

__version__ = "0.1.0"

# Loaded on first use, so that registering the environments does not import SciPy or Numba.
_HOMES = {
    "solve": "solvers.dispatch",
    "Solution": "solvers.solution",
    "NotConvergedError": "errors",
    "TooLargeError": "errors",
    "sweep": "solvers.sweep",
    "export_arrays": "solvers.export",
    "best_fixed_plan": "solvers.fixed_plans",
    "evaluate": "evaluation.dispatch",
    "Score": "evaluation.score",
    "heuristics": "evaluation.heuristics",
    "control_limit_policy": "evaluation.rules",
    "explain_gap": "evaluation.attribution",
    "RewardRate": "envs.reward_rate",
    "VectorRewardRate": "envs.reward_rate",
    "FiniteModel": "models.finite",
    "uniform_wear": "models.buffer_steps",
    "load_model": "models.model_file",
    "save_model": "models.model_file",
    "fit_phase_type": "models.phase_fit",
    "read_log": "fitting.log",
    "fit_wear": "fitting.wear",
    "policy_uncertainty": "fitting.uncertainty",
    **{name: f"models.{module}" for module, name in catalog.BUILT_IN.values()},
}
__all__ = ["register", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'maint_envs' has no attribute {name!r}")
    return getattr(import_module(f"maint_envs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)


register_builtins()

"""Training: Stable-Baselines3 glue, tuned settings and a tabular learner. Only this package imports torch."""

import lazy_loader as _lazy

from maint_envs.agents.algorithms import require_training as _require_training

_load, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    try:
        return _load(name)
    except ModuleNotFoundError:
        _require_training(name)
        raise

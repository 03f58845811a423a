"""The message for a missing extra [train]."""

from importlib.util import find_spec


def require_training(purpose: str) -> None:
    if not all(map(find_spec, ("torch", "stable_baselines3", "sb3_contrib"))):
        raise ModuleNotFoundError(
            f"{purpose} needs Stable-Baselines3 and torch. Install maint-envs with its extra [train]: "
            'in the checkout, pip install ".[train]"'
        )

"""The way to the PettingZoo form, which needs the extra [multiagent]."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike

if TYPE_CHECKING:
    from maint_envs.envs.parallel import MaintenanceParallelEnv


def parallel_env(
    env: EnvLike, *, shared: bool = False, render_mode: str | None = None, **parameters: object
) -> "MaintenanceParallelEnv":
    """A system as a PettingZoo parallel environment, with an agent for each component and one reward for all.

    Each agent sees its own component or, if `shared`, the whole system. Other arguments are the model's parameters.
    """
    if not find_spec("pettingzoo"):
        advice = 'Install maint-envs with its extra [multiagent]: in the checkout, pip install ".[multiagent]"'
        raise ModuleNotFoundError(f"parallel_env needs PettingZoo. {advice}")
    from maint_envs.envs.parallel import MaintenanceParallelEnv

    return MaintenanceParallelEnv(resolve(env, **parameters), shared, render_mode)

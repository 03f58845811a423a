"""Systems as PettingZoo environments, which need the extra [multiagent]."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

import gymnasium as gym

from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike
from maint_envs.core.types import Env, Parameters
from maint_envs.envs.single import MaintenanceEnv
from maint_envs.envs.stack import Stack, refuse
from maint_envs.envs.wrappers import Kind, step_limit

if TYPE_CHECKING:
    from maint_envs.envs.parallel import MaintenanceParallelEnv


def parallel_env(
    env: EnvLike, *, shared: bool = False, render_mode: str | None = None, **parameters: object
) -> "MaintenanceParallelEnv":
    """Make a PettingZoo parallel environment, with an agent for each entry of the action and one reward for all.

    Args:
        env: a system or a step model, as an environment, an id, a model file or a model. The wrappers of a single
            environment are stepped with it, and its actions must then be MultiDiscrete already.
        shared: True shows each agent the whole observation. False, the default, shows it its own component. On a step
            model that is its own entry of each part of the state that has the shape of its action, and then the rest.
        render_mode: "ansi" or "rgb_array"; by default that of `env`.
        **parameters: changes to the model's parameters.

    Returns:
        The environment. Its `joint_policy` turns the agents' policies into one that `evaluate` can score.

    Raises:
        ValueError: if the model's actions have no entries, or a wrapper cannot be carried; the message names it.
        ModuleNotFoundError: if PettingZoo is not installed.

    Example:
        >>> import maint_envs as me
        >>> team = me.parallel_env("Fleet", components=me.plant(2), crews=1)
        >>> team.possible_agents
        ['component_0', 'component_1']
        >>> when_worn = team.joint_policy(lambda own: (own[:, 0] >= 0.75).astype(int))
        >>> me.evaluate(team.model, when_worn).method
        'exact'
    """
    if not find_spec("pettingzoo"):
        advice = 'Install maint-envs with its extra [multiagent]: in the checkout, pip install ".[multiagent]"'
        raise ModuleNotFoundError(f"parallel_env needs PettingZoo. {advice}")
    from maint_envs.envs.parallel import MaintenanceParallelEnv

    return MaintenanceParallelEnv(_single_env(env, render_mode, parameters), shared)


def _single_env(env: EnvLike, render_mode: str | None, parameters: Parameters) -> Env:
    """Return the user's environment where it has wrappers, and otherwise a new one with the same limit on steps."""
    stack = Stack.of(env, resolve(env))
    wrapped_in = stack.other_than({Kind.CHECKS, Kind.LIMITS})
    if wrapped_in and isinstance(env, gym.Env):
        if parameters or render_mode not in (None, env.render_mode):
            refuse(wrapped_in, "is used as it is; give its parameters and its render_mode where it is made")
        return env
    refuse(wrapped_in, "cannot be taken from a vector environment; pass a single one with such wrappers")

    model = resolve(env, **parameters)
    if model.parameters.get("joint_actions", False) is None:  # the form of its actions is left open
        model = model.replace(joint_actions=False)
    single: Env = MaintenanceEnv(model, render_mode=render_mode or getattr(env, "render_mode", None))
    limit = None if stack.env is None else step_limit(stack.env)
    return gym.wrappers.TimeLimit(single, limit) if limit else single

"""The stack in which a trained agent is scored: that of the environment given, completed from the agent's own."""

import copy

import gymnasium as gym
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space, iterate

from maint_envs.catalog import resolve
from maint_envs.core.model import Model
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import Trained
from maint_envs.envs.base import OnModel
from maint_envs.envs.stack import Stack, UnseenWrappersError, refuse
from maint_envs.envs.wrappers import (
    FIXED_MAPS,
    PASSED_OVER,
    Kind,
    Layer,
    inner,
    innermost,
    is_environment,
    kind_of,
    names_of,
    normalisers,
    spaces_around,
    wrappers_by_copy,
)

STORED_STACK = "maint_envs_stack"
"""The attribute of an agent under which its wrappers are saved with it."""

TRAINING = "maint_envs_training"
"""The attribute of an agent under which is saved what `train` needs to go on with it."""

_ADAPTING_KINDS = FIXED_MAPS | {Kind.MASKS, Kind.REMEMBERS, Kind.CLOCKS}
_ADAPTING_CLASSES = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)
_KEEP_STATISTICS = (
    "pass the environment that it was trained in, or name the file that VecNormalize.save wrote, with --statistics or "
    "load_agent(path, statistics=...)"
)


def stack_for_agent(agent: Trained, given: Stack, notes: list[str], own_statistics: bool) -> Stack:
    """Return the stack to score in. `own_statistics` puts the agent's normaliser before any that `given` has."""
    try:
        own = stack_of_agent(agent, given.model)
    except (ValueError, TypeError) as error:  # the latter for an environment of another library
        if not _adapting(given):
            if STORED_STACK in vars(agent) or isinstance(error, UnseenWrappersError):
                raise ValueError(f"policy needs the wrappers that it was trained in, so pass those: {error}") from None
            notes.append(f"the wrappers that it was trained in are not known: {error}")
        own = Stack(given.model)

    stack = completed(given, own, notes, own_statistics)
    observation_space, action_space = stack.spaces
    if (agent.observation_space, agent.action_space) != (observation_space, action_space):
        raise ValueError(
            f"policy was trained on {agent.observation_space} and {agent.action_space}, but this environment has "
            f"{observation_space} and {action_space}; pass one with the wrappers that it was trained in"
        )
    require_statistics(agent, stack.of_kind(Kind.NORMALISES), notes)
    return stack


def stack_of_agent(agent: Trained, model: Model) -> Stack:
    """Return the stack of the environment to which it is attached or, if that changes nothing, the one in its file."""
    attached = Stack(model)
    env: Layer = vars(agent).get("env")
    if is_environment(env):
        if any(vars(base).get("closed") and not isinstance(base, OnModel) for base in innermost(env)):
            raise ValueError("its environment is closed")
        attached = Stack.of(env, resolve(env))
    if STORED_STACK in vars(agent) and not attached.other_than(PASSED_OVER):
        return vars(agent)[STORED_STACK].around(model)
    return attached


def completed(given: Stack, own: Stack, notes: list[str], own_statistics: bool = False) -> Stack:
    """Give a policy's `own` wrappers to an environment that has none. Otherwise name any that is left out."""
    own_layers = own.other_than(PASSED_OVER)
    given_layers = given.other_than(PASSED_OVER)
    if not own_layers:
        return given
    if not given_layers:
        return _borrowed(own, given.model, notes)

    if not _adapting(given):
        refuse(_adapting(own), f"env lacks; add that to its {names_of(given_layers)}", "policy was trained behind")
    given_names = {type(layer).__name__ for layer in given_layers}
    left_out = [
        layer for layer in own.other_than(PASSED_OVER | {Kind.NORMALISES}) if names_of([layer]) not in given_names
    ]
    if left_out:
        notes.append(f"scored without {names_of(left_out)}, which it was trained in")
    if own.of_kind(Kind.NORMALISES):
        return _with_statistics(given, own, notes, own_statistics)
    return given


def _adapting(stack: Stack) -> list[Layer]:
    """Return the wrappers that are sure to belong to how an agent sees and acts, and not to the problem."""
    found = stack.of_kind(*_ADAPTING_KINDS)
    for layer in stack.of_kind(Kind.UNKNOWN):
        if isinstance(layer, _ADAPTING_CLASSES) or spaces_around(layer) != spaces_around(inner(layer)):
            found.append(layer)
    return found


def _borrowed(own: Stack, model: Model, notes: list[str]) -> Stack:
    if own.model != model and spaces_of(own.model) != spaces_of(model):
        raise ValueError(
            f"policy was trained on a model with {spaces_of(own.model)}, but this one has {spaces_of(model)}"
        )
    adapting = _adapting(own)
    others = [layer for layer in own.other_than(PASSED_OVER) if not any(layer is each for each in adapting)]
    if others:
        notes.append(
            f"scored behind {names_of(others)}, which it was trained in; to leave that out, pass a function that "
            "calls its `predict`"
        )
    try:
        return own.copy({Kind.RECORDS}, model)
    except ValueError:  # a reward wrapper that cannot be copied need not stop it from being scored
        return own.copy({Kind.RECORDS, Kind.REWARDS}, model)


def _with_statistics(given: Stack, own: Stack, notes: list[str], always: bool) -> Stack:
    given_normalisers = given.of_kind(Kind.NORMALISES)
    own_normalisers = own.of_kind(Kind.NORMALISES)
    if len(given_normalisers) != len(own_normalisers):
        refuse(own_normalisers, "env lacks; pass the one that it was trained in", "policy was trained behind")
    if all(map(_have_equal_statistics, given_normalisers, own_normalisers)):
        return given
    if not (always or any(map(_is_fresh, given_normalisers))):
        notes.append(
            f"scored with the statistics of env's {names_of(given_normalisers)}, which are not those of the agent's own"
        )
        return given

    stack = given.copy({Kind.RECORDS})
    for layers in wrappers_by_copy(stack.env):
        for target, source in zip(normalisers(layers), own_normalisers, strict=True):
            target.obs_rms = copy.deepcopy(source.obs_rms)
    return stack


def _running_moments(normaliser: Layer) -> list[Layer]:
    """Return the moments, with one set for each key of a Dict observation."""
    statistics = normaliser.obs_rms
    return list(statistics.values()) if isinstance(statistics, dict) else [statistics]


def _have_equal_statistics(first: Layer, second: Layer) -> bool:
    first_moments = [vars(each) for each in _running_moments(first)]
    second_moments = [vars(each) for each in _running_moments(second)]
    return data_equivalence(first_moments, second_moments)


def _is_fresh(normaliser: Layer) -> bool:
    return all(moments.count < 1 for moments in _running_moments(normaliser))


def require_statistics(agent: Trained, scaling: list[Layer], notes: list[str]) -> None:
    """Refuse an agent that lacks its normaliser.

    Stable-Baselines3 saves none, but what it saves shows that there was one.
    """
    attributes = vars(agent)
    if scaling:
        if any(map(_is_fresh, scaling)) and attributes.get("num_timesteps"):
            raise ValueError(f"env's {names_of(scaling)} has no statistics yet; {_KEEP_STATISTICS}")
        return
    if attributes.get("_last_original_obs") is None or STORED_STACK in attributes:
        return

    normaliser = attributes.get("_vec_normalize_env")
    last_observations = attributes.get("_last_obs")
    if normaliser is not None:
        was_scaled = kind_of(normaliser) != Kind.REWARDS
    elif last_observations is not None:
        each_copy = iterate(batch_space(agent.observation_space, agent.n_envs), last_observations)
        was_scaled = not all(observation in agent.observation_space for observation in each_copy)
    elif "replay_buffer" in attributes:  # such an algorithm keeps the original observation without a normaliser too
        notes.append(f"if it was trained behind a VecNormalize that scaled its observations, {_KEEP_STATISTICS}")
        return
    else:
        was_scaled = True  # as it is by default; `load` with another env has dropped the only sign to the contrary
    if was_scaled:
        raise ValueError(f"policy was trained behind VecNormalize, whose statistics are missing; {_KEEP_STATISTICS}")

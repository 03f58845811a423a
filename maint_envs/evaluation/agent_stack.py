"""The stack in which a trained agent is scored: that of the environment given, completed from the agent's own."""

import copy

import gymnasium as gym
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space, iterate

from maint_envs.catalog import resolve
from maint_envs.core.model import Model
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import Parameters, Trained
from maint_envs.envs.base import OnModel
from maint_envs.envs.stack import (
    Layer,
    bases,
    chains,
    copy_of,
    inner,
    is_environment,
    names_of,
    normalisers,
    pack,
    seen_whole,
    spaces_around,
    unpack,
    wrappers,
)
from maint_envs.envs.wrapper_kinds import FIXED_MAPS, PASSED_OVER, Kind, kind_of
from maint_envs.formats.files import check_version

CARRIED = "maint_envs_stack"
"""The attribute of an agent under which its wrappers are saved with it."""
FORMAT_VERSION = 1
_PART_OF_THE_AGENT = FIXED_MAPS | {Kind.REMEMBERS, Kind.CLOCKS}
_ADAPTERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


class CarriedStack:
    """An agent's wrappers. Saving the agent packs them as they then are, with a normaliser's statistics."""

    def __init__(self, env: Layer, model: Model) -> None:
        self._env, self._model, self._packed, self._fault = env, model, b"", ""

    def __getstate__(self) -> Parameters:
        packed, fault = self._packed, self._fault
        if self._env is not None:
            try:
                packed = pack(self._env, self._model, {Kind.RECORDS, Kind.REWARDS})
            except ValueError as error:
                fault = str(error)
        return {"format_version": FORMAT_VERSION, "packed": packed, "fault": fault}

    def __setstate__(self, state: Parameters) -> None:
        check_version(state["format_version"], FORMAT_VERSION, "an agent's wrappers")
        self._env, self._packed, self._fault = None, state["packed"], state["fault"]

    def around(self, model: Model) -> Layer:
        if self._fault:
            raise ValueError(self._fault)
        return unpack(self._packed, model) if self._env is None else seen_whole(self._env, self._model)


def needs_carrying(env: Layer, model: Model) -> bool:
    return any(kind_of(layer) not in PASSED_OVER for layer in wrappers(seen_whole(env, model)))


def stack_for(
    agent: Trained, given: Layer | None, model: Model, notes: list[str], own_statistics: bool
) -> Layer | None:
    """`own_statistics` puts the agent's normaliser before any that `given` has."""
    layers = [] if given is None else wrappers(given)
    try:
        trained_in = _trained_in(agent, model)
    except (ValueError, TypeError) as error:  # the latter for an environment of another library
        if CARRIED in vars(agent) and not _adapters(layers):
            raise ValueError(f"policy needs the wrappers that it was trained in, so pass those: {error}") from None
        trained_in = None
        notes += [f"the wrappers that it was trained in are not known: {error}"] * (not _adapters(layers))
    own = [] if trained_in is None else wrappers(trained_in)
    if _adapters(own) and not _adapters(layers):
        given = _borrowed(trained_in, layers, model, notes)
    elif normalisers(own):
        given = _with_statistics(given, trained_in, model, notes, own_statistics)
    offered = spaces_of(model) if given is None else spaces_around(given)
    if (agent.observation_space, agent.action_space) != offered:
        raise ValueError(
            f"policy was trained on {agent.observation_space} and {agent.action_space}, but this environment has "
            f"{offered[0]} and {offered[1]}; pass one with the wrappers that it was trained in"
        )
    _check_statistics(agent, [] if given is None else normalisers(wrappers(given)), notes)
    return given


def _trained_in(agent: Trained, model: Model) -> Layer | None:
    env: Layer = vars(agent).get("env")
    if not is_environment(env):
        return vars(agent)[CARRIED].around(model) if CARRIED in vars(agent) else None
    if any(vars(base).get("closed") and not isinstance(base, OnModel) for base in bases(env)):
        raise ValueError("its environment is closed")
    return seen_whole(env, resolve(env))


def _adapters(layers: list[Layer]) -> list[Layer]:
    """The wrappers that belong to how an agent sees and acts, and not to the problem."""

    def adapts(layer: Layer) -> bool:
        changes_spaces = spaces_around(layer) != spaces_around(inner(layer))
        return kind_of(layer) in _PART_OF_THE_AGENT or (
            kind_of(layer) == Kind.UNKNOWN and (changes_spaces or isinstance(layer, _ADAPTERS))
        )

    return list(filter(adapts, layers))


def _borrowed(trained_in: Layer, given: list[Layer], model: Model, notes: list[str]) -> Layer:
    own = wrappers(trained_in)
    if others := [layer for layer in given if kind_of(layer) not in PASSED_OVER]:
        raise ValueError(
            f"policy was trained behind {names_of(_adapters(own))}, which env lacks; add that to its {names_of(others)}"
        )
    if (trained_on := resolve(trained_in)) != model and spaces_of(trained_on) != spaces_of(model):
        raise ValueError(
            f"policy was trained on a model with {spaces_of(trained_on)}, but this one has {spaces_of(model)}"
        )
    left_out = {type(layer) for layer in own if kind_of(layer) not in PASSED_OVER} - set(map(type, _adapters(own)))
    notes += [
        f"scored without {', '.join(sorted(kind.__name__ for kind in left_out))}, which it was trained in"
    ] * bool(left_out)
    return unpack(pack(trained_in, trained_on, {Kind.RECORDS, *left_out}), model)


def _with_statistics(given: Layer, trained_in: Layer, model: Model, notes: list[str], always: bool) -> Layer:
    theirs, own = normalisers(wrappers(given)), normalisers(wrappers(trained_in))
    if len(theirs) != len(own):
        raise ValueError(
            f"policy was trained behind {names_of(own)}, which env lacks; pass the one that it was trained in"
        )
    if all(
        data_equivalence(vars(a.obs_rms), vars(b.obs_rms))
        for a, b in zip(theirs, own, strict=True)
        if hasattr(a.obs_rms, "mean")
    ):
        return given
    if not (always or any(map(_is_fresh, theirs))):
        notes.append(f"scored with the statistics of env's {names_of(theirs)}, which are not those of the agent's own")
        return given
    given = copy_of(given, model, {Kind.RECORDS})
    for chain in chains(given):
        for target, source in zip(normalisers(chain), own, strict=True):
            target.obs_rms = copy.deepcopy(source.obs_rms)
    return given


def _is_fresh(normaliser: Layer) -> bool:
    statistics = normaliser.obs_rms
    return all(each.count < 1 for each in (statistics.values() if isinstance(statistics, dict) else [statistics]))


def _check_statistics(agent: Trained, scaling: list[Layer], notes: list[str]) -> None:
    """Stable-Baselines3 saves no normaliser with an agent, but what it does save shows that there was one."""
    advice = "pass the environment that it was trained in, or keep the statistics beside its file as vecnormalize.pkl"
    if scaling:
        if any(map(_is_fresh, scaling)) and vars(agent).get("num_timesteps"):
            raise ValueError(f"env's {names_of(scaling)} has no statistics yet; {advice}")
    elif vars(agent).get("_last_original_obs") is not None and CARRIED not in vars(agent) and not _saw_raw(agent):
        if vars(agent).get("_last_obs") is not None:
            raise ValueError(f"policy was trained behind VecNormalize, whose statistics are missing; {advice}")
        notes.append(f"it was trained behind VecNormalize; if that scaled its observations, {advice}")


def _saw_raw(agent: Trained) -> bool:
    last, normaliser = vars(agent).get("_last_obs"), vars(agent).get("_vec_normalize_env")
    if normaliser is not None or last is None:
        return normaliser is not None
    return all(
        seen in agent.observation_space for seen in iterate(batch_space(agent.observation_space, agent.n_envs), last)
    )

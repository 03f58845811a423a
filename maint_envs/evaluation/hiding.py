"""Which wrappers may make the problem harder than the model's own, whose optimum is then only a lower bound."""

from itertools import takewhile

import numpy as np
from gymnasium import spaces

from maint_envs.core.model import Model
from maint_envs.envs.wrappers.kinds import FIXED_MAPS, Kind, kind_of
from maint_envs.envs.wrappers.layers import Layer, inner, spaces_around
from maint_envs.evaluation.fixed_maps import FixedMaps
from maint_envs.types import Observation

MOST_COMPARED_STATES = 200_000
_LOSE_NOTHING = {
    "FlattenObservation",
    "ReshapeObservation",
    "RescaleObservation",
    "VecTransposeImage",
    "FrameStackObservation",
    "VecFrameStack",
    "ClipAction",
    "RescaleAction",
}
_KINDS_THAT_LOSE_NOTHING = {Kind.NORMALISES, Kind.CONVERTS, Kind.MASKS, Kind.CLOCKS}


def hiding_wrappers(layers: list[Layer], model: Model) -> list[Layer]:
    """Return those that are not known to show all of the observation and to allow every action. Outermost is first."""
    doubtful = [layer for layer in layers if not _is_known_to_lose_nothing(layer)]
    fixed = list(takewhile(lambda layer: kind_of(layer) in FIXED_MAPS | {Kind.MASKS}, reversed(layers)))[::-1]
    observing = [layer for layer in fixed if kind_of(layer) == Kind.OBSERVATIONS]
    is_worth_trying = any(layer in doubtful for layer in observing)
    if is_worth_trying and _tell_all_states_apart([each for each in fixed if kind_of(each) != Kind.CONVERTS], model):
        doubtful = [layer for layer in doubtful if layer not in observing]
    return doubtful


def _is_known_to_lose_nothing(layer: Layer) -> bool:
    kind = kind_of(layer)
    if kind == Kind.UNKNOWN:
        return False
    if kind in _KINDS_THAT_LOSE_NOTHING or type(vars(layer).get("wrapper", layer)).__name__ in _LOSE_NOTHING:
        return True
    return kind == Kind.ACTIONS and _reaches_every_action(layer)


def _reaches_every_action(layer: Layer) -> bool:
    outer = spaces_around(layer)[1]
    beneath = spaces_around(inner(layer))[1]
    if not (isinstance(outer, spaces.Discrete) and isinstance(beneath, spaces.Discrete)):
        return False
    carried_out = FixedMaps([layer]).carried_out(outer.start + np.arange(outer.n), outer, int(beneath.n))
    return len(np.unique(carried_out)) == beneath.n


def _tell_all_states_apart(layers: list[Layer], model: Model) -> bool:
    grid = model.grid
    if grid is None or grid.n_states > MOST_COMPARED_STATES or model.own_horizon:
        return False
    observations = grid.observe()
    maps = FixedMaps(layers)
    if maps.unfixed(observations[:64]):
        return False
    return _count_distinct(maps.shown(observations, len(observations))) == _count_distinct(observations)


def _count_distinct(batch: Observation) -> int:
    return len(np.unique(_as_rows(batch), axis=0))


def _as_rows(batch: Observation) -> np.ndarray:
    if isinstance(batch, dict):
        batch = tuple(batch.values())
    if isinstance(batch, tuple):
        return np.hstack([_as_rows(part) for part in batch])
    return np.reshape(batch, (len(batch), -1))

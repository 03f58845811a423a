"""The masks of an ActionMasker for every state, where they depend on nothing but the state."""

import numpy as np

from maint_envs.core.model import Grid
from maint_envs.envs.wrappers.kinds import users_function
from maint_envs.envs.wrappers.layers import Layer, innermost, wrappers
from maint_envs.envs.wrappers.stack import refuse
from maint_envs.evaluation.fixed_maps import repeats_itself

MOST_MASKED_STATES = 200_000


def masks_by_state(masker: Layer, grid: Grid, final_key: int) -> np.ndarray | None:
    """From a copy of the wrapper, whose environment is put in each state in turn.

    None if the masks also depend on the time, on random draws or on something that their function keeps.
    """
    is_live = grid.coordinates(np.arange(grid.n_states))[:, 0] != final_key
    states: list[int] = np.flatnonzero(is_live).tolist()
    masker.reset(seed=0)
    attributes = _attribute_names(masker)
    try:
        found = [_masks_in(masker, state) for state in states]
        some_states = states[:: max(len(states) // 64, 1)]
        is_fixed = repeats_itself(users_function(masker), lambda: [_masks_in(masker, state) for state in some_states])
    except (TypeError, _Draws):  # the former from reckoning with the hidden clock
        return None
    except AttributeError as error:
        refuse([masker], f"reads something that a copy made for scoring does not have ({error})")
    if not is_fixed or _attribute_names(masker) != attributes:
        return None

    masks = np.ones((grid.n_states, *found[0].shape), bool)
    masks[states] = found
    return masks


class _Draws(Exception):
    """The masks were drawn from the environment's own generator."""


def _masks_in(masker: Layer, state: int) -> np.ndarray:
    base = innermost(masker)[0]
    masker.reset(options={"state": state})
    generator_state = base.np_random.bit_generator.state
    with base.clock_hidden():
        masks = np.array(masker.action_masks())
    if base.np_random.bit_generator.state != generator_state:
        raise _Draws
    return masks


def _attribute_names(masker: Layer) -> list[set[str]]:
    """A function may keep its count on the environment that it is given."""
    return [set(vars(layer)) for layer in [*wrappers(masker), *innermost(masker)]]

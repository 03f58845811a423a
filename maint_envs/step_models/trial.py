"""A short trial of the compiled step against plain Python, in case they differ in a way that the compiler missed."""

import math

import numpy as np

from maint_envs.sampling.draws import addresses_of
from maint_envs.step_models.definition import Definition
from maint_envs.step_models.draw import Draw
from maint_envs.step_models.loops import cost_and_duration
from maint_envs.step_models.parts import Parts
from maint_envs.step_models.runners import CompiledRunner
from maint_envs.step_models.tape import ACCELERATED, MAX_LISTED_DRAWS, set_mode

ATTEMPTS = 200


def first_difference(definition: Definition, compiled: CompiledRunner) -> str | None:
    """Where the two differ on a walk with random actions, in words. A mistake ends the walk, and is reported later."""
    generator = np.random.default_rng(0)
    work = compiled.new_workspace()
    states = definition.states
    actions = definition.actions
    row = definition.run_start()
    for _ in range(ATTEMPTS):
        share_of_entries = generator.random()  # most actions that are allowed leave most entries at their lowest
        action = actions.low + generator.integers(actions.sizes) * (generator.random(actions.width) < share_of_entries)
        work.rows.state = row
        work.rows.action = action
        set_mode(work.tape, ACCELERATED, *addresses_of(generator))
        where = f"in the state {states.describe(row)} under the action {actions.describe(action)}"
        try:
            is_allowed = definition.model.is_allowed(Parts(states, row.copy()), Parts(actions, action.copy()))
            if bool(is_allowed) != bool(compiled.is_allowed(compiled.model, work.state, work.action)):
                return where
            if not is_allowed:
                continue
            work.rows.state = row
            work.rows.action = action
            result = definition.model.step(Parts(states, row), Parts(actions, action), Draw(work.tape))
            if states.first_outside(row) or work.tape.draws > MAX_LISTED_DRAWS:
                return None
            in_python = cost_and_duration(result)
        except Exception:
            return None

        work.tape.replayed = work.tape.draws
        work.tape.draws = 0
        try:
            in_numba = cost_and_duration(compiled.step(compiled.model, work.state, work.action, work.draw))
        except Exception:
            return where
        if (work.rows.state != row).any() or not all(map(_are_close, in_python, in_numba)):
            return where
    return None


def _are_close(first: float, second: float) -> bool:
    """NumPy and Numba may add up an array in another order."""
    return math.isclose(first, second, rel_tol=1e-9, abs_tol=1e-12) or (math.isnan(first) and math.isnan(second))

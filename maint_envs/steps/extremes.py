"""The slowest, rarest and costliest events of a step model: from its listing, or else from an accelerated walk."""

from dataclasses import replace
from itertools import islice

import numpy as np

from maint_envs.core.extremes import Acceleration, Extremes
from maint_envs.finite.extremes import slow_moves
from maint_envs.sampling.sampler import Sampler
from maint_envs.steps.model import StepModel
from maint_envs.steps.program import Program
from maint_envs.steps.table import StepTable
from maint_envs.steps.tape import ACCELERATED, LEANING_MODES

MOST_SEARCHED_TRANSITIONS = 5_000_000
COPIES = 32
STEPS = 200


def extremes(model: StepModel, sampler: Sampler, rare_probability: float) -> Extremes:
    pipeline = model._pipeline
    accelerations = [Acceleration(pipeline.sampler_for(mode)) for mode in (ACCELERATED, *LEANING_MODES)]
    listed = pipeline.table_if_listable()
    if listed is None:
        return _from_a_walk(pipeline.program, accelerations)

    if listed.as_table().rows.nnz <= MOST_SEARCHED_TRANSITIONS:
        found = Extremes(accelerations, _slow_moves(listed))
    else:
        found = _from_a_walk(pipeline.program, accelerations)
    return replace(
        found,
        cheapest_step=listed.tally.cheapest_step,
        dearest_step=listed.tally.dearest_step,
        longest_step=listed.tally.longest_step,
    )


def _slow_moves(listed: StepTable) -> list[tuple[str, float]]:
    table = listed.as_table()
    pairs = np.unique(table.afterstate.astype(np.int64) * table.n_states + np.arange(table.n_states))
    rows, states = np.divmod(pairs, table.n_states)
    return slow_moves(table.rows, states, rows, table.start.states, listed.grid.describe)


def _from_a_walk(program: Program, accelerations: list[Acceleration]) -> Extremes:
    states = program.state_layout
    tape = program.workspace.tape
    tape.rarest_deviation = 1.0
    outcomes = np.array(list(islice(program.walk(np.zeros((COPIES, states.width)), from_start=True), STEPS)))

    widest = int(states.sizes.argmax())
    return Extremes(
        accelerations=accelerations,
        slow_moves=[
            ("the rarest outcome of a draw", 1 / tape.rarest_deviation),
            (f"running through the range of {states.entry_names[widest]}", float(states.sizes[widest])),
        ],
        cheapest_step=float(outcomes[:, 0].min()),
        dearest_step=float(outcomes[:, 0].max()),
        longest_step=float(outcomes[:, 1].max()),
    )

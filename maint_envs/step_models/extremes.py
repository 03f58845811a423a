"""The slowest, rarest and dearest events of a step model: from its listing, or else from an accelerated walk."""

from dataclasses import replace
from functools import partial

import numpy as np

from maint_envs.core.extremes import Acceleration, Extremes
from maint_envs.finite.extremes import slow_moves
from maint_envs.sampling.draws import addresses_of
from maint_envs.sampling.sampler import RESTART, Sampler
from maint_envs.step_models.model import StepModel
from maint_envs.step_models.tape import ACCELERATED

MOST_SEARCHED_TRANSITIONS = 5_000_000
COPIES = 32
STEPS = 200


def extremes(model: StepModel, sampler: Sampler, rare_probability: float) -> Extremes:
    accelerated = sampler._replace(advance=partial(model._program.advance, ACCELERATED))
    listed = model.grid
    if listed is None:
        return _from_a_walk(model, accelerated)

    if listed.factors.rows.nnz <= MOST_SEARCHED_TRANSITIONS:
        found = Extremes([Acceleration(accelerated)], slow_moves(listed))
    else:
        found = _from_a_walk(model, accelerated)
    return replace(
        found,
        cheapest_step=float(listed.tally.cheapest_step),
        dearest_step=float(listed.tally.dearest_step),
        longest_step=float(listed.tally.longest_step),
    )


def _from_a_walk(model: StepModel, accelerated: Sampler) -> Extremes:
    """Half of the copies act at random, and half keep to one action, under which wear can pile up."""
    states = model._definition.states
    generator = np.random.default_rng(0)
    offsets = np.zeros((COPIES, states.width))
    observations = np.zeros((COPIES, model.observation_size), np.float32)
    outcomes = np.zeros((STEPS, 2, COPIES))
    advance = partial(accelerated.advance, *addresses_of(generator), np.zeros((0, 0)), offsets)
    tape = model._program.workspace.tape
    tape.rarest_deviation = 1.0

    advance(np.full(COPIES, float(RESTART)), observations, outcomes[0])
    actions = np.linspace(0, model.n_actions - 1, COPIES).round()[::-1].copy()
    for outcome in outcomes:
        actions[: COPIES // 2] = generator.integers(model.n_actions, size=COPIES // 2)
        advance(actions, observations, outcome)

    widest = int(states.sizes.argmax())
    return Extremes(
        accelerations=[Acceleration(accelerated)],
        slow_moves=[
            ("the rarest outcome of a draw", 1 / float(tape.rarest_deviation)),
            (f"running through the range of {states.entry_names[widest]}", float(states.sizes[widest])),
        ],
        cheapest_step=float(outcomes[:, 0].min()),
        dearest_step=float(outcomes[:, 0].max()),
        longest_step=float(outcomes[:, 1].max()),
    )

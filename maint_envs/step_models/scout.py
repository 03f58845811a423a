"""A quick count of states by sampling. It finds them far sooner than listing does, so a refusal need not wait."""

import numpy as np

from maint_envs.sampling.draws import addresses_of
from maint_envs.step_models.program import Program
from maint_envs.step_models.tape import ACCELERATED

ROUNDS = 20
MOST_ENTRIES = 4_000_000  # of all copies together


def states_found_by_sampling(program: Program, known_keys: np.ndarray, steps: int) -> int:
    """A lower bound on the states that can be reached. Copies walk on from known states under random actions."""
    layout = program.definition.states
    generator = np.random.default_rng(0)
    copies = max(min(steps // ROUNDS, MOST_ENTRIES // layout.width), 1)
    starts = known_keys[generator.integers(len(known_keys), size=copies)]
    offsets = (layout.rows_of(starts) - layout.low).astype(float)
    observations = np.empty((copies, program.definition.box_form.size), np.float32)
    outcome = np.empty((2, copies))

    digests = [_digests(known_keys)]
    for _ in range(ROUNDS):
        actions = generator.integers(len(program.actions), size=copies).astype(float)
        rng_function, rng_state = addresses_of(generator)
        program.advance(ACCELERATED, rng_function, rng_state, np.zeros((0, 0)), offsets, actions, observations, outcome)
        digests.append(_digests(layout.keys_of(offsets.astype(np.int64) + layout.low)))
    return len(np.unique(np.concatenate(digests)))


def _digests(keys: np.ndarray) -> np.ndarray:
    """One number for each key. If two keys share one, the count is still a lower bound."""
    return keys @ (2 * np.arange(keys.shape[1]) + 1) ** 7

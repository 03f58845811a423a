"""Finding a cost or a duration that tells of the hidden parts, in a model too large to have a belief.

Such a model cannot pay what a belief expects, so it must pay only what follows from the seen parts. Pairs of states
that look alike are taken from a walk, and stepped with the same action and the same random numbers.
"""

import numpy as np

from maint_envs.core.sampling import RESTART, addresses_of
from maint_envs.mdp.hidden.controller import distinct_rows
from maint_envs.steps.beliefs.parts import HiddenParts
from maint_envs.steps.program import NO_POOL, Program
from maint_envs.steps.tape import ACCELERATED, SAMPLING

COPIES = 16
ROUNDS = 100
RANDOM_ACTIONS = (0, 0.1, 0.25, 0.5)  # their share on each walk
MOST_PAIRS = 1000


def check_costs(program: Program, parts: HiddenParts) -> None:
    """Refuse a model in which two steps look the same, and yet differ in their cost or their duration."""
    generator = np.random.default_rng(0)
    offsets = walked_states(program)
    kinds = distinct_rows(offsets[:, ~parts.is_hidden])[1] if not parts.is_hidden.all() else np.zeros(len(offsets))
    order = np.lexsort((generator.random(len(offsets)), kinds))
    pairs = np.column_stack([order[:-1], order[1:]])[np.diff(kinds[order]) == 0]
    for seed, pair in enumerate(generator.permutation(pairs)[:MOST_PAIRS]):
        action = int(generator.integers(len(program.tried_actions))) * (seed % 2)
        states = offsets[pair]
        paid = [_stepped(program, states[[copy]], action, seed) for copy in range(2)]
        (first_state, first), (second_state, second) = paid
        if (first_state == second_state)[~parts.is_hidden].all() and not np.allclose(first, second, rtol=1e-12, atol=0):
            rows = states.astype(np.int64) + parts.layout.low
            raise ValueError(
                f"{program.name} is too large for a belief, and its cost or duration depends on a hidden part, which "
                "the reward would give away; let them depend on seen parts alone, such as a part for what is paid. "
                f"With {program.action_layout.describe(program.tried_actions[action])}, steps from these look the "
                f"same, but their costs and durations are {first.tolist()} and {second.tolist()}:\n"
                f"  state: {parts.layout.describe(rows[0])}\n"
                f"  state: {parts.layout.describe(rows[1])}"
            )


def walked_states(program: Program) -> np.ndarray:
    """Return the distinct states of a few seeded walks, as offsets."""
    generator = np.random.default_rng(0)
    offsets = np.concatenate([_walked(program, generator, share) for share in RANDOM_ACTIONS])
    return offsets[distinct_rows(offsets)[0]]


def _walked(program: Program, generator: np.random.Generator, acting: float) -> np.ndarray:
    """Return the states of copies that all take the same actions, so that many look alike.

    `acting` is the share of random actions. The others are the first, which mostly lets wear pile up.
    """
    offsets = np.zeros((COPIES, program.state_layout.width))
    action: float = RESTART
    walked = []
    for number in range(ROUNDS):
        mode = ACCELERATED if number >= ROUNDS // 2 else SAMPLING
        _advance(program, mode, generator, offsets, action)
        walked.append(offsets.copy())
        action = int(generator.integers(len(program.tried_actions))) * (generator.random() < acting)
    return np.concatenate(walked)


def _stepped(program: Program, offsets: np.ndarray, action: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one state's next one, and the step's cost and duration."""
    outcome = _advance(program, SAMPLING, np.random.default_rng(seed), offsets, action)
    return offsets[0], outcome[:, 0]


def _advance(
    program: Program, mode: int, generator: np.random.Generator, offsets: np.ndarray, action: float
) -> np.ndarray:
    observations = np.zeros((len(offsets), program.box_form.size), np.float32)
    outcome = np.zeros((2, len(offsets)))
    actions = np.full(len(offsets), float(action))
    program.advance(mode, *addresses_of(generator), NO_POOL, offsets, actions, observations, outcome)
    return outcome

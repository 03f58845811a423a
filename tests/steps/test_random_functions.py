"""Machine code gives what plain Python gives, to the last bit, or else hands over. It is tried on random functions."""

import warnings
from collections import Counter
from itertools import product

import numpy as np
import pytest
from random_step_functions import model_text

from maint_envs.core.sampling import addresses_of
from maint_envs.core.user_code import class_in_file
from maint_envs.steps import loops
from maint_envs.steps.model import StepModel
from maint_envs.steps.runner import NO_TABLE
from maint_envs.steps.tape import ACCELERATED

FUNCTIONS = 8


def result_of(run, program, space, number, action):
    """The next state, the cost and the duration, and a checksum of the probabilities; None after an error."""
    layout = program.state_layout
    generator = np.random.default_rng(number)
    offsets = (layout.numbered_rows(np.array([number])) - layout.low).astype(float)
    outcome = np.zeros((2, 1))
    observations = np.zeros((1, program.box_form.size), np.float32)
    space.tape.checksum = 0
    space.tape.replayed = 0
    fixed = program.actions, NO_TABLE, program.box_form.columns, ACCELERATED, *addresses_of(generator)
    try:
        run(0, 1, *fixed, offsets, np.array([float(action)]), observations, outcome)
    except (ValueError, ArithmeticError):
        return None
    return offsets.tolist(), outcome.tolist(), space.tape.checksum


def compare_both_ways(model):
    """Counts the pairs of a state and an action by which of the two ways has a result."""
    program = model._pipeline.program
    runner = program.runner
    runner.expect(np.inf, patience=0)
    compiled = runner.compiled()
    space = program.new_workspace()
    space.load(compiled, compiled.machine_code.address, compiled.translation.outside.new_memory())

    def in_python(*arguments):
        with warnings.catch_warnings(action="ignore"):  # those of NumPy, on overflowing
            runner.run_in_python(loops.advance, space, *arguments)

    def in_machine_code(*arguments):
        loops.advance(*space.for_machine_code, *arguments)

    counts = Counter()
    for number, action in product(range(program.state_layout.count), range(len(program.actions))):
        plain = result_of(in_python, program, space, number, action)
        machine = result_of(in_machine_code, program, space, number, action)
        assert machine in (None, plain), f"f{action} in the state {number} gives {machine}, and not {plain}"
        counts[plain is not None, machine is not None] += 1
    return counts


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_random_step_functions_mean_the_same_both_ways_in_every_state(seed, tmp_path):
    path = tmp_path / "random_model.py"
    path.write_text(model_text(seed, FUNCTIONS))
    counts = compare_both_ways(class_in_file(path, "Random", StepModel)())
    assert counts[False, False] > 0  # Python raised an error
    assert counts[True, True] > counts.total() / 5

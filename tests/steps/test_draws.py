"""Each draw is listed with the probabilities that SciPy has for it, and sampled with those."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from maint_envs.core.sampling import addresses_of
from maint_envs.steps.tape import (
    ACCELERATED,
    LISTING,
    NEGLIGIBLE,
    SAMPLING,
    TAPE,
    Draw,
    branch_probability,
    next_branch,
)
from maint_envs.steps.workspace import in_python, new_record


def listed(function):
    record = new_record(TAPE)
    tape = in_python(record)
    tape.mode = LISTING
    probabilities = Counter()
    while True:
        tape.draws = 0
        outcome = function(Draw(tape))
        probabilities[outcome] += branch_probability(record)
        if not next_branch(record):
            return dict(probabilities)


def sampled(function, mode=SAMPLING, count=4000):
    record = new_record(TAPE)
    tape = in_python(record)
    draw = Draw(tape)
    draw._compile_long_draws(record)
    generator = np.random.default_rng(0)
    tape.mode = mode
    tape.rng_function, tape.rng_state = addresses_of(generator)
    outcomes = Counter()
    for _ in range(count):
        tape.draws = 0
        outcomes[function(draw)] += 1 / count
    return outcomes


def capped(distribution, at_most):
    probabilities = [*distribution.pmf(range(at_most)), distribution.sf(at_most - 1)]
    return dict(enumerate(probabilities))


DRAWS = {
    "bernoulli": (lambda draw: draw.bernoulli(0.3), {False: 0.7, True: 0.3}),
    "never": (lambda draw: draw.bernoulli(0), {False: 1}),
    "always": (lambda draw: draw.bernoulli(1), {True: 1}),
    "choice with zeros": (lambda draw: draw.choice([0, 0.25, 0, 0.75, 0]), {1: 0.25, 3: 0.75}),
    "integers": (lambda draw: draw.integers(-2, 2), dict.fromkeys(range(-2, 2), 0.25)),
    "binomial": (lambda draw: draw.binomial(7, 0.3), capped(stats.binom(7, 0.3), 7)),
    "binomial near 1": (lambda draw: draw.binomial(5, 1 - 2**-40), capped(stats.binom(5, 1 - 2**-40), 5)),
    "large binomial": (lambda draw: draw.binomial(3000, 0.6), capped(stats.binom(3000, 0.6), 3000)),
    "no trials": (lambda draw: draw.binomial(0, 0.5), {0: 1}),
    "no successes": (lambda draw: draw.binomial(4, 0), {0: 1}),
    "all successes": (lambda draw: draw.binomial(4, 1), {4: 1}),
    "poisson": (lambda draw: draw.poisson(5, 8), capped(stats.poisson(5), 8)),
    "tiny tail": (lambda draw: draw.poisson(1e-6, 4), capped(stats.poisson(1e-6), 4)),
    "large mean": (lambda draw: draw.poisson(900, 950), capped(stats.poisson(900), 950)),
    "all in the tail": (lambda draw: draw.poisson(5000, 3), {0: 0, 3: 1}),
    "no room": (lambda draw: draw.poisson(2, 0), {0: 1}),
    "no mean": (lambda draw: draw.poisson(0, 3), {0: 1}),
    "a draw that depends on another": (
        lambda draw: draw.binomial(draw.integers(0, 3), 0.5),
        {0: (1 + 0.5 + 0.25) / 3, 1: (0.5 + 0.5) / 3, 2: 0.25 / 3},
    ),
}


@pytest.mark.parametrize("name", DRAWS)
def test_a_draw_is_listed_with_its_true_probabilities(name):
    function, truth = DRAWS[name]
    found = listed(function)
    assert set(found) <= set(truth)
    for outcome, probability in truth.items():
        assert found.get(outcome, 0) == pytest.approx(probability, rel=1e-10, abs=1e-295)


def test_the_ends_of_a_draw_are_listed_even_where_their_probabilities_underflow():
    assert listed(lambda draw: draw.poisson(1e-3, 200))[200] == NEGLIGIBLE
    assert listed(lambda draw: draw.binomial(3000, 0.6))[0] == NEGLIGIBLE


@pytest.mark.parametrize("name", DRAWS)
def test_a_draw_is_sampled_with_its_true_probabilities(name):
    function, truth = DRAWS[name]
    frequencies = sampled(function)
    differences = [frequencies[outcome] - truth[outcome] for outcome in sorted(truth)]
    assert set(frequencies) <= set(truth)
    assert np.abs(np.cumsum(differences)).max() < 0.03


def test_accelerated_draws_make_the_rare_common_and_the_impossible_never():
    frequencies = sampled(lambda draw: draw.choice([1 - 1e-9, 0, 1e-9]), ACCELERATED)
    assert set(frequencies) == {0, 2}
    assert frequencies[2] > 0.2

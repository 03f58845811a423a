import numpy as np
import pytest
from scipy import stats

from maint_envs.core.sampling import ALIAS, KEEP_PROBABILITY, OWN_OUTCOME, RandomStream, alias_table, exponential


@pytest.mark.parametrize("seed", range(5))
def test_the_slots_of_an_alias_table_add_up_to_its_probabilities(seed):
    probabilities = np.random.default_rng(seed).dirichlet(np.full(9, 0.3))
    _, slots = alias_table(probabilities[None])
    keeping = slots[:, KEEP_PROBABILITY]
    shares = np.bincount(slots[:, OWN_OUTCOME].astype(int), keeping, minlength=9)
    shares += np.bincount(slots[:, ALIAS].astype(int), 1 - keeping, minlength=9)
    assert ((keeping >= 0) & (keeping <= 1)).all()
    assert shares / len(slots) == pytest.approx(probabilities, abs=1e-14)


def test_exponential_draws_have_that_distribution():
    stream = RandomStream(np.random.default_rng(0), [], 1)
    draws = [exponential(stream.rng_function, stream.rng_state) for _ in range(2000)]
    assert stats.kstest(draws, "expon").pvalue > 0.01

import numpy as np
import pytest

from maint_envs.reports import statistics


def test_the_interquartile_mean_drops_both_outer_quarters():
    mean, (low, high) = statistics.interquartile_mean([[1, 2, 3, 1000], [0, 4, 5, 6]])
    assert mean == 3.5
    assert low < mean < high


def test_seeds_are_resampled_within_their_environment():
    assert statistics.interquartile_mean([[1] * 4, [9] * 4]) == (5, (5, 5))


def test_one_seed_has_no_interval():
    assert statistics.median([0.3]) == (0.3, None)


def test_the_profile_counts_each_environment_alike():
    share = statistics.profile([[0.1], [0.1, 0.3, 0.3, 0.3]], np.array([0.05, 0.2, 0.3]))[0]
    assert share == pytest.approx([0, 0.625, 1])

import numpy as np
import pytest
from scipy.stats import trim_mean

from maint_envs.benchmark import standings as statistics
from maint_envs.benchmark.standings import overall_rows, standings

DISTRIBUTIONS = {
    "normal": lambda generator, size: generator.normal(size=size),
    "skewed": lambda generator, size: generator.lognormal(0, 1.5, size),
    "trapped": lambda generator, size: generator.random(size) + 800 * (generator.random(size) < 0.2),
}


def exact(gaps):
    return [(gap, gap) for gap in gaps]


def test_the_interquartile_mean_drops_both_outer_quarters():
    assert statistics.interquartile_mean([exact([1, 2, 3, 1000]), exact([0, 4, 5, 6])]) == ((3.5, 3.5), None)


def test_seeds_are_resampled_within_their_environment():
    assert statistics.interquartile_mean([exact([1] * 10), exact([9] * 10)]) == ((5, 5), (5, 5))


def test_the_median_has_the_interval_of_the_sign_test():
    assert statistics.median(exact(range(1, 6))) == ((3, 3), None)
    assert statistics.median(exact(range(1, 7))).interval == (1, 6)
    assert statistics.median(exact(range(1, 21))).interval == (6, 15)
    assert statistics.median([(gap, gap + 10) for gap in range(1, 7)]) == ((3.5, 13.5), (1, 16))


@pytest.mark.parametrize("environments", [2, 8])
@pytest.mark.parametrize("draw", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
def test_the_intervals_across_environments_cover(draw, environments, monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 400)
    generator = np.random.default_rng(0)
    scales = np.linspace(1, 3, environments)
    population = np.concatenate([scale * draw(generator, 100_000) for scale in scales])
    middle_half = trim_mean(population, 0.25)
    threshold = np.quantile(population, [0.9])

    holds = []
    for _ in range(200):
        groups = [exact(scale * draw(generator, statistics.FEWEST_SEEDS_TO_RESAMPLE)) for scale in scales]
        low, high = statistics.interquartile_mean(groups).interval
        _, lowest_share, highest_share = statistics.profile([group[:2] for group in groups], threshold)
        holds.append([low <= middle_half <= high, lowest_share[0] <= 0.9 <= highest_share[0]])
    assert (np.mean(holds, axis=0) >= 0.93).all()


def test_the_profile_counts_each_environment_alike():
    share = statistics.profile([exact([0.1]), exact([0.1, 0.3, 0.3, 0.3])], np.array([0.05, 0.2, 0.3]))[0]
    assert share == pytest.approx([0, 0.625, 1])


def test_a_bracketed_gap_is_shown_as_its_range():
    score = {"gap": 0.0001, "gap_interval": [-0.0014, 0.0434], "cost": 9, "method": "simulation", "holds_for": 1234}
    run = {"env": "Fleet", "agent": "ppo", "algo": "ppo", "model": {}, "settings": {}, "status": "finished", **score}
    run["reference"] = {"heuristics": {"index rule": score}}
    (fleet,) = standings([run | {"seed": seed} for seed in range(2)])
    _, agent, heuristic = fleet.rows()
    assert agent[1:3] == heuristic[1:3] == ["-0.140% to 4.340%", ""]
    assert agent[3].startswith("0: -0.140% to 4.340%")
    assert agent[5] == "simulation, for a time of 1,200"
    assert overall_rows([fleet])[1][1:4] == ["-0.140% to 4.340%", "", "-0.140% to 4.340%"]

"""`compare`, against differences that are known exactly."""

from functools import partial

import numpy as np
import pytest

import maint_envs as me
from maint_envs.evaluation.comparison import difference

PUMPS = [{"wear": [[0.9, 0.1, 0], [0, 0.8, 0.2]], "pm_cost": 1, "cm_cost": 4 + k} for k in range(24)]


def from_limit(limits, observations):
    return (observations >= limits).astype(int)


def cost_apart(limits, **objective):
    """The pumps share nothing, so their costs add up."""
    scores = [
        me.evaluate(me.Fleet(components=[pump]), partial(from_limit, limit), **objective)
        for pump, limit in zip(PUMPS, limits, strict=True)
    ]
    return sum(score.cost for score in scores)


@pytest.mark.parametrize("objective", [{}, {"discount": 0.9}], ids=str)
def test_common_random_numbers_narrow_a_difference_on_a_model_without_an_optimum(objective):
    early, one_late = np.full(24, 0.5), np.append(1, np.full(23, 0.5))
    policies = {"early": partial(from_limit, early), "one late": partial(from_limit, one_late)}
    table = me.compare(me.ComponentSystem(components=PUMPS), policies, **objective)
    first, second = (table.loc[name] for name in policies)
    assert first[["difference", "difference_low", "difference_high"]].tolist() == [0, 0, 0]
    assert first["cost_low"] < cost_apart(early, **objective) < first["cost_high"]
    truth = cost_apart(one_late, **objective) - cost_apart(early, **objective)
    assert second["difference_low"] < truth < second["difference_high"]
    apart = (table["cost_high"] - table["cost_low"]).sum()
    assert second["difference_high"] - second["difference_low"] < 0.8 * apart
    assert np.isnan(second["gap"])


def test_the_interval_of_a_difference_holds_as_often_as_it_says():
    model = me.MachineReplacement()
    policies = [0, 0, 1, 2], [0, 0, 0, 2]
    truth = me.evaluate(model, policies[1]).cost - me.evaluate(model, policies[0]).cost
    held = 0
    for seed in range(40):
        simulate = partial(me.evaluate, model, method="simulation", steps=20_000, seed=seed, control_variate=False)
        _, low, high = difference(simulate(policies[1]), simulate(policies[0]))
        held += 0 < low < truth < high
    assert held >= 38


def test_exact_scores_are_used_beside_simulated_ones():
    class WithMemory:
        def reset(self, starting):
            pass

        def __call__(self, observations):
            return 2 * (observations[:, 0] == 1)

    table = me.compare("MachineReplacement", {"best": [0, 0, 1, 2], "late": [0, 0, 0, 2], "same": WithMemory()})
    assert table["method"].tolist() == ["exact", "exact", "simulation"]
    assert table.loc["late", "difference"] == pytest.approx(25000 / 13 - 5000 / 3)
    assert table.loc["same", "difference_low"] < table.loc["late", "difference"] < table.loc["same", "difference_high"]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="policies must be a dict"):
        me.compare("MachineReplacement", [[0, 0, 1, 2]])
    with pytest.raises(ValueError, match="while scoring the policy 'short'"):
        me.compare("MachineReplacement", {"short": [0, 0]})

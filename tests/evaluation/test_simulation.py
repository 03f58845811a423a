import random

import numpy as np
import pytest
import torch
from control_variate import good_rule, holds
from support import IDS, PHASE_TYPE, short

import maint_envs as me
from maint_envs.mdp.simulation.long_run import has_settled

NAME = "TimedRepairInstallation"


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_by_default_a_gap_is_precise_and_right(env_id):
    for policy in (good_rule(env_id), me.heuristics(env_id)["random"]):
        known = me.evaluate(env_id, policy)
        score = me.evaluate(env_id, policy, "simulation")
        assert holds(score, known)
        assert all("the interval holds for" in note for note in score.notes if note not in known.notes)
        # On these the run ends at its million steps, with an allowance for a rare and costly failure.
        points = 1e-3 if short(env_id) in ("LoadSharing", "FatigueCrack") else 5e-4
        assert np.ptp(score.gap_interval) / 2 <= max(points, 0.02 * known.gap) + 5e-4 * known.gap


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [*((name, {"continuous": True}) for name in PHASE_TYPE), ("StageInspection", {"belief": False})],
)
def test_a_gap_is_as_precise_on_the_other_forms_of_inspection(name, changes):
    model = getattr(me, name)(**changes, intervals=None)
    policy = me.heuristics(model)["one action per stage"]
    score = me.evaluate(model, policy, "simulation")
    assert holds(score, me.evaluate(model, policy))
    assert np.ptp(score.interval) / 2 <= max(5e-4, 0.02 * score.gap) * score.optimum


@pytest.mark.slow
@pytest.mark.parametrize("objective", [{}, {"discount": 0.9}, {"horizon": 12}])
def test_the_control_variate_narrows_the_interval_without_bias(objective):
    policy = me.control_limit_policy(NAME, 9)
    known = me.evaluate(NAME, policy, **objective)
    scores = [me.evaluate(NAME, policy, "simulation", steps=20_000, seed=seed, **objective) for seed in range(50)]
    plain = me.evaluate(NAME, policy, "simulation", steps=20_000, control_variate=False, **objective)
    assert sum(holds(score, known) for score in scores) >= 48
    assert abs(np.mean([score.cost for score in scores]) - known.cost) < np.ptp(scores[0].interval) / 8
    assert np.ptp(scores[0].interval) < np.ptp(plain.interval) / 4


def test_a_run_too_short_for_the_wear_says_so():
    wear = (1 - 1e-6) * np.eye(3, 4) + 1e-6 * np.eye(3, 4, 1)
    model = me.MachineReplacement(
        wear=wear, running_cost=[1, 50, 90], repairs=[{"name": "new", "cost": 1e8, "allowed_in": [1, 2, 3]}]
    )
    assert "still drifting" in me.evaluate(model, [0, 0, 0, 1], "simulation").notes[0]


def test_a_discount_too_near_one_is_refused():
    with pytest.raises(me.TooLargeError, match="leave it out"):
        me.evaluate(NAME, me.control_limit_policy(NAME, 9), "simulation", discount=1 - 1e-9)


OWN = np.random.default_rng(5)
COINS = {
    "numpy": lambda seen: np.random.random(len(seen)) < 0.2,
    "own generator": lambda seen: OWN.random(len(seen)) < 0.2,
    "torch": lambda seen: torch.rand(len(seen)) < 0.2,
    "one draw for the batch": lambda seen: np.full(len(seen), random.random() < 0.2),
}


@pytest.mark.parametrize("kind", COINS)
def test_a_callable_that_draws_is_simulated_repeatably_and_leaves_the_generators_alone(kind):
    def states():
        return repr((random.getstate(), np.random.get_state(), OWN.bit_generator.state, torch.get_rng_state().tolist()))

    before = states()
    first, again = (me.evaluate(NAME, COINS[kind], steps=100_000) for _ in range(2))
    assert (first.method, first.cost, before) == ("simulation", again.cost, states())
    assert holds(first, me.evaluate(NAME, lambda seen: np.tile([0.8, 0.2], (len(seen), 1))))


def test_a_callable_that_cannot_be_repeated_is_refused():
    with pytest.raises(ValueError, match="two answers"):
        me.evaluate(NAME, lambda seen: np.random.default_rng().integers(2, size=len(seen)))


@pytest.mark.parametrize(("spread_of_copies", "settled"), [(0, True), (1.5, False)])
def test_copies_that_each_keep_a_level_of_their_own_have_not_settled(spread_of_copies, settled):
    generator = np.random.default_rng(0)
    by_quarter = generator.normal(size=(4, 128, 1)) + spread_of_copies * generator.normal(size=(128, 1))
    assert has_settled(by_quarter, np.zeros((4, 0, 1)), np.zeros(1), np.zeros(1)) == settled

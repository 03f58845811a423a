import numpy as np
import pytest
from stable_baselines3.common.buffers import ReplayBuffer
from support import IDS, short

import maint_envs as me
from maint_envs.agents import load_agent, train, tuned_settings
from maint_envs.agents.storage import agent_file

# Dawdling is cheaper by the step (2 against 10), and costlier by the unit of time (2 against 1).
DAWDLE_OR_WORK = me.TabularModel([[[1]], [[1]]], [[2, 10]], [[1, 10]])


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn", "q-learning"])
def test_agents_minimise_cost_per_time_and_not_per_step(algo):
    gaps = [
        me.evaluate(DAWDLE_OR_WORK, train(DAWDLE_OR_WORK, algo, steps=50_000, reward_rate=corrected)).gap
        for corrected in (True, False)
    ]
    assert gaps == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn", "q-learning"])
def test_agents_beat_the_best_control_limit_without_seeing_the_optimum(algo, monkeypatch, tmp_path):
    with monkeypatch.context() as blind:
        blind.setattr("maint_envs.mdp.solver.FiniteSolver.solve", None)
        blind.setattr("maint_envs.mdp.table.Table.__init__", None)
        agent = train("TimedRepairInstallation", algo, steps=300_000)
    gap = me.evaluate("TimedRepairInstallation", agent).gap
    assert 0 <= gap < 0.01
    name, content = agent_file(agent)
    (tmp_path / name).write_bytes(content)
    assert me.evaluate("TimedRepairInstallation", load_agent(tmp_path)).gap == gap


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_the_seed_decides_the_agent(algo):
    first, again, other = (
        train("TimedRepairUnit", algo, seed, steps=20_000).policy.parameters_to_vector() for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_the_shipped_settings_run_everywhere(env_id):
    for algo in ("ppo", "dqn"):
        agent = train(env_id, algo, steps=12_000)
        assert agent.gamma == tuned_settings(env_id, algo)["gamma"]
        assert np.isfinite(agent.policy.parameters_to_vector()).all()


def test_ppo_takes_continuous_intervals_and_dqn_refuses_them():
    model = me.AgeInspection(continuous=True)
    assert me.evaluate(model, train(model, steps=20_000)).method == "quadrature"
    with pytest.raises(ValueError, match="dqn needs Discrete actions"):
        train(model, "dqn")


def test_eight_buffers_can_be_trained_on():
    model = me.MultiBufferUnit(capacity=[20] * 8)
    assert me.evaluate(model, train(model, steps=8000), steps=5000).gap is None


@pytest.mark.parametrize(
    ("algo", "settings", "fault"),
    [
        ("ppp", {}, "did you mean 'ppo'"),
        ("ppo", {"gama": 1}, "did you mean 'gamma'"),
        ("dqn", {"steps": 0}, "steps must be"),
        ("nowhere:learn", {}, "cannot import"),
    ],
)
def test_bad_settings_name_their_cause(algo, settings, fault):
    with pytest.raises(ValueError, match=fault):
        train("BufferedUnit", algo, **settings)


@pytest.mark.parametrize(
    ("settings", "gamma"),
    [({}, 1), ({"reward_rate": False}, 0.99), ({"reward_rate": False, "gamma": 1.0}, 1), ({"n_steps": 3}, 0.99)],
)
def test_the_plain_reward_is_discounted_unless_told_otherwise(settings, gamma):
    assert train("BufferedUnit", "dqn", steps=2000, **settings).gamma == gamma


def test_dqn_takes_a_replay_buffer_of_the_users():
    agent = train("BufferedUnit", "dqn", steps=2000, replay_buffer_class=ReplayBuffer)
    assert (type(agent.replay_buffer), agent.gamma) == (ReplayBuffer, 0.99)

"""TorchRL and Minari on the environments. `make test-interop` installs them and runs these."""

import pytest
from support import ALL_IDS, short

import maint_envs as me


@pytest.mark.parametrize("env_id", ALL_IDS, ids=short)
def test_torchrl_makes_and_runs_every_id(env_id):
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv(env_id)
    check_env_specs(env)
    steps = env.rollout(20, break_when_any_done=False)
    assert steps["next", "reward"].shape == (20, 1)
    assert (steps["next", "reward"] <= 0).all()


def test_minari_records_durations_and_recovers_the_model(monkeypatch):
    import offline_rl

    monkeypatch.setenv("MINARI_DATASETS_PATH", "")
    operator, learned = offline_rl.main(steps=12_000)
    assert learned.optimum == pytest.approx(me.solve(me.TimedRepairInstallation(capacity=6)).cost)
    assert learned.method == "exact"
    assert 0 <= learned.gap < operator.gap / 2

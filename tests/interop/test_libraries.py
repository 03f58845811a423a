"""TorchRL and Minari on the environments. `make test-interop` installs them and runs these."""

import gymnasium as gym
import pytest
from support import ALL_IDS, short

import maint_envs as me


@pytest.mark.parametrize("env_id", ALL_IDS, ids=short)
def test_torchrl_makes_and_runs_every_id(env_id):
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv(env_id)
    check_env_specs(env)
    env.set_seed(1)
    steps = env.rollout(20)

    direct = gym.make(env_id)
    direct.reset(seed=1)
    direct.reset()  # TorchRL resets once to seed, and once more for the rollout
    rewards = [direct.step(env.read_action(action))[1] for action in steps["action"]]
    assert steps["next", "reward"].flatten().tolist() == pytest.approx(rewards, rel=1e-6, abs=1e-6)


def test_minari_records_durations_and_recovers_the_model(monkeypatch):
    import offline_rl

    monkeypatch.setenv("MINARI_DATASETS_PATH", "")
    operator, learned = offline_rl.main(steps=12_000)
    assert learned.optimum == pytest.approx(me.solve(me.TimedRepairInstallation(capacity=6)).cost)
    assert learned.method == "exact"
    assert 0 <= learned.gap < operator.gap / 2

import pytest
import torch
from stable_baselines3.common.callbacks import ConvertCallback

from maint_envs.agents import train


def weights(agent):
    return torch.cat([each.detach().flatten() for each in agent.policy.parameters()])


@pytest.mark.parametrize(
    ("algo", "steps"), [("ppo", 1), ("ppo", 8193), ("plain-ppo", 4096), ("dqn", 600), ("dqn", 1024), ("plain-dqn", 900)]
)
def test_a_short_training_moves_the_weights_and_so_does_resuming_it(algo, steps):
    seen = []
    agent = train("BufferedUnit", algo, steps=steps, watch=lambda _, now: seen.append(weights(now)))
    assert (weights(agent) - seen[0]).abs().max() > 1e-4
    assert not torch.equal(weights(train("BufferedUnit", resume=agent, steps=1)), weights(agent))


@pytest.mark.parametrize(
    ("algo", "settings", "cause"),
    [
        ("dqn", {"learning_starts": 50}, "learning_starts must be below steps"),
        ("sb3-dqn", {}, "changed no weight"),
        ("ppo", {"learning_rate": 0.0}, "changed no weight"),
    ],
)
def test_a_training_that_cannot_learn_is_refused(algo, settings, cause):
    with pytest.raises(ValueError, match=cause):
        train("BufferedUnit", algo, steps=50, **settings)


def test_a_callback_may_stop_a_training_before_its_first_update():
    agent = train("BufferedUnit", "ppo", steps=100_000, callback=ConvertCallback(lambda *_: False))
    assert agent.num_timesteps == agent.n_envs

import numpy as np
import pytest
from pumps import Pumps
from stable_baselines3 import DQN, PPO

import maint_envs as me
from maint_envs.agents import make_vec_env, train, tuned_settings
from maint_envs.agents.output_layers import made_allowed

BRIEF = {"steps": 12_288, "n_envs": 128}


def test_the_rule_turns_masks_on_where_many_actions_are_not_allowed():
    assert tuned_settings(Pumps(), "ppo")["masks"]
    assert not tuned_settings("MachineReplacement", "dqn")["masks"]


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_among_several_actions_a_few_that_are_not_allowed_turn_masks_on(algo):
    assert tuned_settings("MultiBufferUnit", algo)["masks"]
    assert not tuned_settings("TravelingMaintainer", algo)["masks"]  # all five of its actions are always allowed


@pytest.mark.parametrize(("algo", "stock"), [("ppo", PPO), ("dqn", DQN)])
def test_a_saved_agent_keeps_to_the_masks_without_being_given_any(algo, stock, tmp_path):
    model = Pumps()
    agent = train(model, algo, **BRIEF)
    agent.save(tmp_path / "agent.zip")
    loaded = stock.load(tmp_path / "agent.zip", make_vec_env(model, 128, reward_rate=True))
    observations = model.observe()
    masks = model.masks_for(observations)
    actions, _ = loaded.predict(observations, deterministic=True)
    assert masks[np.arange(len(actions)), actions].all()
    assert (actions == agent.predict(observations, deterministic=True)[0]).all()
    loaded.learn(2048, reset_num_timesteps=False)
    assert np.isfinite(me.evaluate(model, loaded).gap)


def test_dqn_explores_evenly_among_the_allowed_actions():
    masks = np.tile([False, True, False, True, True], (3000, 1))
    actions = made_allowed(np.zeros(3000, int), masks, np.random.default_rng(0))
    assert np.bincount(actions) / 3000 == pytest.approx([0, 1 / 3, 0, 1 / 3, 1 / 3], abs=0.03)

    buffer = train(Pumps(), "dqn", **BRIEF).replay_buffer
    taken = buffer.actions[: buffer.pos].ravel()
    masks = Pumps().masks_for(buffer.observations[: buffer.pos].reshape(len(taken), -1))
    assert masks[np.arange(len(taken)), taken].all()


def test_an_entry_that_keeps_to_a_small_part_of_its_range_gets_more_ramps():
    ramps_of_age = [tuned_settings(me.SeasonalReplacement(max_age=limit), "ppo")["bins"][0] for limit in (30, 240)]
    assert ramps_of_age[0] == 16
    assert ramps_of_age[1] > 4 * 16

"""Policies behind wrappers, against the same change made by hand."""

import ast
import importlib.util
import threading
from collections import defaultdict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
from control_variate import holds
from gymnasium import wrappers
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import PPO
from stable_baselines3.common import atari_wrappers, env_util, vec_env
from stable_baselines3.common.monitor import Monitor
from support import ROOT

import maint_envs as me
from maint_envs.agents import GapCallback, load_agent, make_vec_env
from maint_envs.envs.wrappers import KINDS

ID = "maint_envs/TimedRepairInstallation-v0"
UNIT = gym.spaces.Box(0, 1, (3,))
WIDE = gym.spaces.Box(-9, 9, (3,))
BRIEF = {"n_steps": 64, "batch_size": 64, "n_epochs": 1, "seed": 0}


def rule(seen):
    return (seen[:, 0] >= 0.5).astype(int)


def base_names_by_class():
    """From the source, since some modules need JAX or OpenCV to be imported."""
    base_names = defaultdict(set)
    for package in (wrappers, stable_baselines3, sb3_contrib):
        for path in Path(package.__file__).parent.rglob("*.py"):
            classes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ClassDef)]
            for node in classes:
                without_generics = [ast.unparse(base).split("[")[0] for base in node.bases]
                base_names[node.name].update(base.split(".")[-1] for base in without_generics)
    return dict(base_names)


def shipped_wrappers():
    base_names = base_names_by_class()

    def is_wrapper(name):
        bases = base_names.get(name, set())
        return any(base.endswith("Wrapper") or (base != name and is_wrapper(base)) for base in bases)

    return set(filter(is_wrapper, base_names))


def test_every_shipped_wrapper_has_a_kind_and_a_row_in_the_manual():
    shipped = shipped_wrappers()
    assert len(shipped) > 50
    assert shipped - KINDS.keys() == set()
    assert [name for name in shipped if f"`{name}`" not in (ROOT / "docs/gaps.md").read_text("utf-8")] == []


def as_dict(env):
    return wrappers.TransformObservation(env, lambda x: {"a": x, "b": 1 - x}, gym.spaces.Dict(a=UNIT, b=UNIT))


def as_vector_dict(envs):
    space = gym.spaces.Dict(a=UNIT)
    return wrappers.vector.TransformObservation(envs, lambda x: {"a": x}, single_observation_space=space)


FIXED = {
    "passed over": (lambda: Monitor(wrappers.NormalizeReward(wrappers.TimeLimit(gym.make(ID), 5))), rule),
    "flatten": (lambda: wrappers.FlattenObservation(gym.make(ID)), rule),
    "rescale": (lambda: wrappers.RescaleObservation(gym.make(ID), -1.0, 1.0), lambda x: x[:, 0] >= 0),
    "function": (
        lambda: wrappers.TransformObservation(gym.make(ID), lambda x: x[::-1], UNIT),
        lambda x: x[:, 2] > 0.5,
    ),
    "dict": (lambda: wrappers.FilterObservation(as_dict(gym.make(ID)), ["b"]), lambda x: x["b"][:, 0] <= 0.5),
    "extract": (lambda: vec_env.VecExtractDictObs(env_util.make_vec_env(ID, 2, wrapper_class=as_dict), "a"), rule),
    "actions": (
        lambda: wrappers.TransformAction(gym.make(ID), lambda a: 1 - a, None),
        lambda x: np.eye(2)[1 - rule(x)],
    ),
    "vector": (
        lambda: wrappers.vector.TransformObservation(gym.make_vec(ID, 5), lambda x: 1 - x),
        lambda x: x[:, 0] <= 0.5,
    ),
    "vectorised": (lambda: wrappers.vector.ReshapeObservation(gym.make_vec(ID, 5), (1, 3)), lambda x: rule(x[:, 0])),
    "workers": (lambda: as_vector_dict(gym.make_vec(ID, 2, "async", wrappers=[Monitor])), lambda x: rule(x["a"])),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", FIXED)
def test_a_fixed_map_is_applied_and_the_score_stays_exact(kind):
    make, policy = FIXED[kind]
    env = make()
    score = me.evaluate(env, policy)
    assert score.method == "exact"
    assert score.cost == me.evaluate(ID, rule).cost
    assert me.evaluate(env, me.solve(env).policy).gap == pytest.approx(0, abs=1e-12)
    env.close()


def test_continuous_actions_are_rescaled_and_clipped():
    env = wrappers.ClipAction(
        wrappers.RescaleAction(gym.make("maint_envs/PhaseInspection-v0", continuous=True), 0.0, 4.0)
    )
    by_hand = me.evaluate(env.unwrapped, lambda x: np.tile([-1, 0.5], (len(x), 1))).cost
    assert me.evaluate(env, lambda x: np.tile([-7.0, 3], (len(x), 1))).cost == pytest.approx(by_hand)


class Mirror(gym.ObservationWrapper):
    def observation(self, observation):
        return 1 - observation


def forked(wrapper):
    how = {"vec_env_cls": vec_env.SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    return env_util.make_vec_env(ID, 2, wrapper_class=wrapper, **how)


SIMULATED = {
    "frames": (lambda: wrappers.FrameStackObservation(gym.make(ID), 3), lambda x: rule(x[:, -1])),
    "vec frames": (lambda: vec_env.VecFrameStack(make_vec_env(ID, 8), 2), lambda x: rule(x[:, 3:])),
    "unknown": (lambda: Mirror(gym.make(ID)), lambda x: x[:, 0] <= 0.5),
    "masks": (
        lambda: ActionMasker(
            gym.make(ID), lambda env: np.arange(2) == (env.unwrapped._simulator.observations[0, 0] >= 0.5)
        ),
        lambda x, action_masks: action_masks.argmax(axis=1),
    ),
    "unknown in a vector": (lambda: gym.make_vec(ID, 4, "sync", wrappers=[Mirror]), lambda x: x[:, 0] <= 0.5),
    "noise": (
        lambda: wrappers.TransformObservation(gym.make(ID), lambda x: x + np.random.uniform(0, 0.01, 3), WIDE),
        rule,
    ),
    "clock": (lambda: TimeFeatureWrapper(gym.make(ID, max_episode_steps=500)), rule),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SIMULATED)
def test_other_wrappers_are_simulated_through(kind):
    make, policy = SIMULATED[kind]
    env = make()
    score = me.evaluate(env, policy, steps=20_000)
    assert score.method == "simulation"
    assert holds(score, me.evaluate(ID, rule))
    assert np.ptp(score.interval) < 0.006 * score.optimum
    assert me.evaluate(env, policy, steps=2000).cost == me.evaluate(env, policy, steps=2000).cost
    env.close()


def always_the_first_action(observations):
    return np.zeros(len(observations), int)


@pytest.mark.slow
@pytest.mark.parametrize("objective", [{}, {"discount": 0.8}, {"horizon": 6}])
@pytest.mark.parametrize("skips", [False, True])
def test_repeated_actions_have_the_cost_of_the_model_that_remembers_them(skips, objective):
    """Two states take turns; the right action costs 1 and the other 2. A skip of 2 is right in every other step."""
    model = me.TabularModel([[[0, 1], [1, 0]]] * 2, [[1, 2], [2, 1]])
    env = gym.make("maint_envs/Tabular-v0", model=model)
    steps = np.arange(objective.get("horizon", 400))
    if skips:
        env = atari_wrappers.MaxAndSkipEnv(env, 2)
        policy = always_the_first_action
        probability_wrong = steps % 2
    else:
        env = wrappers.StickyAction(env, 0.25)
        policy = [0, 1]
        probability_wrong = 0.2 * (1 - (-0.25) ** steps)

    expected_costs = 1 + probability_wrong
    if objective:
        truth = objective.get("discount", 1) ** steps @ expected_costs
    else:
        truth = expected_costs[-2:].mean()
    low, high = me.evaluate(env, policy, steps=20_000, **objective).interval
    assert low <= truth <= high <= low + 0.04 * truth


def test_what_cannot_be_run_is_refused_by_name():
    locked = Mirror(gym.make(ID))
    locked.lock = threading.Lock()
    mixed = gym.vector.SyncVectorEnv([lambda: gym.make(ID), lambda: Mirror(gym.make(ID))])
    other = gym.vector.SyncVectorEnv([lambda: gym.make(ID), lambda: gym.make(ID, pm_cost=9)])
    for env, fault in (
        (locked, "Mirror, which cannot be copied"),
        (mixed, "different wrappers"),
        (other, "different models"),
        (forked(Mirror), "Mirror in its workers"),
        (gym.make_vec(ID, 2, "async", wrappers=[as_dict]), "TransformObservation in its workers"),
    ):
        with pytest.raises(ValueError, match=fault):
            me.evaluate(env, rule)
        env.close()


def test_scoring_leaves_a_monitor_and_a_normaliser_as_they_were(tmp_path):
    monitor = Monitor(gym.make(ID, episode_time=5), str(tmp_path / "log"))
    scaled = wrappers.NormalizeObservation(monitor)
    env = wrappers.FrameStackObservation(scaled, 2)
    env.reset(seed=0)
    count = scaled.obs_rms.count
    me.evaluate(env, lambda x: x[:, 1, 0] > 1, steps=3000)
    assert (scaled.obs_rms.count, monitor.get_total_steps()) == (count, 0)


@pytest.fixture(scope="module")
def normalised():
    env = vec_env.VecNormalize(make_vec_env(ID, 8, 0, reward_rate=True))
    agent = PPO("MlpPolicy", env, **BRIEF).learn(1024)
    by_hand = agent.predict(env.normalize_obs(me.TimedRepairInstallation().observe()), deterministic=True)[0]
    return env, agent, me.evaluate(ID, by_hand).cost


def test_statistics_are_read_only_from_a_file_that_is_named(normalised, tmp_path, cli):
    env, agent, cost = normalised
    agent.save(tmp_path / "a_512_steps")
    with pytest.raises(ValueError, match="statistics are missing"):
        me.evaluate(ID, load_agent(tmp_path / "a_512_steps"))
    with pytest.raises(ValueError, match="no statistics yet"):
        me.evaluate(vec_env.VecNormalize(make_vec_env(ID)), load_agent(tmp_path / "a_512_steps"))
    beside = tmp_path / "a_vecnormalize_512_steps.pkl"
    env.save(beside)
    assert me.evaluate(ID, load_agent(tmp_path / "a_512_steps.zip", beside)).cost == cost
    assert cli("evaluate", ID, tmp_path / "a_512_steps.zip", "--statistics", beside, "--json")["cost"] == cost
    beside.write_bytes(b"cos\nmkdir\n(V%s\ntR." % bytes(tmp_path / "made"))
    load_agent(tmp_path / "a_512_steps.zip")
    assert not (tmp_path / "made").exists()


def test_the_callback_takes_the_statistics_of_the_training(normalised):
    stale = vec_env.VecNormalize(make_vec_env(ID, 2, 0))
    stale.reset()
    gaps = GapCallback(stale, every=10**6)
    env = vec_env.VecNormalize(make_vec_env(ID, 8, 0))
    agent = PPO("MlpPolicy", env, **BRIEF).learn(512, gaps)
    assert gaps.history[-1][1].cost == me.evaluate(env, agent).cost
    assert "not those of the agent" in me.evaluate(stale, agent).notes[0]


def test_an_agent_brings_the_wrappers_that_it_was_trained_in():
    env = wrappers.NormalizeObservation(gym.make(ID))
    agent = PPO("MlpPolicy", env, **BRIEF).learn(256)
    observations = (env.unwrapped.model.observe() - env.obs_rms.mean) / np.sqrt(env.obs_rms.var + 1e-8)
    by_hand, _ = agent.predict(observations, deterministic=True)
    assert me.evaluate(ID, agent).cost == me.evaluate(env, agent).cost == me.evaluate(ID, by_hand).cost
    agent.env = None
    with pytest.raises(ValueError, match=r"trained on Box\(-inf"):
        me.evaluate(ID, agent)


def test_predict_is_scored_as_it_acts(normalised):
    env, agent, cost = normalised
    assert me.evaluate(env, agent.predict).cost == me.evaluate(env, agent, deterministic=False).cost != cost
    assert holds(me.evaluate(env, lambda x: agent.predict(x)[0], steps=30_000), me.evaluate(env, agent.predict))


@pytest.mark.skipif(not importlib.util.find_spec("array_api_compat"), reason="Gymnasium's conversion needs it")
def test_a_policy_gets_tensors_behind_numpy_to_torch():
    score = me.evaluate(wrappers.NumpyToTorch(gym.make(ID)), lambda x: x[:, 0].ge(0.5).long())
    assert score.cost == me.evaluate(ID, rule).cost


def test_only_an_agents_predict_stands_for_the_agent():
    class Classifier:
        def predict(self, observations):
            return rule(observations)

    class AgentWithARule(PPO):
        def by_rule(self, observations):
            return rule(observations)

    cost = me.evaluate(ID, rule).cost
    assert me.evaluate(ID, Classifier().predict).cost == cost
    assert me.evaluate(ID, AgentWithARule("MlpPolicy", gym.make(ID), seed=0).by_rule).cost == cost


def test_a_control_limit_policy_reads_the_models_own_observations_behind_any_map():
    env = wrappers.TransformObservation(gym.make(ID), lambda x: 1 - x, UNIT)
    policy = me.control_limit_policy(ID, 9)
    assert me.evaluate(env, policy).cost == me.evaluate(ID, policy).cost

"""What a user does with a step model: its environment, its table, rules, files and commands."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete
from gymnasium.utils.env_checker import check_env
from numpy.typing import NDArray
from pumps import Pumps
from small_step_models import toy
from support import ROOT

import maint_envs as me
from maint_envs import catalog
from maint_envs.agents import train


@pytest.fixture(autouse=True)
def _with_its_own_registry(monkeypatch):
    monkeypatch.setattr(catalog, "ADDED", {})
    monkeypatch.setattr(gym.envs.registration, "registry", dict(gym.registry))


class Plant(me.StepModel):
    """Far too large to solve."""

    def state_space(self):
        return {"wear": MultiDiscrete([5] * 12), "crews": Discrete(2, start=1)}

    def action_space(self):
        return {"repair": MultiBinary(12)}

    def is_allowed(self, state, action):
        return action.repair.sum() <= state.crews

    def step(self, state, action, draw):
        cost = 3.0 * action.repair.sum() + 10 * (state.wear == 4).sum()
        for i in range(12):
            state.wear[i] = 0 if action.repair[i] else state.wear[i] + draw.poisson(0.1, 4 - state.wear[i])
        state.crews = draw.integers(1, 3)
        return cost


class Gappy(me.StepModel):
    """Only even levels are reached, and some actions are never allowed."""

    def state_space(self):
        return {"level": Discrete(7, start=-2), "grid": MultiBinary((2, 2))}

    def action_space(self):
        return {"level": Discrete(5, start=-2)}

    def start(self, state):
        state.level = 2

    def is_allowed(self, state, action):
        return action.level != 0 and action.level % 2 == 0 and -2 <= state.level + action.level <= 4

    def step(self, state, action, draw):
        state.level += action.level
        return abs(state.level - 3)


def test_the_environment_shows_scaled_parts_and_replaces_an_action_that_is_not_allowed():
    env = gym.make(me.register(Pumps), price=40, render_mode="ansi")
    check_env(env.unwrapped)
    assert env.action_space == Discrete(12)
    observation, info = env.reset(seed=0, options={"state": {"wear": [3, 1], "stock": 1}})
    assert observation.tolist() == pytest.approx([1, 1 / 3, 0.5])
    assert "wear[0] [####################] 3" in env.render()

    names = env.unwrapped.model.action_names
    assert names[1] == "replace=(1, 0), order=0"
    assert not info["action_mask"][3]
    observation, reward, *_ = env.step(3)  # both pumps, from one spare: it acts as action 0
    assert (observation[0], observation[2], reward) == (1, 0.5, -0.5)


def test_only_the_actions_that_are_ever_allowed_and_the_states_that_are_reached_get_numbers():
    model = Gappy(observation="index")
    env = gym.make("maint_envs/Tabular-v0", model=model)
    assert model.action_names == ("level=-2", "level=2")
    assert (env.observation_space, env.reset(seed=0)[0]) == (Discrete(4), 2)

    table = me.solve(model).table()
    assert list(table.columns) == ["level", "grid", "action.level"]
    assert table["level"].tolist() == [-2, 0, 2, 4]
    assert table["action.level"].tolist() == [2, 2, 2, -2]
    assert table["grid"][0] == ((0, 0), (0, 0))
    with pytest.raises(ValueError, match=r"level=1.*cannot be reached"):
        env.reset(options={"state": {"level": 1}})


def test_actions_that_no_state_allows_are_left_out_whatever_is_read_first():
    def is_allowed(self, state, action):
        return (action.repair <= state.wear).all() and action.repair.sum() <= 1

    spaces = {
        "state_space": lambda self: {"wear": MultiDiscrete([5] * 4)},
        "action_space": lambda self: {"repair": MultiBinary(4)},
    }
    assert toy(lambda self, state, action, draw: 0.0, is_allowed=is_allowed, **spaces).n_actions == 5


@pytest.mark.slow
def test_a_model_too_large_to_solve_is_stepped_simulated_and_trained_on():
    model = Plant()
    assert model.n_actions == 1 + 12 + 66
    with pytest.raises(me.TooLargeError):
        me.export_arrays(model)
    most_worn = model.rule(lambda state: {"repair": (np.arange(12) == state.wear.argmax()) & (state.wear >= 3)})
    score = me.evaluate(model, most_worn, steps=20_000)
    assert (score.method, score.gap) == ("simulation", None)
    assert score.interval[1] < me.evaluate(model, me.heuristics(model)["random"], steps=20_000).interval[0]
    assert me.evaluate(model, train(model, "maskable-ppo", steps=2000), steps=5000).cost > 0

    by_index = gym.make("maint_envs/Tabular-v0", model=Plant(observation="index"))
    assert by_index.observation_space.n == 2 * 5**12
    assert by_index.reset(options={"state": {"crews": 2}})[0] == 5**12


def test_the_table_has_the_optimal_action_by_name_in_every_step():
    model = Pumps(price=40)
    table = me.solve(model).table()
    assert list(table.columns) == ["wear", "stock", "replace", "order"]
    by_state = {(row.wear, row.stock): {"replace": row.replace, "order": row.order} for row in table.itertuples()}
    from_the_table = model.rule(lambda state: by_state[tuple(state.wear), state.stock])
    assert me.evaluate(model, from_the_table).gap == pytest.approx(0, abs=1e-12)

    plan = me.solve(model, horizon=9)
    assert plan.table()["order"].any()
    assert not plan.table(step=8)["order"].any()
    with pytest.raises(ValueError, match="step must be from 0 to 8"):
        plan.table(step=9)


def when_both_have_failed(state):
    replace = state.wear.min() == 3 and state.stock > 0
    return {"replace": [replace, 0], "order": int(state.stock == 0)}


def test_a_rule_on_named_parts_is_scored_explained_and_pickled():
    model = Pumps(price=40)
    rule = pickle.loads(pickle.dumps(model.rule(when_both_have_failed)))
    score = me.evaluate(model, rule)
    explained = me.explain_gap(model, rule)
    assert score.method == "exact"
    assert score.cost == pytest.approx((40 + 100 + 0.5 * 15) / 16)
    assert explained.by_state.sum() == pytest.approx(score.cost - score.optimum)
    assert "In wear=(" in explained.mistakes[0]

    mirrored = gym.wrappers.TransformObservation(gym.make(me.register(Pumps), price=40), lambda seen: 1 - seen, None)
    assert me.evaluate(mirrored, rule).cost == score.cost


def test_a_rule_that_draws_is_simulated():
    model = Pumps()
    rule = model.rule(lambda state: {"order": state.stock == 0 and np.random.random() < 0.5})
    assert me.evaluate(model, rule, steps=5000).method == "simulation"


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        ({"replace": [1, 0]}, r"chooses replace=\(1, 0\), order=0 in the state wear=\(0, 0\), stock=0"),
        ({"order": 3}, "not allowed"),
        ({"ordre": 1}, "did you mean 'order'"),
        ({"order": 0.5}, "whole numbers"),
        (1, "must return a dict"),
    ],
)
def test_a_faulty_rule_is_refused(answer, fault):
    with pytest.raises(ValueError, match=fault):
        me.evaluate(Pumps(), Pumps().rule(lambda state: answer))


def test_a_sweep_and_a_pickled_solution_give_the_known_optima():
    assert me.sweep(Pumps(), "price", [5, 40])["cost"].tolist() == pytest.approx([0.681818, 3.863636], abs=1e-6)
    best = pickle.loads(pickle.dumps(me.solve(Pumps(price=40))))
    assert me.evaluate(Pumps(price=40), best.policy).gap == pytest.approx(0, abs=1e-12)
    assert len(best.table()) == len(best.q_values) == 48


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn", "q-learning"])
def test_agents_do_far_better_on_the_pumps_than_a_simple_rule(algo):
    model = Pumps(price=40)
    simple = me.evaluate(model, model.rule(when_both_have_failed)).gap
    assert -1e-12 <= me.evaluate(model, train(model, algo, steps=300_000)).gap < simple / 5


def test_the_commands_take_a_python_file(cli):
    shutil.copy(ROOT / "examples/pumps.py", ".")
    printed = cli("solve", "pumps.py", "--set", "price=40", "--csv", "policy.csv", "--plot", "policy.png")
    assert "3.863636" in printed
    assert Path("policy.csv").read_text("utf-8-sig").startswith("wear[0],wear[1],stock,replace[0],replace[1],order\n")
    assert cli("evaluate", "pumps.py:Pumps", "optimal", "--json")["cost"] == pytest.approx(0.681818, abs=1e-6)

    with Path("pumps.py").open("a") as file:
        file.write("\n\nclass DearPumps(Pumps):\n    price: float = 40.0\n")
    assert "defines the models Pumps, DearPumps; name one" in cli("solve", "pumps.py", code=1)
    assert "did you mean 'Pumps'" in cli("solve", "pumps.py:Pump", code=1)
    assert cli("solve", "pumps.py:DearPumps", "--json")["cost"] == pytest.approx(3.863636, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "fault"), [("price = 1", "defines no model"), ("\nprice = 1 / 0", "line 2: ZeroDivisionError")]
)
def test_a_faulty_python_file_gets_one_line(cli, text, fault):
    Path("pumps.py").write_text(text)
    (line,) = cli("solve", "pumps.py", code=1).splitlines()
    assert fault in line


def test_a_model_file_never_runs_a_python_file(cli):
    Path("pumps.py").write_text("open('ran', 'w').close()")
    for name in ("pumps.py", "pumps.py:Pumps", "pumps:Pumps"):
        Path("m.toml").write_text(f'format_version = 1\nmodel = "{name}"')
        assert "unknown environment" in cli("solve", "m.toml", code=1)
    assert not Path("ran").exists()


@pytest.mark.slow
def test_a_changed_copy_of_a_built_in_model_never_passes_for_it(cli):
    text = (ROOT / "maint_envs/models/load_sharing.py").read_text("utf-8")
    Path("mine.py").write_text(text.replace("cost = 0.0", "cost = 1.0"), "utf-8")
    cli("template", "mine.py", "--out", "m.toml")
    assert 'model = "MyLoadSharing"' in Path("m.toml").read_text()
    assert cli("solve", "m.toml", "--json")["cost"] == pytest.approx(me.solve("LoadSharing").cost + 1)


@pytest.mark.slow
def test_a_benchmark_runs_a_python_file_in_workers_and_notices_when_its_code_has_changed(cli):
    shutil.copy(ROOT / "examples/pumps.py", ".")
    command = ["benchmark", "--env=pumps.py", "--algo=q-learning", "--seeds=1", "--steps=20000", "--workers=1"]
    (run,) = cli(*command, "--json")["runs"]
    assert run["optimum"] == pytest.approx(0.681818, abs=1e-6)
    assert cli("evaluate", "pumps.py", "runs/benchmark/Pumps/q-learning/seed-0", "--json")["gap"] == run["gap"]
    assert json.loads(Path("runs/benchmark/Pumps/q-learning/seed-0/result.json").read_text())["mistakes"]

    text = Path("pumps.py").read_text()
    Path("pumps.py").write_text("# A comment changes nothing.\n" + text)
    assert "finished already" in cli(*command)
    Path("pumps.py").write_text(text.replace("state.wear.min()", "state.wear.max()"))
    assert "other code in its model" in cli(*command, code=1)


CACHES = """
from functools import cache, cached_property

@cache
def price_of(order):
    return 40.0 * order

class Cached(Pumps):
    @cached_property
    def charge(self):
        return price_of(1) - self.price

    def step(self, state, action, draw):
        return super().step(state, action, draw) + self.charge * action.order + price_of(0)
"""


@pytest.mark.slow
def test_a_benchmark_takes_a_model_with_cached_properties_and_functions(cli):
    Path("pumps.py").write_text((ROOT / "examples/pumps.py").read_text() + CACHES)
    command = ["benchmark", "--env=pumps.py:Cached", "--algo=q-learning,ppo", "--seeds=1", "--steps=2000", "--json"]
    runs = cli(*command, "--workers=1")["runs"]
    assert [run["optimum"] for run in runs] == pytest.approx([3.863636] * 2, abs=1e-6)
    assert cli("evaluate", "pumps.py:Cached", "runs/benchmark/Cached/ppo/seed-0", "--json")["gap"] >= 0


class Site(me.StepModel):
    """It orders only below 2 spares, so it never has 4."""

    first_stock: int = 0

    def state_space(self):
        return {"wear": Discrete(3), "stock": Discrete(6)}

    def action_space(self):
        return {"replace": Discrete(2), "order": Discrete(2)}

    def start(self, state):
        state.stock = self.first_stock

    def is_allowed(self, state, action):
        return action.replace <= state.stock and (action.order == 0 or state.stock < 2)

    def step(self, state, action, draw):
        cost = 0.5 * state.stock + 5 * action.order + 20 * (state.wear == 2)
        state.wear = 0 if action.replace else min(state.wear + draw.bernoulli(0.2), 2)
        state.stock += action.order - action.replace
        return cost


@pytest.mark.parametrize("discount", [None, 0.9])
def test_advice_in_a_state_that_is_never_reached_is_that_of_a_model_that_starts_there(discount):
    today = {"asset": ["north", "south", "east"], "wear": [2, 2, 0], "stock": [1, 4, 5]}
    work = me.advise(Site(), today, discount=discount)
    expected = me.advise(Site(first_stock=5), today, discount=discount)
    assert work["action"].tolist() == expected["action"].tolist()
    assert work["action"][1] == "replace=1, order=0"
    assert work["extra_cost"].tolist() == pytest.approx(expected["extra_cost"].tolist())


def test_no_parameter_is_rewritten_for_its_name(tmp_path):
    class Named(Gappy):
        wear: np.ndarray
        costs: np.ndarray = np.zeros(2)

    for wear in ([[40, 60], [5, 5], [10, 20]], [[0.7, 0.3], [0, 1]], [[0.1, 0.2], [0.3, 0.4]]):
        assert Named(wear=wear).wear.tolist() == wear

    me.register(Named)
    (tmp_path / "wear.csv").write_text("40,60\n5,5\n")
    (tmp_path / "costs.csv").write_text("1,2\n")
    text = 'format_version = 1\nmodel = "Named"\nwear = {csv = "wear.csv"}\ncosts = {csv = "costs.csv"}'
    (tmp_path / "m.toml").write_text(text)
    assert me.load_model(tmp_path / "m.toml") == Named(wear=[[40.0, 60], [5, 5]], costs=[1.0, 2])


def test_an_array_parameter_takes_lists_and_comes_back_from_a_model_file(tmp_path):
    class Priced(Gappy):
        prices: NDArray[np.float64] = np.array([1.0, 2.0])
        others: np.ndarray | None = None

    me.register(Priced)
    model = Priced(prices=[3.5, 4], others=[[1, 2]])
    assert model.prices.tolist() == [3.5, 4]
    assert me.load_model(me.save_model(model, tmp_path / "m.toml")) == model
    with pytest.raises(ValueError, match="prices must hold numbers"):
        Priced(prices=[[1], [2, 3]])

"""Models in the .pomdp format."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hidden_models import Bearing, FromArrays, by_full_tree, random_arrays

import maint_envs as me
from maint_envs.steps.pipeline import Pipeline

# The problem of Kaelbling, Littman and Cassandra, whose optimal reward is 19.3714.
TIGER = """# A tiger is behind one of two doors.
discount: 0.95
values: reward
states: left right
actions: listen open-left open-right
observations: left right

T: listen identity
T: open-left uniform
T: open-right : * 0.5 0.5
O: * uniform
O: listen
0.85 0.15
0.15 0.85
R: listen : * : * : * -1
R: open-left : * : * : * 10
R: open-left : left : * : * -100
R: open-right : * : * : * 10
R: open-right : 1 : * : * -100
"""


def saved(text, name="tiger.pomdp"):
    Path(name).write_bytes(text.encode())
    return name


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        TIGER,
        "\ufeff" + TIGER.replace("\n", "\r\n").replace("discount", "Discount").replace(": ", " :\t"),
        TIGER.replace("reward", "cost").replace("* -1", "* +1").replace("* 10\n", "* -1e1\n"),
        TIGER.replace("\nT: listen", "start include: left right\nT: listen"),
    ],
)
def test_a_file_is_taken_as_an_id_is_however_it_is_spelt(text):
    name = saved(text, "Tiger.POMDP")
    assert me.solve(name).cost == pytest.approx(-19.3714, abs=1e-4)
    env = gym.make("maint_envs/Tabular-v0", model=name)
    assert env.reset(seed=0)[0].tolist() == [0, 0.5, 0.5]
    observation, reward, *_ = env.step(0)
    assert (reward, max(observation[1:])) == pytest.approx((-1, 0.85))
    assert env.unwrapped.model.action_names == ("listen", "open-left", "open-right")


def test_a_discount_of_one_is_the_long_run_cost():
    long_run = me.solve(saved(TIGER.replace("0.95", "1")))
    nearly = me.solve("tiger.pomdp", discount=1 - 1e-6)
    assert long_run.cost == pytest.approx(1e-6 * nearly.cost, rel=1e-4)


def test_the_matrices_are_listed_as_the_step_would_be():
    model = me.load_model(saved(TIGER))
    direct, stepped = model._pipeline.table().as_table(), Pipeline(model).table().as_table()
    assert np.array_equal(direct.cost, stepped.cost)
    for action in range(3):
        rows = [table.transitions(table.afterstate[action]).toarray() for table in (direct, stepped)]
        assert rows[0] == pytest.approx(rows[1])


def test_a_saved_model_has_the_same_optimum():
    model = FromArrays(**random_arrays(1))
    assert me.solve(me.save_model(model, "a.pomdp"), horizon=4).cost == pytest.approx(by_full_tree(model, 4))
    assert me.solve(me.save_model(Bearing(), "b.pomdp")).cost == pytest.approx(me.solve(Bearing()).cost)
    other = me.load_model(saved(TIGER), discount=0.5)
    for name in ("c.pomdp", "c.toml"):
        assert me.solve(me.save_model(other, name)).cost == me.solve(other).cost


@pytest.mark.parametrize(
    ("model", "fault"),
    [(Bearing(replacement_time=2), "no durations"), ("LoadSharing", "no hidden parts"), ("Fleet", "only a step model")],
)
def test_what_the_format_cannot_hold_is_refused(model, fault):
    with pytest.raises(ValueError, match=fault):
        me.save_model(model, "model.pomdp")
    assert not Path("model.pomdp").exists()


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("0.85 0.15", "0.85 0.25", "line 12: .*sum to 1.1"),
        ("0.15 0.85", "0.15", "line 12: expected 4 numbers"),
        ("0.15 0.85", "0.15 O.85", "line 14: 'O.85' is not a number"),
        ("T: listen", "T: lissen", "line 8: .*listen"),
        ("T: listen identity", "", "no probabilities for T: listen"),
        ("0.95", "95", "line 2: discount must be"),
        ("discount: 0.95", "", "no line 'discount:'"),
        ("values:", "value:", "line 3: .*values"),
        ("states: left right", "states: 100000", "limit"),
        (TIGER, "", "empty"),
    ],
)
def test_a_bad_file_gets_its_line_and_the_cause(old, new, fault):
    with pytest.raises((ValueError, me.TooLargeError), match=f"tiger.pomdp: .*{fault}"):
        me.load_model(saved(TIGER.replace(old, new)))


@pytest.mark.slow
def test_the_commands_take_a_file(cli, in_this_process):
    assert cli("solve", saved(TIGER), "--json")["cost"] == pytest.approx(-19.3714, abs=1e-4)
    runs = cli("benchmark", "--env=tiger.pomdp", "--algo=ppo", "--steps=2048", "--seeds=1", "--workers=1", "--json")
    assert runs["runs"][0]["gap"] >= 0

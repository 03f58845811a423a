import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse, stats
from support import ALL_IDS, short

import maint_envs as me
from maint_envs.catalog import resolve

HEAD = 'format_version = 1\nmodel = "MachineReplacement"\n'
UNUSUAL = [
    me.TimedRepairUnit(pm_time=1.5, cm_time=stats.lognorm(0.4, loc=1, scale=3), holding_cost=1e-7),
    me.RepairShop(repair_time=stats.rv_discrete(values=([0.5, 3], [0.4, 0.6]))),
    me.StageInspection(intervals=[5, 50], belief=False),
    me.MachineReplacement(condition_names=['"new"', "<b>\n", "é\\", "=1+1"]),
    me.TabularModel([sparse.eye_array(30, format="csr")], {"a b": np.arange(30.0)[:, None]}, start=4),
]


@pytest.mark.parametrize("source", ALL_IDS + UNUSUAL, ids=short)
def test_writing_and_reading_gives_an_equal_model(source, tmp_path):
    assert me.load_model(me.save_model(source, tmp_path / "m.toml")) == resolve(source)


def test_a_file_serves_wherever_an_id_does(tmp_path):
    path = me.save_model(me.BufferedUnit(capacity=4), tmp_path / "m.toml")
    cost = me.solve(me.BufferedUnit(capacity=4)).cost
    assert me.solve(path).cost == me.solve(str(path)).cost == cost != me.solve("BufferedUnit").cost
    assert me.solve(gym.make("maint_envs/BufferedUnit-v0", model=path)).cost == cost
    with pytest.raises(FileExistsError):
        me.save_model("BufferedUnit", path)
    assert me.load_model(path).capacity == 4


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.5,0.25,0.25\n0,0.5,0.5\n", "utf-8"),
        (",a,b,c\na,0.5,0.25,0.25\nb,0,0.5,0.5", "utf-8-sig"),
        ("wear\r\n\r\na;b;c\r\n0,5;0,25;0,25\r\n0;0,5;0,5", "utf-8-sig"),
    ],
)
def test_a_matrix_is_read_from_a_file_beside_the_model(text, encoding, tmp_path):
    (tmp_path / "wear.csv").write_bytes(text.encode(encoding))
    (tmp_path / "m.toml").write_text(HEAD + 'wear = {csv = "wear.csv"}')
    assert me.load_model(tmp_path / "m.toml").wear.tolist() == [[0.5, 0.25, 0.25], [0, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (HEAD + "runing_cost = [1, 2, 3]", "m.toml.*did you mean 'running_cost'"),
        (HEAD + "wear = [", "m.toml is not valid TOML"),
        (HEAD + 'wear = {csv = "none.csv"}', "wear: there is no file"),
        (HEAD + 'wear = {csv = "bad.csv"}', "bad.csv, row 2, column 2: 'x' is not a number"),
        (HEAD.replace("1", "99"), "format_version 99 is newer"),
        ('model = "BufferedUnit"', "format_version is missing"),
        ('format_version = 1\nmodel = "os:system"', "unknown environment"),
        ('format_version = 1\nmodel = "RepairShop"\nrepair_time = {distribution = "test"}', "unknown distribution"),
    ],
)
def test_faults_name_the_file_and_the_cause(text, fault, tmp_path):
    (tmp_path / "bad.csv").write_text("0.5,0.5\n0,x\n")
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(ValueError, match=fault):
        me.load_model(tmp_path / "m.toml")


def test_a_model_file_must_be_utf_8(tmp_path):
    (tmp_path / "m.toml").write_text(HEAD + 'condition_names = ["neuf", "bon", "usé", "cassé"]', "cp1252")
    with pytest.raises(ValueError, match="toml is not UTF-8"):
        me.load_model(tmp_path / "m.toml")


def test_the_names_of_a_tables_rows_are_no_numbers(tmp_path):
    (tmp_path / "costs.csv").write_text("state,run,replace\ngood,1,5\nworn,3,6\n")
    (tmp_path / "m.toml").write_text(
        'format_version = 1\nmodel = "Tabular"\ncosts = {csv = "costs.csv"}\n'
        "transitions = [[[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]]"
    )
    assert me.load_model(tmp_path / "m.toml").costs.tolist() == [[1, 5], [3, 6]]

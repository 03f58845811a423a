from itertools import product
from pathlib import Path

import pytest

from maint_envs.benchmark.folders import read_results
from maint_envs.benchmark.suites import Outcome, Suite, load_suite
from maint_envs.benchmark.tables import outcomes_of, ranking_rows

SMALL = Suite(
    name="hard-v1",
    envs=[{"name": "machine", "env": "MachineReplacement"}, {"name": "unit", "env": "BufferedUnit"}],
    seeds=[0, 1],
    budget=1000,
)
STORED = [Outcome(task, "rival", None, gap, gap, 900) for task, gap in (("machine", 0.02), ("unit", 0.04))]
AGENT = """
import gymnasium as gym
import numpy as np


def learn(env, seed, taken=500):
    copies = gym.make_vec(env.spec.id, 10, model=env.unwrapped.model)
    copies.reset(seed=seed)
    for _ in range(taken // 10):
        copies.step(copies.action_space.sample())
    env.reset(seed=seed)
    env.step(0)
    return lambda observations: np.zeros(len(observations), int)
"""


@pytest.fixture
def small_suite(monkeypatch):
    for module in ("cli.runs", "benchmark.tables"):
        monkeypatch.setattr(f"maint_envs.{module}.load_suite", lambda name: SMALL)
    monkeypatch.setattr(Suite, "stored_outcomes", lambda self: STORED)


def runs_of(agent, gap, steps=1000, seeds=(0, 1)):
    return [
        Outcome(task, agent, seed, gap + seed / 100, gap + seed / 100, steps) for task in SMALL.tasks for seed in seeds
    ]


def test_agents_are_ranked_among_the_stored_ones_unless_they_break_a_rule(small_suite):
    outcomes = runs_of("worse", 0.05) + runs_of("better", 0.0, steps=1010) + runs_of("greedy", 0.0, steps=1011)
    outcomes += runs_of("partial", 0.0, seeds=[1]) + runs_of("picky", 0.0, seeds=[0, 7])
    _, *rows = ranking_rows(SMALL, outcomes)
    assert [row[:3] for row in rows[:3]] == [
        ["1", "better", "0.500%"],
        ["2", "rival (stored)", "3.000%"],
        ["3", "worse", "5.500%"],
    ]
    assert [(row[0], row[1]) for row in rows[3:]] == [("", "greedy"), ("", "partial"), ("", "picky")]
    for row, reason in zip(rows[3:], ["over the budget", "only 2 of the 4", "other seeds"], strict=True):
        assert reason in row[2]


def test_a_stored_agent_needs_every_run_too(small_suite, monkeypatch):
    monkeypatch.setattr(Suite, "stored_outcomes", lambda self: runs_of("rival", 0.0, seeds=[0]))
    assert ranking_rows(SMALL, [])[1][:3] == ["", "rival (stored)", "not ranked: only 2 of the 4 runs are finished"]


def test_a_trap_on_one_task_does_not_decide_the_rank():
    suite = load_suite("hard-v1")
    outcomes = []
    for task, seed in product(suite.tasks, suite.seeds):
        gap = 140.0 if task == "SpareParts-2" else 0.0
        outcomes.append(Outcome(task, "trapped once", seed, gap, gap, 1000))
    assert ranking_rows(suite, outcomes)[1][:3] == ["1", "trapped once", "0.000%"]


@pytest.mark.slow
def test_a_cost_that_is_only_bounded_is_shown_as_a_range_and_ranked_by_its_top(small_suite, cli, in_this_process):
    arguments = "--suite=hard-v1", "--algo=q-learning", "--steps=100", "--workers=1"
    cli("benchmark", *arguments, "--out=runs")
    results = read_results(Path("runs"))
    for result in results:
        result.update(method="bounds", gap=0.01, gap_interval=[0.0, 0.5], model_steps=100)
    _, first, second = ranking_rows(SMALL, outcomes_of(results))
    assert first[:3] == ["1", "rival (stored)", "3.000%"]
    assert second[:4] == ["2", "q-learning", "0.000% to 50.000%", "0.00% to 50.00%"]

    for result in results:
        result.update(gap_interval=[0.0, "inf"])
    _, _, second = ranking_rows(SMALL, outcomes_of(results))
    assert second[:4] == ["2", "q-learning", "0.000% to unbounded", "0.00% to unbounded"]


@pytest.mark.slow
@pytest.mark.parametrize(("taken", "is_ranked"), [(500, True), (2000, False)])
def test_the_steps_of_anyones_agent_are_counted_whatever_it_reports(
    taken, is_ranked, small_suite, unrendered_reports, cli
):
    Path("counted_agent.py").write_text(AGENT)
    found = cli(
        "benchmark",
        "--suite=hard-v1",
        "--algo=counted_agent:learn",
        f"--setting=taken={taken}",
        "--workers=1",
        "--json",
    )
    assert [run["model_steps"] for run in found["runs"]] == [taken + 1] * 4
    own = next(row for row in found["ranking"] if row["agent"] == "counted_agent:learn")
    assert bool(own["rank"]) == is_ranked
    assert "rival (stored)" in Path(found["report"]).read_text("utf-8")
    assert cli("report", "runs/benchmark", "--json")["ranking"] == found["ranking"]


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["--suite=hard-v2"], "hard-v1"),
        (["--suite=hard-v1", "--set=count=1"], "fixes its tasks"),
        (["--suite=hard-v1", "--env=SpareParts"], "SpareParts-"),
        (["--suite=hard-v1", "--env=SeasonalReplacement", "--setting=discount=0.9"], "fixes its objectives"),
    ],
)
def test_a_suite_cannot_be_changed_from_the_command_line(arguments, fault, cli):
    assert fault in cli("benchmark", *arguments, code=1)

import hashlib
import json
from pathlib import Path

import pytest
from support import ALL_IDS, IDS, ROOT, short

import maint_envs as me
from maint_envs.core.family import family_of
from maint_envs.core.model_file import model_text

DIGESTS = json.loads((ROOT / "tests/benchmark/instances.json").read_text())


def untuned_rules(model):
    """The model's heuristics. Every candidate is given the same cost, so their tuning ends at once."""
    return family_of(model).rules(model, lambda policy, roughly=False: 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ALL_IDS, ids=short)
def test_a_seed_keeps_its_model(env_id):
    texts = "".join(model_text(me.random_model(env_id, seed)) for seed in range(3))
    numbers = "".join(line for line in texts.splitlines() if not line.startswith("#"))
    assert hashlib.sha256(numbers.encode()).hexdigest()[:16] == DIGESTS[short(env_id)]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [name for name in IDS if "Shop" not in name and "Tabular" not in name], ids=short)
def test_running_to_failure_is_never_optimal(env_id, little_effort):
    for seed in range(2):
        model = me.random_model(env_id, seed)
        rules = untuned_rules(model)
        assert me.evaluate(model, rules.get("run to failure") or rules["never maintain"]).gap > 0.019


@pytest.mark.parametrize(
    ("env_id", "seed", "fault"), [("m.toml", 0, "an id"), ("Fleet", -1, "seed"), ("Flet", 0, "Fleet")]
)
def test_a_bad_id_or_seed_is_refused(env_id, seed, fault):
    with pytest.raises(ValueError, match=fault):
        me.random_model(env_id, seed)


@pytest.mark.slow
def test_a_benchmark_on_instances_scores_each_and_reports_the_worst(cli, in_this_process):
    arguments = "benchmark", "--env=MachineReplacement", "--algo=q-learning", "--steps=2000", "--workers=1"
    runs = cli(*arguments, "--instances=3", "--json")["runs"]
    assert [run["optimum"] for run in runs] == [
        me.solve(me.random_model("MachineReplacement", k)).cost for k in range(3)
    ]
    worst = max(runs, key=lambda run: run["gap"])
    assert f"{worst['gap']:.3%} | {worst['env']} |" in Path("runs/benchmark/report.md").read_text("utf-8")
    assert "The worst runs" in Path("runs/benchmark/report.html").read_text("utf-8")
    assert "instances" in cli(*arguments, "--instances=0", code=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "rule", "most"),
    [
        ("BufferedUnitIdle", "best limit by buffer", 0.001),
        ("MultiBufferUnit", "best limit by buffer", 0.03),
        ("PhaseInspection", "best interval and limit", 0.03),
        ("RepairShop", "best line", 0.003),
    ],
)
def test_the_rivals_are_no_straw_men(env_id, rule, most):
    assert -1e-5 < me.evaluate(env_id, me.heuristics(env_id)[rule]).gap < most

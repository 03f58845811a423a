"""The machine whose grades may be misread, and the advice that a fit gives with it."""

import numpy as np
import pytest

import maint_envs as me

WEAR = np.array([[0.85, 0.15, 0, 0], [0, 0.8, 0.19, 0.01], [0, 0, 0.75, 0.25]])
READINGS = np.array([[0.8, 0.2, 0], [0.2, 0.6, 0.2], [0, 0.25, 0.75]])
GRADES = ["good", "fair", "poor", "failed"]
ADVICE = {"order": GRADES, "misread": True, "as_of": "11", "period": 1, "pm_cost": 1, "cm_cost": 6}


@pytest.fixture
def log(tmp_path):
    generator = np.random.default_rng(0)
    histories = {"slipped": [0, 0, 0, 1], "worn": [1, 2, 2, 1], "broken": [1, 2, 2, 3]}
    rows = [f"{name},{8 + k},{GRADES[grade]}" for name, grades in histories.items() for k, grade in enumerate(grades)]
    for asset in range(300):
        condition = 0
        for time in range(12):
            grade = 3 if condition == 3 else generator.choice(3, p=READINGS[condition])
            rows.append(f"P{asset},{time},{GRADES[grade]}")
            if condition == 3:
                break
            condition = generator.choice(4, p=WEAR[condition])
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["asset,time,condition", *rows]))
    return path


def test_with_true_readings_it_is_a_machine_that_is_replaced_at_once():
    repairs = [
        {"name": "replace", "cost": 1, "allowed_in": [1, 2], "duration": 0},
        {"name": "after failure", "cost": 6, "allowed_in": [3], "duration": 0},
    ]
    seen = me.solve(me.MachineReplacement(wear=WEAR, running_cost=[0, 0.02, 0.1], repairs=repairs))
    hidden = me.solve(me.MisreadMachine(wear=WEAR, running_cost=[0, 0.02, 0.1], pm_cost=1, cm_cost=6))
    assert (hidden.lower, hidden.upper) == pytest.approx((seen.cost, seen.cost), rel=1e-8)


def test_assets_with_the_same_last_grade_are_advised_by_their_earlier_ones(log):
    report = me.inspection_report(log, **ADVICE)
    work = report.work_list.set_index("asset")
    assert work.loc[["slipped", "worn", "broken"], "action"].tolist() == ["run", "replace", "replace"]
    assert work.loc["worn", "P(poor)"] > 5 * work.loc["slipped", "P(poor)"]

    trusting = me.evaluate(report.model, me.heuristics(report.model)["best limit on the last grade"])
    assert report.advice.solution.cost_if_seen < report.advice.solution.cost < trusting.cost


def test_a_history_and_the_belief_that_follows_from_it_get_the_same_advice():
    model = me.MisreadMachine(wear=WEAR, readings=READINGS, inspection_cost=0.03, cm_cost=6, condition_names=GRADES)
    history = {
        "period": [0, 1, 2],
        "grade": [0, 0, 2],
        "failed": [0, 0, 0],
        "replace": [0, 0, None],
        "inspect": [0, 1, None],
    }
    by_history = me.advise(model, {"asset": ["P"] * 3, **history})
    belief = WEAR[0, :3] @ WEAR[:, :3] * READINGS[:, 1]
    columns = {f"P({grade})": [share] for grade, share in zip(GRADES, [*belief / belief.sum(), 0], strict=True)}
    by_belief = me.advise(model, columns)
    assert (by_belief["action"][0], by_history["action"][0]) == ("inspect", "inspect")
    assert by_belief["extra_cost"][0] == pytest.approx(by_history["extra_cost"][0])


def test_a_model_that_would_trust_every_reading_gets_no_advice(log):
    report = me.inspection_report(log, env="MachineReplacement", **ADVICE)
    assert report.advice is None
    assert "takes grades to be read rightly" in report.headlines[0]

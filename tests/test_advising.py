"""Work lists, against brute force and the solvers' own policies."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pumps import Pumps
from scipy import integrate, stats

import maint_envs as me

GRADES = ["good", "fair", "poor", "failed"]
WEAR = [[0.8, 0.15, 0.04, 0.01], [0, 0.7, 0.2, 0.1], [0, 0, 0.6, 0.4]]


def station(**changes):
    components = [
        {"name": "pump", "wear": WEAR, "pm_cost": 10, "cm_cost": 40, "condition_names": GRADES, "count": 2},
        {
            "name": "valve",
            "wear": [[0.9, 0.1, 0], [0, 0.7, 0.3]],
            "pm_cost": 4,
            "cm_cost": 9,
            "repair_success": changes.pop("success", 1),
        },
    ]
    return me.ComponentSystem(components=components, required=2, downtime_cost=150, setup_cost=12, crews=2, **changes)


def test_a_machine_gets_the_optimal_action_and_the_regret_of_the_next_best():
    model = me.MachineReplacement(condition_names=GRADES)
    work = me.advise(model, pd.DataFrame({"asset": list("abcd"), "Condition": ["POOR", "good", " fair", "failed"]}))
    assert work["action"].tolist() == ["overhaul", "run", "run", "replace"]
    assert work["due"].tolist() == [True, False, False, True]
    assert work["next_best"].tolist() == ["replace", "", "replace", ""]
    # From the relative values -13000/3, -3000, -2000/3 and 0, and the optimal cost 5000/3.
    assert work["extra_cost"].tolist() == pytest.approx([2000 / 3, np.nan, 3000, np.nan], nan_ok=True)


def test_a_choice_that_raises_the_long_run_cost_for_good_costs_without_end():
    model = me.TabularModel([np.eye(3)[[1, 1, 2]], np.eye(3)[[2, 1, 2]]], costs=[[50, 0], [1, 1], [2, 2]])
    work = me.advise(model, {"condition": [0]})
    assert (work["action"][0], work["extra_cost"][0]) == ("action 0", np.inf)


def test_a_machine_with_buffers_is_advised_by_its_levels():
    model = me.MultiBufferUnit()
    states = np.random.default_rng(0).integers(model.n_states, size=200)
    condition, *levels = model.coordinates(states).T
    table = {"condition": [model.condition_name(k) for k in condition], "buffer 1": levels[0], "buffer_2": levels[1]}
    assert me.advise(model, table)["action"].tolist() == [
        model.action_names[a] for a in me.solve(model).actions[states]
    ]


@pytest.mark.parametrize("discount", [None, 0.999])
@pytest.mark.parametrize("lifetime", [stats.weibull_min(2.5, scale=1000), stats.lognorm(0.6, scale=1000)])
@pytest.mark.filterwarnings("ignore:.*same unit of time")
def test_a_unit_of_any_age_gets_the_best_of_all_plans(lifetime, discount):
    model = me.AgeReplacement(lifetime=lifetime, pm_cost=1, cm_cost=8)
    best = me.solve(model, discount=discount)
    rate = -np.log(discount or 1)
    new_value, time_cost = (best.cost, 0) if discount else (0, best.cost)

    def cost_to_come(age, end):
        def weight(time):
            return np.exp(lifetime.logsf(time) - lifetime.logsf(age) - rate * (time - age))

        length = integrate.quad(weight, age, end, epsabs=0)[0]
        planned = weight(end) if end < np.inf else 0
        return planned * (1 + new_value) + (1 - planned - rate * length) * (8 + new_value) - time_cost * length

    ages = [0, best.age / 2, 1.01 * best.age, 3 * best.age, 5000, 40_000 if lifetime.dist.name == "lognorm" else 6000]
    work = me.advise(model, {"age": ages}, discount=discount)
    assert work["action"][:4].tolist() == ["run", "run", "replace", "replace"]
    assert work["replace_in"][1] == pytest.approx(best.age / 2)
    for age, row in zip(ages, work.itertuples(), strict=True):
        chosen = cost_to_come(age, age + row.replace_in)
        other = cost_to_come(age, np.inf if row.due else age)
        assert row.extra_cost == pytest.approx(other - chosen, abs=1e-5)
        assert all(chosen < cost_to_come(age, age + wait) + 1e-5 for wait in (0, 30, 300, np.inf))


def test_a_failed_unit_is_replaced_and_an_impossible_age_warns():
    with pytest.warns(UserWarning, match="same unit of time"):
        work = me.advise("AgeReplacement", {"age": [10, 10, 1e6], "condition": ["Failed", "working", "working"]})
    assert work["action"].tolist() == ["replace", "run", "replace"]


def test_a_lifetime_of_whole_periods_is_replaced_at_its_best_age():
    model = me.AgeReplacement(
        lifetime={"distribution": "discrete", "values": [1, 2, 3, 4], "probabilities": [0.02, 0.03, 0.45, 0.5]}
    )
    assert me.solve(model).age == 3
    assert me.advise(model, {"age": [0, 2, 2.5]})["replace_in"].tolist() == [3, 1, 0.5]


@pytest.mark.parametrize("changes", [{}, {"success": 0.7}, {"wear_after_repair": False}, {"joint_actions": True}])
@pytest.mark.parametrize("discount", [None, 0.9])
def test_a_system_gets_the_best_set_and_each_component_the_best_without_its_action(changes, discount):
    model = station(**changes)
    best = me.solve(model, discount=discount)
    values = best.values.reshape(model.shape, order="F")
    sets = [each for each in product((0, 1), repeat=3) if sum(each) <= 2]
    for state in [(0, 0, 0), (1, 2, 0), (3, 1, 1), (3, 3, 2), (2, 0, 2)]:
        costs = {}
        for chosen in sets:
            rows = [
                unit.moves(model.spared)[entry, k] for unit, entry, k in zip(model.units, chosen, state, strict=True)
            ]
            prices = sum(unit.prices[entry, k] for unit, entry, k in zip(model.units, chosen, state, strict=True))
            costs[chosen] = prices + 12 * any(chosen) + (discount or 1) * np.einsum("i,j,k,ijk", *rows, values)
        table = {"asset": ["Valve", "pump 2", "pump 1"], "condition": [state[2], GRADES[state[1]], GRADES[state[0]]]}
        work = me.advise(model, table, discount=discount)[::-1]
        advised = tuple(work["due"].astype(int))
        assert costs[advised] == pytest.approx(min(costs.values()))
        otherwise = [min(cost for each, cost in costs.items() if each[unit] != advised[unit]) for unit in range(3)]
        assert work["extra_cost"].tolist() == pytest.approx(np.array(otherwise) - costs[advised], abs=1e-8)


@pytest.mark.slow
def test_a_large_fleet_follows_its_index_policy_and_says_so():
    healing = [WEAR[0], [0.01, WEAR[1][1] - 0.01, *WEAR[1][2:]], WEAR[2]]  # so that it is not solved by its counts
    bus = {"wear": healing, "pm_cost": 10, "cm_cost": 40, "running_cost": [0, 1, 5, 60]}
    model = me.Fleet(components=[bus | {"count": 30}], crews=3)
    conditions = np.array([0] * 20 + [1] * 5 + [2] * 3 + [3] * 2)
    with pytest.warns(UserWarning, match="estimates"):
        work = me.advise(model, {"asset": [f"bus {k}" for k in range(30)], "condition": conditions})
    assert work["due"].sum() == 3
    assert work["due"].tolist() == me.solve(model).policy(conditions / 3).astype(bool).tolist()
    assert work["extra_cost"].min() == 0  # one of three like machines gets the last crew
    assert work["extra_cost"][0] > work["extra_cost"][20] > 0


def test_a_step_model_is_advised_by_its_parts_in_any_layout():
    best = me.solve(Pumps())
    policy = best.table()
    work = me.advise(Pumps(), policy[["wear", "stock"]])
    assert work["action.replace"].tolist() == policy["replace"].tolist()
    assert work["action.order"].tolist() == policy["order"].tolist()
    second_best = np.sort(best.q_values, axis=1)[:, 1] - best.q_values.min(axis=1)
    assert work["extra_cost"].fillna(np.inf).tolist() == pytest.approx(second_best.tolist(), abs=1e-9)

    (first, second), stock, replace, order = next(
        row for row in policy.itertuples(index=False) if row.replace == (1, 0)
    )
    by_column = me.advise(Pumps(), {"wear[0]": [first], "wear[1]": [second], "stock": [stock]})
    assert by_column["action.replace"][0] == replace
    by_row = me.advise(Pumps(), {"asset": ["duty", "standby"], "wear": [first, second], "stock": [stock, None]})
    assert by_row["action"].tolist() == [f"replace=1, order={order}", f"replace=0, order={order}"]
    assert by_row["extra_cost"].min() == pytest.approx(by_column["extra_cost"][0])


@pytest.mark.parametrize(
    ("model", "text", "fault"),
    [
        (
            station(),
            "asset,condition\npump 1,good\npmp 2,fair\nvalve,0",
            "row 3, column 'asset': 'pmp 2' is no component.*pump 2",
        ),
        (station(), "asset,condition\npump 1,good\npump 2,fiar\nvalve,0", "row 3, column 'condition': 'fiar'.*fair"),
        (
            station(),
            "asset,condition\npump 1,1\npump 2,good\nvalve,0",
            "row 2, column 'condition': '1' is no condition",
        ),
        (station(), "asset,condition\npump 1,good\nPump 1,fair\nvalve,0", "row 3.* has a row already"),
        (station(), "asset,condition\npump 1,good\nvalve,0", "'pump 2' has no row"),
        ("MachineReplacement", "asset,condition\na,1\nb,4", "row 3, column 'condition': '4'"),
        ("MachineReplacement", "asset,condition\na,1\nb,", "row 3, column 'condition': the cell is empty"),
        ("MachineReplacement", "asset,grade\na,1", "--column condition="),
        ("BufferedUnit", "asset,condition,buffer\na,1,999", "row 2, column 'buffer'.* not a whole number from 0"),
        ("AgeReplacement", "asset,age\na,5\nb,-1", "row 3, column 'age'"),
        ("AgeReplacement", "asset,age\na,soon", "row 2, column 'age': 'soon' is not a number"),
        (Pumps(), 'wear,stock\n"(0, 4)",1', "row 2, column 'wear'.* outside its range of 0 to 3"),
        (Pumps(), 'wear,stock\n"(0, 1, 2)",1', "row 2, column 'wear'.* 2 whole numbers"),
        (Pumps(), "wear,stock\n0,1\n1,2", "row 3, column 'stock'.* differs"),
        ("InspectedSystem", "asset,condition\na,1", "only where it has one component"),
    ],
)
def test_a_fault_in_the_table_is_an_error_with_its_row(model, text, fault, tmp_path):
    (tmp_path / "today.csv").write_text(text)
    with pytest.raises(ValueError, match=fault):
        me.advise(model, tmp_path / "today.csv")


def test_the_command_prints_and_writes_the_list_with_names_as_text(cli):
    me.save_model(station(), "station.toml")
    Path("today.csv").write_text("Tag;component;grade\n=P1;pump;good\nP2;pump;failed\nV;valve;2")
    columns = "--column", "asset=Tag", "--column", "condition=grade"
    printed = cli("advise", "station.toml", "today.csv", *columns, "--csv", "work.csv").splitlines()
    written = pd.read_csv("work.csv")
    assert printed[0] == f"Work is due today on {written['due'].sum()} of 3 assets."
    assert printed[2].split()[3] == "repair"  # since two have failed, the system is down
    assert written["asset"].tolist() == ["'=P1", "P2", "V"]
    listed = cli("advise", "station.toml", "today.csv", *columns, "--json")["work_list"]
    assert [row["extra_cost"] for row in listed] == pytest.approx(written["extra_cost"].tolist())
    assert "work.csv" in cli("advise", "station.toml", "today.csv", *columns, "--csv", "work.csv", code=1)


def test_fit_advises_each_asset_from_its_last_row(cli):
    generator = np.random.default_rng(0)
    rows = []
    for asset in range(40):
        grades = np.minimum(generator.poisson(0.3, 8).cumsum(), 3)
        rows += [f"P{asset},{time},{GRADES[grade]}," for time, grade in enumerate(grades)]
    rows += ["X,0,good,", "X,9,failed,replaced", "Y,9,poor,", "Y,0,good,"]
    Path("log.csv").write_text("\n".join(["asset,time,condition,action", *rows]))
    options = "--order", ",".join(GRADES), "--period=1", "--resamples=0", "--work-list=work.csv", "--out=m.toml"
    cli("fit", "inspections", "log.csv", "--set=pm_cost=1", "--set=cm_cost=9", "--ages", *options)
    work = pd.read_csv("work.csv")
    assert work[-2:][["asset", "condition"]].to_numpy().tolist() == [["X", "good"], ["Y", "poor"]]
    assert work["action"].tolist() == me.advise("m.toml", work[["asset", "condition"]])["action"].tolist()


def test_fit_advises_the_units_that_still_run(cli):
    failures = [f"F{k},{age:.0f},1" for k, age in enumerate(stats.weibull_min(3, scale=1000).rvs(40, random_state=0))]
    Path("lives.csv").write_text("\n".join(["unit,age,failed", *failures, "young,100,0", "old,900,0", "new,0,0"]))
    found = cli("fit", "lifetimes", "lives.csv", "--set=pm_cost=1", "--set=cm_cost=9", "--json")
    assert {row["asset"]: row["action"] for row in found["work_list"]} == {
        "young": "run",
        "old": "replace",
        "new": "run",
    }
    assert found["work_list"][0]["replace_in"] == pytest.approx(found["policy"]["age"] - 100)

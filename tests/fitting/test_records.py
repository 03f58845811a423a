"""Records as agencies and plants keep them. All are simulated."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.linalg import expm
from support import ROOT

import maint_envs as me
from maint_envs.fitting.records.columns import MOST_TALLIED, tally

RATES = np.array([0.3, 0.4, 0.5])
HEADER = ("asset", "time", "condition")
MONTHS = [(2014, 11, 0), (2015, 1, 0), (2015, 10, 1), (2016, 3, 2), (2017, 12, 3)]
NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def saved(rows, header=HEADER):
    Path("log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return "log.csv"


def pairs(path, **options):
    log = me.read_log(path, **options)
    return sorted(zip(log.before.tolist(), log.after.tolist(), log.interval.tolist(), strict=True))


def changes(assets, seed=0, pace=1.0):
    """When each asset enters the conditions 1, 2 and 3."""
    return np.random.default_rng(seed).exponential(1 / (RATES * pace), (assets, 3)).cumsum(axis=1)


def seen(moments, times=range(9)):
    return [(asset, time, int((each <= time).sum())) for asset, each in enumerate(moments) for time in times]


def assert_near_the_truth(fit, rates=RATES):
    assert (abs(fit.generator.diagonal(1) - rates) < 3 * fit.standard_errors.diagonal(1)).all()
    assert (fit.standard_errors.diagonal(1) < 0.15 * rates).all()
    assert fit.check.warning is None


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "form", ["{y}{m:02}", "{y}.{m:02}", "{y}-{m:02}", "{m:02}/{y}", "{n} {y}", "{n}-{s}", "{m}{y}"]
)
def test_months_are_read_in_any_spelling(form):
    rows = [("A", form.format(y=y, m=m, n=NAMES[m - 1], s=y % 100), grade) for y, m, grade in MONTHS]
    assert pairs(saved(rows)) == [(0, 0, 2), (0, 1, 9), (1, 2, 5), (2, 3, 21)]


def test_a_short_code_for_months_must_be_named():
    saved([("A", f"{m}{y % 100}", grade) for y, m, grade in MONTHS])
    with pytest.raises(ValueError, match="--time-format mmyy"):
        me.read_log("log.csv")
    assert 12 * me.read_log("log.csv", time_format="mmyy").interval == pytest.approx([2, 9, 5, 21])


def test_every_sheet_with_the_columns_is_read():
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    for name, end in (("north", 3), ("south", 5)):
        sheet = book.create_sheet(name)
        for row in (HEADER, (name, 0, 0), (name, end, 1)):
            sheet.append(row)
    book.save("log.xlsx")
    assert pairs("log.xlsx") == [(0, 1, 3), (0, 1, 5)]
    assert "without the columns: Sheet" in " ".join(me.read_log("log.xlsx").notes)


def test_a_column_for_each_year_is_read_once_unrated_cells_are_skipped():
    saved([("x", 1, 9, "N", 8), ("y", 1, 8, 7, "")], ("state", "number", 2019, 2020, 2022))
    with pytest.raises(ValueError, match="--skip-unrated"):
        me.read_log("log.csv", asset=["state", "number"], order=[9, 8, 7])
    assert pairs("log.csv", asset=["state", "number"], order=[9, 8, 7], skip_unrated=True) == [(0, 1, 3), (1, 2, 1)]


def test_a_row_of_totals_is_no_asset():
    saved([("x", 95, 80), ("y", 85, 75), ("Total", 180, 155)], ("asset", 2019, 2020))
    assert pairs("log.csv", limits=[90, 70]) == [(0, 1, 1), (1, 1, 1)]
    assert "left out row 4" in me.read_log("log.csv", limits=[90, 70]).notes[0]


def test_measurements_counts_and_known_ages_become_pairs():
    saved([("A", 4, 95.5, 2), ("B", 7, 80, 1), ("C", 9, 12, 1)], (*HEADER, "n"))
    assert pairs("log.csv", limits=[90, 70], ages=True, count="n") == [(0, 0, 4), (0, 0, 4), (0, 1, 7), (0, 2, 9)]


def log_with_action(word):
    return me.read_log(saved([("A", 0, 0, ""), ("A", 1, 1, word), ("A", 2, 2, "")], (*HEADER, "action")))


@pytest.mark.parametrize(
    "word", ["No action required", "monitor", "Inspected", "none", "replacement deferred", "greased"]
)
def test_some_words_are_no_renewal(word):
    log = log_with_action(word)
    assert log.before[1] == 1
    assert f"taken as no renewal: {word!r} (1)" in log.notes[0]


@pytest.mark.parametrize("word", ["replaced", "inspected and repaired", "x"])
def test_words_for_a_renewal_renew_the_asset(word):
    log = log_with_action(word)
    assert log.before[1] == 0
    assert f"taken as renewals: {word!r} (1)" in log.notes[0]


def test_small_improvements_can_be_left_out():
    saved([("A", time, grade) for time, grade in enumerate([0, 2, 1, 3, 1])])
    assert pairs("log.csv", skip_improvements=1, improvements_as_renewals=True) == [(0, 1, 1), (0, 2, 1), (1, 3, 1)]


def test_one_inspection_at_a_known_age_recovers_the_rates():
    ages = np.random.default_rng(1).uniform(0.5, 12, 1500)
    rows = [(k, ages[k], (each <= ages[k]).sum()) for k, each in enumerate(changes(1500))]
    assert_near_the_truth(me.fit_wear(me.read_log(saved(rows), ages=True), jumps=False))


def test_failures_with_exact_times_recover_the_rates_and_count_as_densities():
    moments = changes(400)
    while_working = [(asset, time, grade) for asset, time, grade in seen(moments, range(0, 40, 4)) if grade < 3]
    failures = [(asset, time, 3) for asset, time in enumerate(moments[:, 2])]
    fit = me.fit_wear(saved(while_working + failures), jumps=False, exact_failures=True)
    assert_near_the_truth(fit)

    log = fit.log
    likelihoods = expm(fit.generator * log.interval[:, None, None])
    likelihoods[..., 3] = likelihoods[..., 2] * fit.generator[2, 3]
    observed = likelihoods[range(len(log.after)), log.before, log.after]
    assert fit.log_likelihood == pytest.approx(np.log(observed).sum())


def test_misread_grades_reach_the_hidden_model():
    readings = np.array([[0.9, 0.1, 0, 0], [0.15, 0.8, 0.05, 0], [0, 0.1, 0.9, 0], [0, 0, 0, 1]])
    generator = np.random.default_rng(2)
    rows = [(asset, time, generator.choice(4, p=readings[grade])) for asset, time, grade in seen(changes(600))]
    fit = me.fit_wear(me.read_log(saved(rows), misread=True), jumps=False)
    assert_near_the_truth(fit)
    assert fit.readings == pytest.approx(readings, abs=0.04)
    costs = {"pm_cost": 1, "cm_cost": 5, "inspection_cost": 0.1}
    component = fit.model("InspectedSystem", period=1, components=[costs]).components[0]
    assert component.readings == pytest.approx(fit.readings)
    assert component.wear == pytest.approx(fit.wear(1))


def test_the_work_list_for_misread_grades_goes_by_each_asset_s_history(little_effort):
    readings = np.array([[0.9, 0.1, 0, 0], [0.15, 0.8, 0.05, 0], [0, 0.1, 0.9, 0], [0, 0, 0, 1]])
    generator = np.random.default_rng(2)
    rows = [(asset, time, generator.choice(4, p=readings[grade])) for asset, time, grade in seen(changes(600))]
    today = max(time for _, time, _ in rows)
    histories = {"steady": [0, 0, 0], "slipped": [1, 1, 0], "worn": [1, 2, 2]}
    for name, grades in histories.items():
        rows += [(name, today - 3 + k, grade) for k, grade in enumerate(grades)]
    log = me.read_log(saved(rows), misread=True, as_of=str(today))
    costs = {"pm_cost": 1, "cm_cost": 9, "inspection_cost": 0.1}
    parameters = {"components": [costs], "required": 1, "downtime_cost": 50}
    report = me.inspection_report(log, env="InspectedSystem", period=1, jumps=False, parameters=parameters)
    work = report.work_list.set_index("asset")

    fit = report.fit
    moves = np.vstack([fit.wear(1), np.eye(4)[-1]])
    for name, grades in histories.items():
        belief = fit.estimate.likelihood.chain(fit.estimate.unknowns).start
        for grade in grades:
            belief = belief * fit.readings[:, grade] @ moves
        assert work.loc[name].filter(like="P(").tolist() == pytest.approx(belief / belief.sum(), abs=1e-6)
    assert work.loc["worn", "action"] == "repair"
    assert work.loc["steady", "failure_probability"] < work.loc["slipped", "failure_probability"]


def test_each_group_gets_its_own_pace_and_policy(cli):
    rows = []
    for site, moments in {"a": changes(400), "b": changes(300, seed=1, pace=2.0)}.items():
        rows += [(f"{site}{asset}", time, grade, site) for asset, time, grade in seen(moments)]
    fit = me.fit_wear(me.read_log(saved(rows, (*HEADER, "site")), groups="site"), jumps=False)
    assert_near_the_truth(fit)
    [(factor, low, high)] = fit.effects.values()
    assert 1.7 < low < 2 < high < 2.4
    assert fit.for_group(fit.groups[1]).generator == pytest.approx(factor * fit.generator)

    arguments = "--group", "site", "--no-jumps", "--period", 1, "--model", ROOT / "examples/pump.toml"
    slow, fast = cli("fit", "inspections", "log.csv", *arguments, "--resamples", 5, "--json")["groups"].values()
    assert slow["cost_interval"][1] < fast["cost_interval"][0]


@pytest.mark.parametrize("seed", range(5))
def test_steady_wear_trips_the_check_and_a_chain_does_not(seed):
    steady = np.random.default_rng(seed).normal(4, 0.8, (15, 1)) * [1, 2, 3]
    assert "disagrees" in me.fit_wear(saved(seen(steady, range(17))), jumps=False).notes[-1]
    assert me.fit_wear(saved(seen(changes(15 * 3**seed, seed), range(17))), jumps=False).check.warning is None


def test_the_current_rule_takes_the_repair_that_each_condition_allows(cli):
    saved(seen(changes(100)))
    arguments = "--period", 1, "--model", ROOT / "examples/pump.toml", "--out", "m.toml", "--resamples", 2
    found = cli("fit", "inspections", "log.csv", *arguments, "--current-rule", 2, "--json")["policy"]
    model = me.load_model("m.toml")
    by_condition = np.array([0, 0, *model.masks[2:, 1:].argmax(axis=1) + 1])
    assert found["current_cost"] == pytest.approx(me.evaluate(model, lambda s: by_condition[model.states_of(s)]).cost)


MATRICES = {
    "square": "0.8,0.15,0.05\n0,0.7,0.3\n0,0,1",
    "alphabetical": ",bad,good,worn\nbad,1,0,0\ngood,0.05,0.8,0.15\nworn,0.3,0,0.7",
    "numbers": ",1,2,3\n1,0.8,0.15,0.05\n2,0,0.7,0.3",
    "blank triangle": "from;good;worn;bad\ngood;0,8;0,15;0,05\nworn;;0,7;0,3",
    "percentages": "80%,15%,5%\n0%,70%,30%",
    "fractions": "4/5,3/20,1/20\n0,7/10,3/10",
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix_is_read_in_any_form(form):
    Path("wear.csv").write_text(MATRICES[form])
    Path("m.toml").write_text(
        'format_version = 1\nmodel = "MachineReplacement"\nwear = {csv = "wear.csv"}\nrunning_cost = [0, 1]\n'
        'condition_names = ["good", "worn", "bad"]\nrepairs = [{name = "new", cost = 5, allowed_in = [1, 2]}]'
    )
    assert me.load_model("m.toml").wear == pytest.approx(np.array([[0.8, 0.15, 0.05], [0, 0.7, 0.3]]))


@pytest.mark.parametrize("time", ["2020-07-02", "2020-07"])
def test_a_date_and_a_year_of_building_give_an_age_in_years(time):
    header = (*HEADER, "built")
    [(_, _, age)] = pairs(saved([("A", time, 1, 2000)], header), built="built")
    assert age == pytest.approx(20.5, abs=0.01)
    with pytest.raises(ValueError, match="is not a year or a date"):
        me.read_log(saved([("A", time, 1, 95)], header), built="built")


@pytest.mark.parametrize(("grades", "is_doubted"), [([3, 2, 1, 2, 2, 2], True), ([0, 1, 2, 1], False)])
def test_a_scale_on_which_most_inspections_improve_is_doubted(grades, is_doubted):
    log = me.read_log(saved([("A", time, grade) for time, grade in enumerate(grades)]), improvements_as_renewals=True)
    assert any("more inspections improve than worsen" in note for note in log.notes) == is_doubted


def test_a_long_list_of_words_is_cut_short_with_a_count():
    assert tally(["oiled", "new", "new"]) == "'new' (2), 'oiled' (1)"
    assert tally(list("abcdefghijklmnopqrstuvwxyz")).endswith(f" and {26 - MOST_TALLIED} more")


def test_steady_wear_that_is_cut_into_grades_trips_the_check():
    generator = np.random.default_rng(0)
    lost = generator.gamma(8, 0.075, (8, 8)).cumsum(axis=1)
    rows = [(pipe, 2 * k, f"{12.5 - lost[pipe, k]:.1f}") for pipe, k in np.ndindex(lost.shape)]
    fit = me.fit_wear(me.read_log(saved(rows), limits=[11, 10, 9]))
    assert "disagrees" in fit.check.warning
    assert "fit measurements" in fit.notes[-1]


def test_wear_that_quickens_with_each_renewal_trips_the_check():
    rows = []
    for life in range(4):
        for asset, time, grade in seen(changes(25, seed=life, pace=1.8**life), range(6)):
            rows.append((asset, 5 * life + time, grade, "replaced" if time == 5 else ""))
    assert "renewed more often" in me.fit_wear(saved(rows, (*HEADER, "action")), jumps=False).check.warning


@pytest.mark.parametrize(("option", "worn", "unworn"), [("groups", "bare", "coated"), ("covariates", 1, 0)])
def test_a_group_without_wear_has_only_an_upper_bound(option, worn, unworn):
    rows = [(*row, worn) for row in seen(changes(30))]
    rows += [(f"c{asset}", time / 100, 0, unworn) for asset in range(40) for time in range(11)]
    fit = me.fit_wear(me.read_log(saved(rows, (*HEADER, "coat")), **{option: "coat"}), jumps=False)
    alone = me.fit_wear(saved(seen(changes(30))), jumps=False)
    assert fit.generator == pytest.approx(alone.generator, rel=1e-3)
    assert f"the group coat = {unworn} showed no wear in its 400 intervals" in " ".join(fit.notes)
    rate_at_bound = fit.for_group(f"coat = {unworn}").generator[0, 1]
    assert np.exp(-rate_at_bound * 40 * 0.1) == pytest.approx(0.05)


def test_a_year_of_building_with_two_digits_lies_before_the_inspection():
    rows = [("A", "2020-06-01", 1, "01/06/55"), ("B", "2020-06-01", 0, "01/06/15")]
    ages = [age for _, _, age in pairs(saved(rows, (*HEADER, "built")), built="built", day_first=True)]
    assert np.array(ages) / 365.25 == pytest.approx([5, 65], abs=0.01)


def test_a_new_date_of_installation_starts_a_new_life():
    rows = [("A", 5, 1, 0), ("A", 9, 2, 0), ("A", 15, 0, 10), ("A", 19, 1, 10)]
    assert pairs(saved(rows, (*HEADER, "built")), built="built") == [(0, 0, 5), (0, 1, 4), (0, 1, 5), (1, 2, 4)]


def test_a_merged_cell_names_the_asset_of_all_its_rows():
    book = openpyxl.Workbook()
    for row in (HEADER, ("A", 0, 0), (None, 3, 1), ("B", 0, 0), (None, 5, 2)):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("A4:A5")
    book.save("log.xlsx")
    assert pairs("log.xlsx") == [(0, 1, 3), (0, 2, 5)]

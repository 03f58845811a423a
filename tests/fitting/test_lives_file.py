"""Files of lifetimes as people keep them. Each must give the same lives as the plain file, or a clear refusal."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import maint_envs as me

_GENERATOR = np.random.default_rng(0)
_LIVES = np.ceil(1400 * _GENERATOR.weibull(2.3, 40)).astype(int)
_ENDS = _GENERATOR.integers(300, 2400, 40)
AGES = np.minimum(_LIVES, _ENDS).tolist()
FAILED = (_LIVES < _ENDS).tolist()
UNITS = list(zip(AGES, FAILED, strict=True))
RIGHT = me.fit_lifetime(AGES, FAILED).parameters
START = date(2015, 3, 14)


def saved(header, rows, separator=","):
    Path("lives.csv").write_text("".join(separator.join(map(str, row)) + "\n" for row in [header, *rows]), "utf-8")
    return "lives.csv"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def fit(cli):
    return lambda path, *options: cli(
        "fit", "lifetimes", path, "--distribution=weibull", "--quantile=0.1", "--json", *options
    )


@pytest.fixture
def refusal(cli):
    return lambda path, *options: cli("fit", "lifetimes", path, *options, code=1)


@pytest.mark.parametrize(
    ("title", "if_failed", "if_running"),
    [
        ("censored", "no", "yes"),
        ("Censored?", 0, 1),
        ("is_censored", "FALSE", "TRUE"),
        ("suspended", "", "x"),
        ("still running", "N", "Y"),
        ("in service", 0, 1),
        ("Failed?", "1.00", "0.00"),
        ("failure (1 = yes)", 1, 0),
        ("status", "F", "C"),
        ("category", "F", "S"),
        ("reason", "breakdown", "preventive"),
    ],
)
def test_a_flag_is_read_by_its_title_and_its_words(title, if_failed, if_running, fit):
    found = fit(
        saved(["Operating hours", title], [(age, if_failed if failed else if_running) for age, failed in UNITS])
    )
    assert found["parameters"] == pytest.approx(RIGHT)
    assert f"{str(if_failed)!r} ({sum(FAILED)}) as failed" in found["reading"][1]


@pytest.mark.parametrize(("title", "if_failed", "if_running"), [("cens", 1, 0), ("status", 2, 1), ("flag", 0, 1)])
def test_a_flag_that_can_be_read_both_ways_is_settled_by_an_option(title, if_failed, if_running, fit, refusal):
    path = saved(["time", title], [(age, if_failed if failed else if_running) for age, failed in UNITS])
    assert "--failure-value" in refusal(path)
    assert fit(path, "--failed", title, "--failure-value", if_failed)["parameters"] == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    ("title", "if_failed", "if_running"),
    [("comment", "seal leak", "still in service"), ("failure code", "E12", ""), ("note", "", "*")],
)
def test_a_column_that_hints_at_survivors_is_not_passed_over(title, if_failed, if_running, fit, refusal):
    path = saved(["time", title], [(age, if_failed if failed else if_running) for age, failed in UNITS])
    assert "--censored-value" in refusal(path)
    assert fit(path, "--failed", title, "--censored-value", if_running)["parameters"] == pytest.approx(RIGHT)
    assert fit(path, "--failed", "none")["failures"] == 40


@pytest.mark.parametrize("titles", [("failures", "right censored"), ("Time to failure", "Current age")])
def test_failures_and_survivors_may_each_have_a_column_of_ages(titles, fit):
    rows = [(age, "") if failed else ("", age) for age, failed in UNITS]
    assert fit(saved(titles, rows))["parameters"] == pytest.approx(RIGHT)


def test_a_reading_at_installation_is_not_passed_over(fit, refusal):
    rows = [(500 * k, 500 * k + age, int(failed)) for k, (age, failed) in enumerate(UNITS)]
    path = saved(["km at installation", "km at removal", "failed"], rows)
    assert "--built" in refusal(path)
    assert fit(path, "--built", "km at installation")["parameters"] == pytest.approx(RIGHT)


def test_the_reading_comes_first_and_has_the_counts(cli):
    printed = cli(
        "fit", "lifetimes", saved(["site", "age", "failed"], [("x", age, int(failed)) for age, failed in UNITS])
    )
    lines = printed.splitlines()
    assert lines[0] == "columns: 'age' as --time, 'failed' as --failed; not used: 'site'"
    assert lines[2].startswith(f"40 units, of which {sum(FAILED)} failed")
    assert str(max(AGES)) in lines[3]
    assert lines[4] == "left out: no row"


@pytest.mark.parametrize("label", ["Total", "Grand total:", "Average", "Summe", "Overall", ""])
def test_a_row_that_sums_up_the_others_is_no_life(label, fit):
    rows = [(f"P{number}", age) for number, age in enumerate(AGES)]
    found = fit(saved(["unit", "time"], [*rows, (label, sum(AGES))]))
    assert found["units"] == 40
    assert "left out row 42" in " ".join(found["notes"])
    assert fit("lives.csv", "--keep-summaries")["units"] == 41


def test_dots_that_may_group_thousands_are_settled_by_an_option(fit, refusal):
    path = saved(["time", "failed"], [(f"{age:,}".replace(",", "."), int(failed)) for age, failed in UNITS], "\t")
    assert "--decimal" in refusal(path)
    assert fit(path, "--decimal", ",")["parameters"] == pytest.approx(RIGHT)


@pytest.mark.parametrize("running", ["{}+", "{}*", ">{}", "{} h+"])
def test_a_mark_at_the_age_says_that_the_unit_still_runs(running, fit):
    rows = [[age if failed else running.format(age)] for age, failed in UNITS]
    assert fit(saved(["time"], rows))["parameters"] == pytest.approx(RIGHT)


def test_columns_may_be_aligned_by_spaces(fit):
    rows = [(f"{age:>6}", int(failed)) for age, failed in UNITS]
    assert fit(saved(["  time", "failed"], rows, "   "))["parameters"] == pytest.approx(RIGHT)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %y"])
def test_dates_of_installation_and_removal_give_ages_in_days(form, fit, refusal):
    today = START + timedelta(5000)
    rows = []
    for number, (age, failed) in enumerate(UNITS):
        installed = START + timedelta(7 * number) if failed else today - timedelta(age)
        rows.append((installed.strftime(form), (installed + timedelta(age)).strftime(form) if failed else ""))
    path = saved(["Installed", "Date of failure"], rows)
    assert "--as-of" in refusal(path)
    assert fit(path, "--as-of", today.strftime(form))["parameters"] == pytest.approx(RIGHT)


def test_calendar_years_are_not_taken_for_ages(fit, refusal):
    lives = [age // 100 + 1 for age in AGES]
    path = saved(["installed", "removed"], [(1980 + k % 9, 1980 + k % 9 + life) for k, life in enumerate(lives)])
    assert "calendar years" in refusal(path, "--time", "removed", "--entry", "installed")
    assert fit(path)["parameters"] == pytest.approx(me.fit_lifetime(lives).parameters)


def test_meter_readings_at_repeated_failures_give_their_differences(fit):
    lives = np.reshape(AGES, (10, 4))
    rows = [
        (f"P{asset}", reading, int(k < 3)) for asset in range(10) for k, reading in enumerate(lives[asset].cumsum())
    ]
    expected = me.fit_lifetime(AGES, np.tile([1, 1, 1, 0], 10)).parameters
    assert fit(saved(["asset", "time", "failed"], rows))["parameters"] == pytest.approx(expected)
    assert fit(saved(["asset", "time", "failed"], rows[::-1]))["parameters"] == pytest.approx(expected)


def test_rising_times_of_one_asset_that_may_be_lives_are_asked_about(fit, refusal):
    lives = np.reshape(AGES, (10, 4))
    path = saved(
        ["asset", "time"], [(f"P{asset}", reading) for asset in range(10) for reading in lives[asset].cumsum()]
    )
    assert "--repeats meter" in refusal(path)
    assert fit(path, "--repeats", "meter")["parameters"] == pytest.approx(me.fit_lifetime(AGES).parameters)
    assert fit(path, "--repeats", "lives")["parameters"]["scale"] > 2 * RIGHT["scale"]


@pytest.mark.parametrize(("factor", "verb"), [(0.75, "shorten"), (1.0, None), (1.3, "lengthen")])
def test_lives_that_change_from_repair_to_repair_get_a_warning(factor, verb, fit):
    generator = np.random.default_rng(1)
    lives = generator.lognormal(7, 0.7, (12, 1)) * generator.weibull(3, (12, 5)) * factor ** np.arange(5)
    rows = [(asset, round(reading)) for asset in range(12) for reading in lives[asset].cumsum()]
    trends = [note for note in fit(saved(["asset", "odometer"], rows))["notes"] if "no renewal" in note]
    assert [note.split()[3] for note in trends] == ([verb] if verb else [])


def test_tables_with_quantities_count_each_row_so_often(fit):
    expected = me.fit_lifetime([100, 200, 300, 200, 300], [1, 1, 1, 0, 0], counts=[2, 5, 4, 3, 9]).parameters
    rows = [(100, 2, "F"), (200, 5, "F"), (300, 4, "F"), (200, 3, "C"), (300, 9, "C")]
    assert fit(saved(["time", "quantity", "category"], rows))["parameters"] == pytest.approx(expected)
    rows = [(100, 2, ""), (200, 5, 3), (300, 4, 9)]
    assert fit(saved(["age", "failures", "suspensions"], rows))["parameters"] == pytest.approx(expected)


@pytest.mark.parametrize("open_end", ["inf", "NA", "", "Inf"])
def test_an_interval_without_an_upper_end_is_right_censored(open_end, fit):
    lower = [age // 200 * 200 if failed else age for age, failed in UNITS]
    rows = [(low, low + 200 if failed else open_end) for low, failed in zip(lower, FAILED, strict=True)]
    expected = me.fit_lifetime(lower, FAILED, upper=np.add(lower, 200)).parameters
    assert fit(saved(["lower", "upper"], rows))["parameters"] == pytest.approx(expected)


def test_a_status_that_is_the_same_on_all_rows_is_no_flag(fit):
    found = fit(saved(["time", "status"], [(age, "Closed") for age in AGES]))
    assert found["failures"] == 40
    assert "every row is taken as a failure" in found["notes"][0]


def test_ties_at_the_greatest_age_look_like_the_end_of_a_test(fit):
    ages = np.minimum(_LIVES, 1200)
    assert "--censored-at 1200" in " ".join(fit(saved(["time"], ages[:, None]))["notes"])
    assert fit("lives.csv", "--censored-at", 1200)["parameters"] == pytest.approx(
        me.fit_lifetime(ages, ages < 1200).parameters
    )


def test_rows_that_say_nothing_are_left_out_with_a_note(fit, refusal):
    path = saved(["time", "failed"], [(0, 0), ("", 1), *((age, int(failed)) for age, failed in UNITS)])
    assert "row 3, column 'time': the cell is not a number; --skip-unrated" in refusal(path)
    found = fit(path, "--skip-unrated")
    assert found["parameters"] == pytest.approx(RIGHT)
    assert [note.split(",")[0] for note in found["notes"]] == ["left out row 3", "left out row 2"]


def test_a_code_for_a_missing_age_is_not_fitted(refusal):
    assert "code for a missing age" in refusal(saved(["time"], [[age] for age in [*AGES, 99999]]))


def test_hidden_and_copied_sheets_are_passed_over(fit):
    rows = [("time", "failed"), *UNITS]
    book = workbook(Lives=rows, Backup=rows, Old=rows[:20])
    book["Old"].sheet_state = "hidden"
    book.save("lives.xlsx")
    found = fit("lives.xlsx")
    assert found["units"] == 40
    assert "Old" in found["notes"][0]
    assert "copy" in found["notes"][1]


def test_sheets_are_pooled_only_if_their_lives_are_alike(fit):
    header = [("time", "failed")]
    workbook(North=header + UNITS[:20], South=header + UNITS[20:]).save("sites.xlsx")
    assert fit("sites.xlsx")["parameters"] == pytest.approx(RIGHT)
    assert list(fit("sites.xlsx", "--group", "sheet")["groups"]) == ["North", "South"]

    workbook(Pumps=header + UNITS, Seals=header + [(age / 4, failed) for age, failed in UNITS]).save("kinds.xlsx")
    groups = fit("kinds.xlsx", "--set=pm_cost=1", "--set=cm_cost=9", "--resamples=0")["groups"]
    assert groups["Pumps"]["parameters"] == pytest.approx(RIGHT)
    assert groups["Seals"]["policy"]["age"] == pytest.approx(groups["Pumps"]["policy"]["age"] / 4, rel=1e-4)
    assert fit("kinds.xlsx", "--sheet", "pumps")["parameters"] == pytest.approx(RIGHT)


def test_cells_formatted_as_durations_are_hours(fit):
    workbook(Lives=[("time", "failed"), *((timedelta(hours=age), failed) for age, failed in UNITS)]).save("lives.xlsx")
    assert fit("lives.xlsx")["parameters"] == pytest.approx(RIGHT)


def test_a_merged_cell_holds_for_all_its_rows(fit):
    book = workbook(
        Lives=[("kind", "time", "failed"), *(("a" if k < 20 else "b", *unit) for k, unit in enumerate(UNITS))]
    )
    book["Lives"].merge_cells("A2:A21")
    book["Lives"].merge_cells("A22:A41")
    book.save("lives.xlsx")
    assert {name: group["units"] for name, group in fit("lives.xlsx", "--group", "kind")["groups"].items()} == {
        "a": 20,
        "b": 20,
    }


def test_a_group_without_failures_is_named_and_the_others_are_fitted(fit):
    rows = [("old", age, int(failed)) for age, failed in UNITS] + [("new", 50, 0), ("new", 70, 0)]
    found = fit(saved(["kind", "time", "failed"], rows), "--group", "kind")
    assert found["groups"]["old"]["parameters"] == pytest.approx(RIGHT)
    assert "new: no unit has failed" in found["notes"][0]

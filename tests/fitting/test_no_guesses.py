"""Where a guess about the records would change the advice, the fit stops and names the option that settles it."""

import io
import zipfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import maint_envs as me

QUICK = {"pm_cost": 1, "cm_cost": 10, "resamples": 0}
HOURS = [410, 520, 640, 730, 790, 900, 1060, 1190]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(header, rows):
    Path("in.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return "in.csv"


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def graded(ends, seed=0):
    """Rows of assets that are inspected from the time 0 until each of the ends, and renewed when they fail."""
    rng = np.random.default_rng(seed)
    rows = []
    for asset, end in enumerate(ends):
        grade = 0
        for time in range(end + 1):
            rows.append([f"P{asset}", time, grade, "replaced" * (grade == 2)])
            grade = grade % 2 + (rng.random() < 0.1)
    return rows


def test_a_formula_without_a_value_is_no_blank():
    rows = [["installed", "removed"], *([date(2019, 1, 1), date(2019, 1, 1) + timedelta(age)] for age in HOURS)]
    rows[3][1] = "=A4+640"
    workbook(rows).save("in.xlsx")
    with pytest.raises(ValueError, match="row 4, column 'removed': the cell has a formula without a stored value"):
        me.read_lifetimes("in.xlsx", as_of="2024-06-30")


def test_a_strict_workbook_is_named_as_one():
    workbook([["hours"], *zip(HOURS)]).save(usual := io.BytesIO())
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile("in.xlsx", "w") as strict:
        for name in source.namelist():
            usual_name = b"schemas.openxmlformats.org/spreadsheetml/2006"
            strict.writestr(name, source.read(name).replace(usual_name, b"purl.oclc.org/ooxml/spreadsheetml"))
    with pytest.raises(ValueError, match="Strict Open XML"):
        me.read_lifetimes("in.xlsx")


def test_time_spans_keep_their_units():
    in_hours = me.fit_lifetime(HOURS).parameters["scale"]
    assert me.fit_lifetime(np.array(HOURS, "timedelta64[h]")).parameters["scale"] == pytest.approx(in_hours)
    assert me.fit_lifetime(pd.to_timedelta(HOURS, "h")).parameters["scale"] == pytest.approx(in_hours / 24)
    with pytest.raises(ValueError, match="times holds time spans"):
        me.fit_lifetime(pd.to_timedelta(HOURS, "h"), entry=[1] * 8)
    with pytest.raises(ValueError, match="column 'age': it holds time spans"):
        me.advise("AgeReplacement", {"age": pd.to_timedelta(HOURS, "h")})


def test_repeated_names_in_an_unused_column_stop_the_fit():
    rows = [(f"E{e}", 200 * k + 7 * e, "running" if k == 3 else "failed") for e in range(12) for k in (1, 2, 3)]
    path = saved("engine,days,status", rows)
    with pytest.raises(ValueError, match="--asset 'engine'"):
        me.read_lifetimes(path)
    assert me.read_lifetimes(path, asset="engine").lives.lower[:3].tolist() == [200, 200, 200]
    assert me.read_lifetimes(path, asset="none").lives.lower[:3].tolist() == [200, 400, 600]


def test_unused_dates_stop_the_fit():
    rows = [(*row, f"2001-0{1 + int(row[0][1:]) % 9}-01") for row in graded([9] * 12)]
    path = saved("asset,time,condition,action,commissioned", rows)
    with pytest.raises(ValueError, match=r"--built.*--ignore 'commissioned'"):
        me.read_log(path)
    assert me.read_log(path, ignore="commissioned").rows == len(rows)


def test_parts_of_one_asset_are_not_averaged():
    rows = [("P1", year, end, 12 - year * rate) for year in range(5) for end, rate in (("inlet", 0.1), ("bend", 0.5))]
    with pytest.raises(ValueError, match="--asset 'spot'"):
        me.read_measurements(saved("asset,time,spot,measurement", rows))


@pytest.mark.parametrize(("word", "is_renewal"), [("swapped out", False), ("serviced", True)])
def test_a_word_that_the_log_contradicts_stops_the_fit(word, is_renewal):
    rows = [(asset, time, 1 - (is_renewal and time), word * (not time)) for asset in range(8) for time in (0, 1)]
    with pytest.raises(ValueError, match=f"{word}.*--renewal"):
        me.read_log(saved("asset,time,condition,action", rows), order=[0, 1, 2])


def test_counts_are_units_on_the_work_list(cli):
    rows = [*((age, "failed", 3) for age in HOURS), (50, "running", 40), (1100, "running", 7)]
    path = saved("hours,status,count", rows)
    report = me.lifetime_report(path, **QUICK)
    assert (report.work_list["count"].tolist(), report.cost_today) == ([40, 7], 7)
    assert "Work is due today on 7 of 47 assets" in cli("fit", "lifetimes", path, "--set=pm_cost=1", "--set=cm_cost=10")


def test_a_scrapped_asset_is_not_on_the_work_list():
    rows = graded([20] * 30)
    rows[-1][3] = "scrapped"
    work = me.inspection_report(saved("asset,time,condition,action", rows), period=1, **QUICK).work_list
    assert work["asset"].tolist() == [f"P{asset}" for asset in range(29)]


def test_times_that_may_be_ages_or_a_calendar_give_no_work_list():
    path = saved("asset,time,condition,action", graded(range(10, 60)))
    report = me.inspection_report(path, period=1, **QUICK)
    assert report.work_list is None
    assert "--ages" in report.no_work_list
    assert "inspect" not in me.inspection_report(path, period=1, ages=True, **QUICK).work_list["action"].tolist()
    assert me.inspection_report(path, period=1, as_of="59", **QUICK).work_list["action"][0] != "run"


def test_a_replacement_in_a_fit_takes_no_time():
    fit = me.fit_wear(saved("asset,time,condition,action", graded([20] * 30)))
    repairs = [{"name": "new", "cost": 6, "allowed_in": [2]}]
    model = fit.model("MachineReplacement", period=1, running_cost=[0, 0], repairs=repairs)
    mean_life = np.linalg.inv(np.eye(2) - fit.wear(1)[:, :2])[0].sum()
    assert me.solve(model).cost == pytest.approx(6 / mean_life)


def test_one_measurement_at_a_known_age_is_enough():
    rng = np.random.default_rng(0)
    ages = rng.integers(2, 16, 80)
    losses = rng.gamma(3 * ages, 0.05)
    path = saved("asset,time,measurement", zip(range(80), ages, 12 - losses, strict=True))
    fit = me.fit_gamma_process(path, 9, ages=True, new=12)
    assert fit.shape * fit.scale == pytest.approx(losses.sum() / ages.sum())


def test_repairs_that_are_said_to_be_minimal_are_so_before_any_second_failure():
    path = saved("asset,hours", enumerate(HOURS))
    report = me.lifetime_report(path, repeats="minimal", **QUICK)
    shape, scale = report.fit.parameters.values()
    assert report.advice.age == pytest.approx(scale * (10 * (shape - 1)) ** (-1 / shape), rel=1e-4)


def test_the_page_has_plain_numbers_and_the_costs_that_were_entered(cli):
    rows = [*((40 * age, "failed") for age in HOURS), (45_000, "running")]
    costs = "--set=pm_cost=12000", "--set=cm_cost=250000"
    cli("fit", "lifetimes", saved("miles,status", rows), *costs, "--resamples=20", "--out=page.html")
    lines = [line for line in Path("page.html").read_text("utf-8").splitlines() if "base64" not in line]
    page = "\n".join(lines)
    assert "12,000 for a planned replacement; 250,000 for a failure" in page
    assert "The work that is due costs 12,000 in all" in page
    assert "e+0" not in page


def test_a_long_column_reads_as_a_short_one_does():
    times = np.random.default_rng(0).uniform(1, 1000, 120_000).round(6)
    assert me.read_lifetimes(saved("hours", zip(times))).lives.lower.tolist() == times.tolist()
    with pytest.raises(ValueError, match=r"row 120002, column 'hours': '1\.2\.3' is not a number"):
        me.read_lifetimes(saved("hours", zip([*times, "1.2.3"])))

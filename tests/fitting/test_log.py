"""Files as people save them give the same result as clean ones."""

from datetime import datetime, timedelta

import openpyxl
import pytest

import maint_envs as me

GRADES = ["bon", "usé", "cassé"]
ROWS = [
    ("A", 0, 0, ""),
    ("A", 13, 1, ""),
    ("A", 40, 2, "replaced"),
    ("A", 50, 1, ""),
    ("B", 3, 0, ""),
    ("B", 33, 0, ""),
]
PAIRS = [(0, 1, 13), (1, 2, 27), (0, 1, 10), (0, 0, 30)]
HEADER = ["asset", "time", "condition", "action"]


def moment(day):
    return datetime(2023, 1, 2) + timedelta(day)


def text(separator=",", time=str, header=HEADER, rows=ROWS, end="\n"):
    lines = [header, *([asset, time(day), GRADES[grade], action] for asset, day, grade, action in rows)]
    return end.join(map(separator.join, lines)) + end


def pairs(path, **options):
    log = me.read_log(path, **{"order": GRADES} | options)
    return list(zip(log.before, log.after, log.interval, strict=True))


SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", '"%B %d, %Y"', "%Y%m%d", "%Y-%m-%dT08:30:00Z"]
SAVED = {
    **{code: text().encode(code) for code in ("utf-8", "utf-8-sig")},
    "semicolons and decimal commas": text(";", lambda day: f"{day},5", end="\r\n").encode(),
    "split accents": text().replace("é", "e\u0301").encode(),
    "odd spaces": text().replace("A,", "A 1,").replace("A 1", "A\u00a0 1", 1).encode(),
    "tabs": text("\t").encode(),
    "headers": text(header=[" Asset ", "TIME", "Condition ", "ACTION"]).encode(),
    "title and empty rows": ("Pumps, north site\n\n" + text(end="\n,,,\n\n")).encode(),
    "unsorted": text(rows=ROWS[::-1]).encode(),
    **{form: text(time=lambda day, form=form: moment(day).strftime(form)).encode() for form in SPELLINGS},
}


@pytest.mark.parametrize("way", SAVED)
def test_any_way_of_saving_gives_the_same_pairs(way, tmp_path):
    (tmp_path / "log.csv").write_bytes(SAVED[way])
    assert pairs(tmp_path / "log.csv") == [pytest.approx(pair) for pair in PAIRS]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252", "cp850"])
def test_another_encoding_must_be_named(encoding, tmp_path):
    (tmp_path / "log.csv").write_text(text(), encoding)
    with pytest.raises(ValueError, match=r"not UTF-8 text.*--encoding"):
        pairs(tmp_path / "log.csv")
    assert pairs(tmp_path / "log.csv", encoding=encoding) == [pytest.approx(pair) for pair in PAIRS]


def test_a_workbook_gives_the_same_pairs(tmp_path):
    records = [[asset, moment(day), GRADES[grade], action] for asset, day, grade, action in ROWS]
    book = openpyxl.Workbook()
    for row in [["Pumps"], [], HEADER, *records]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert pairs(tmp_path / "log.xlsx") == PAIRS


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("A,01/02/2023,0\nA,03/04/2023,1", "row 2, column 'time'.*ambiguous.*--day-first"),
        ("A,13/02/2023,0\nA,03/14/2023,1", "row 3.*month first.*compare row 2"),
        ("A,1,0\nA,1,1", "row 2, column 'condition'.*contradicts row 3"),
        ("A,1,1\nA,2,0", "row 3.*better than in row 2.*--improvements-as-renewals"),
        ("A,1,0\nA,soon,1", "row 3, column 'time': 'soon'"),
        ("A,1,0\nA,2,", "row 3, column 'condition'.*empty"),
        ("A,1,0\n,2,1", "row 3, column 'asset'.*empty"),
        ("A,1,0\nA,2,5,1", "row 3 has 4 cells"),
        ("A,1,good\nA,2,poor", "row 2.*--order"),
        ("A,1,0\nA,2,999", "row 3.*the limit"),
        ("", "no records"),
    ],
)
def test_faults_name_the_row_and_the_way_out(rows, fault, tmp_path):
    (tmp_path / "log.csv").write_text(f"asset,time,condition\n{rows}\n")
    with pytest.raises(ValueError, match=f"log.csv.*{fault}"):
        me.read_log(tmp_path / "log.csv")


def test_the_options_that_errors_name_settle_the_reading(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Bridge,Date,Rating\nA,01/02/2023,7\nA,01/03/2023,8\nA,01/03/2023,8\nB,01/03/2023,9\n")
    with pytest.raises(ValueError, match="name the column with --asset"):
        me.read_log(path)
    options = {"asset": "bridge", "time": "date", "condition": "rating", "improvements_as_renewals": True}
    assert pairs(path, order=[9, 8, 7], day_first=True, **options) == [(0, 1, 28)]
    assert pairs(path, order=[9, 8, 7], day_first=False, **options) == [(0, 1, 1)]
    notes = me.read_log(path, order=[9, 8, 7], day_first=True, **options).notes
    assert {"row 3", "row 4", "row 5"} <= {note.split(":")[0] for note in notes}


def test_assets_that_are_spelt_nearly_alike_are_pointed_out(tmp_path):
    (tmp_path / "log.csv").write_text("asset,time,condition\nP-1,0,0\nP-1,1,0\np 1,2,1\np 1,3,1\n")
    assert "'P-1' and 'p 1' count as two assets" in me.read_log(tmp_path / "log.csv").notes[0]


@pytest.mark.parametrize("times", [("1.000.000", "1.000.250"), ("1,000,000", "1,000,250")])
def test_a_mark_that_occurs_twice_in_a_number_groups_its_thousands(times, tmp_path):
    (tmp_path / "log.csv").write_text(f"asset;time;condition\nA;{times[0]};bon\nA;{times[1]};usé\n", "utf-8")
    assert pairs(tmp_path / "log.csv") == [(0, 1, 250)]


def test_apostrophes_in_names_are_no_quotes(tmp_path):
    lines = ["asset,time,condition", "'t Hof,0,bon", "'t Hof,5,usé", "'B',0,bon", "'B',2,bon"]
    (tmp_path / "log.csv").write_text("\n".join(lines), "utf-8")
    assert sorted(pairs(tmp_path / "log.csv")) == [(0, 0, 2), (0, 1, 5)]

"""The sources' printed tables. A row may differ only where it has a remark that says why."""

import noori
import pytest
import samaltani
import yeh_lam

TABLES = [*samaltani.EXAMPLES, *noori.TABLES]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_each_printed_value_agrees_or_has_a_remark(table):
    rows = list(table())
    assert rows
    assert [row for row in rows if not row.agrees and not row.remark] == []


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
def test_all_printed_values_of_yeh_and_lam_agree(number):
    assert [row.agrees for row in yeh_lam.example(number)] == [True] * 7


def differing_limits(example):
    rows = [row for row in example() if "limits" in row.label]
    return sum((row.printed != row.computed).sum() for row in rows)


def test_the_known_misprints_are_the_only_differences():
    assert differing_limits(samaltani.example_3_1) == 13
    assert differing_limits(samaltani.example_3_3) == 3
    corrected = [row for row in samaltani.example_4_3() if row.remark]
    assert len(corrected) == 8
    for row in corrected:
        assert row.computed == pytest.approx(float(row.remark.split()[-1]), abs=1e-4)

"""The sources' printed tables. A row may differ only where it has a remark that says why."""

import noori
import pytest
import samaltani
import yeh_lam

TABLES = [*samaltani.EXAMPLES, *noori.TABLES]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_printed_values(table):
    rows = list(table())
    assert rows
    assert [row for row in rows if not row.agrees and not row.remark] == []


@pytest.mark.parametrize("number", [1, 2])
def test_printed_values_of_yeh_and_lam(number):
    assert [row.agrees for row in yeh_lam.example(number)] == [True] * 7


def test_the_known_misprints_are_the_only_differences():
    def differing_cells(example):
        return sum(
            int((row.printed != row.computed).sum()) for row in example() if "limits" in row.label and not row.agrees
        )

    assert differing_cells(samaltani.example_3_1) == 13
    assert differing_cells(samaltani.example_3_3) == 3
    corrected = [row for row in samaltani.example_4_3() if row.remark]
    assert len(corrected) == 8
    for row in corrected:
        assert row.computed == pytest.approx(float(row.remark.split()[-1]), abs=1e-4)

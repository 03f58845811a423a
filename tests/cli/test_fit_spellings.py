from pathlib import Path

import pytest

LIVES = "time,failed\n" + "".join(f"{100 + 17 * unit},{int(unit % 4 > 0)}\n" for unit in range(20))
LOG = "asset,time,condition\n" + "".join(f"{unit},0,0\n{unit},30,{int(unit < 10)}\n" for unit in range(50))


@pytest.mark.parametrize(
    "arguments",
    [
        ["lives.csv", "--lifetimes"],
        ["--lifetimes", "lives.csv"],
        ["--failed", "failed", "lives.csv"],
        ["lives.csv", "--distribution=best"],
        ["lives.csv", "--lifetimes", "--ages", "--no-jumps", "--condition", "grade"],
        ["lifetimes", "--lifetimes"],  # a file of that name
    ],
)
def test_fit_with_an_option_of_lifetimes_is_fit_lifetimes(arguments, cli):
    Path("lives.csv").write_text(LIVES)
    Path("lifetimes").write_text(LIVES)
    expected = cli("fit", "lifetimes", "lives.csv", "--json")
    assert expected["failures"] == 15
    assert cli("fit", *arguments, "--json") == expected


def test_fit_without_one_is_fit_inspections(cli):
    Path("log.csv").write_text(LOG)
    expected = cli("fit", "inspections", "log.csv", "--period", 30, "--json")
    assert expected["wear"][0] == pytest.approx([0.8, 0.2])
    assert cli("fit", "--period", 30, "log.csv", "--json") == expected


def test_an_option_of_logs_is_refused_for_lifetimes(cli):
    Path("lives.csv").write_text(LIVES)
    assert "--order is for inspection logs" in cli("fit", "lives.csv", "--lifetimes", "--order", "a,b", code=1)

"""`closebell export`, from files and from a state folder."""

import csv
from pathlib import Path

import pytest
from click.testing import CliRunner

from closebell.cli.main import main
from tests.desk import sessions

DEFINITIONS = """
[[index]]
id = "X"
name = "=Two, stocks"
family = "equity"
universe = "U"
weighting = "market-cap"
total_return_id = "TR"

[[index]]
id = "LATE"
family = "vol-blend"
stock = "X"
bond = "B"
"""
# X holds 100 A and 300 B with a divisor of 20. From 15 March it will hold 100 A and 50 C.
UNIVERSE = """date,universe,symbol,market_cap
2024-03-07,U,A,8000
2024-03-07,U,B,12000
2024-03-08,U,A,8000
2024-03-08,U,C,2000
"""
ACTIONS = """date,symbol,action,ratio,amount,other
2024-03-12,B,dividend,,1,
2024-03-13,A,split,2,,
2024-03-13,B,special_dividend,,10,
2024-03-16,C,rename,,,D
2024-03-19,D,dividend,,0.5,
2024-03-19,OUTSIDER,split,2,,
2024-05-01,A,dividend,,1,
"""


def closebell(*arguments, exits=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == exits, result.output
    return result.output


def rows(date, name, *columns, index="X"):
    def value(text):
        try:
            return pytest.approx(float(text), rel=1e-13)
        except ValueError:
            return text

    with Path("out/export", date, name).open(newline="") as file:
        return [
            [value(row[each]) for each in columns] for row in csv.DictReader(file) if row["index"] == index
        ]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    dates = sessions("2024-03-07", 7)
    closes = {"A": [80, 80, 80, 80.001, 40, 40, 40], "B": [40, 40, 40, 40, 30, 30, None], "C": [40] * 7}
    lines = (f"{d},{s},{c}\n" for s, path in closes.items() for d, c in zip(dates, path, strict=True) if c)
    Path("data/prices.csv").write_text(f"date,symbol,close\n{''.join(lines)}")
    Path("data/universe.csv").write_text(UNIVERSE)
    Path("data/actions.csv").write_text(ACTIONS)
    Path("defs.toml").write_text(DEFINITIONS)
    closebell("run", "defs.toml", "--data", "data", "--state", "state")


def test_the_files_of_a_pro_forma_date():
    date = "2024-03-12"
    assert "There is no level of LATE" in closebell("export", "--state", "state", "--on", date)
    figures = ("name", "level", "previous_level", "market_value", "dividends", "divisor", "next_divisor")
    opens = 20 * 17000.1 / 20000.1
    assert rows(date, "levels.csv", *figures) == [["'=Two, stocks", 1000.005, 1000, 20000.1, 0, 20, opens]]
    assert rows(date, "levels.csv", *figures[1:], index="TR") == [
        [1015.005, 1000, 20000.1, 300, 20, 17000.1 / 1015.005]
    ]
    assert rows(date, "closing.csv", "symbol", "price", "shares", "weight") == [
        ["A", 80.001, 100, 8000.1 / 20000.1],
        ["B", 40, 300, 12000 / 20000.1],
    ]
    assert rows(date, "opening.csv", "valid_for", "symbol", "price", "shares") == [
        ["2024-03-13", "A", 40.0005, 200],
        ["2024-03-13", "B", 30, 300],
    ]
    assert rows(date, "pro_forma.csv", "reference", "effective", "symbol", "shares") == [
        ["2024-03-08", "2024-03-15", "A", 100],
        ["2024-03-08", "2024-03-15", "C", 50],
    ]
    assert rows(date, "actions.csv", "action_date", "symbol", "action") == [
        ["2024-03-13", "A", "split"],
        ["2024-03-13", "B", "special_dividend"],
        ["2024-03-18", "C", "rename"],
        ["2024-03-19", "D", "dividend"],
    ]


def test_the_latest_close_is_an_effective_date_so_closing_and_opening_differ():
    closebell("export", "X", "--state", "state")
    date = "2024-03-15"
    assert rows(date, "closing.csv", "symbol", "shares", "price_date") == [
        ["A", 200, date],
        ["B", 300, "2024-03-14"],
    ]
    assert rows(date, "opening.csv", "symbol", "shares", "weight") == [["A", 200, 0.8], ["D", 50, 0.2]]
    assert rows(date, "levels.csv", "status", "rounded") == [["stale", 1000]]
    assert rows(date, "pro_forma.csv", "symbol") == rows(date, "levels.csv", "level", index="TR") == []


def test_a_selection_is_not_given_away_before_its_pro_forma_date():
    closebell("export", "--state", "state", "--on", "2024-03-11")
    assert rows("2024-03-11", "pro_forma.csv", "symbol") == []
    assert rows("2024-03-11", "actions.csv", "symbol") == [["B"], ["A"], ["B"]]


def test_the_base_date_closes_with_its_first_holdings():
    closebell("export", "--state", "state", "--on", "2024-03-07")
    assert rows("2024-03-07", "closing.csv", "symbol", "shares") == [["A", 100], ["B", 300]]
    assert rows("2024-03-07", "levels.csv", "previous_level", "divisor") == [["", 20]]


def test_files_give_the_same_bytes_as_the_state():
    closebell("export", "--state", "state", "--on", "2024-03-13", "--out", "one")
    closebell("export", "--defs", "defs.toml", "--data", "data", "--on", "2024-03-13", "--out", "two")
    one, two = ({p.name: p.read_bytes() for p in Path(out, "2024-03-13").iterdir()} for out in ("one", "two"))
    assert one == two
    assert len(one) == 9


def test_a_restated_close_is_exported_at_its_latest_revision():
    Path("fix").mkdir()
    Path("fix/prices.csv").write_text("date,symbol,close\n2024-03-11,A,82\n")
    closebell("run", "defs.toml", "--data", "fix", "--state", "state")
    closebell("export", "--state", "state", "--on", "2024-03-11")
    assert rows("2024-03-11", "levels.csv", "level", "revision", "market_value") == [[1010, 1, 20200]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["XX", "--state", "state"], "Did you mean 'X'?"),
        (["--state", "state", "--on", "2024-03-09"], "The latest close is 2024-03-15"),
        (["X", "LATE", "--state", "state"], "no level of LATE on 2024-03-15"),
        (["LATE", "--state", "state"], "nothing to export"),
        (["--state", "out"], "holds no state"),
        (["--defs", "defs.toml"], "go together"),
        (["--state", "state", "--out", "defs.toml"], "cannot be written"),
    ],
)
def test_a_bad_request_says_what_is_wrong_and_writes_nothing(arguments, words):
    assert words in closebell("export", *arguments, exits=2)
    assert not Path("out/export").exists()

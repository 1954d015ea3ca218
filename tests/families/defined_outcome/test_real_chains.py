"""A month of real SPY chains, against an independent implementation of the same readings."""

import csv

import pytest

import closebell


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def result(shared):
    return closebell.run(shared / "expected/spy-options.toml", shared / "data/spy-options")


def test_the_levels_match(shared, result):
    expected = {
        (row["index"], row["date"]): float(row["level"])
        for row in rows(shared / "expected/levels.csv")
        if row["index"] in ("EXPROT", "EXHEDG", "EXENHA")
    }
    assert len(expected) == 69
    ours = {(row["index"], str(row["date"])): row["level"] for row in result.levels}
    assert ours == pytest.approx(expected, rel=1e-9)
    assert {str(row["date"]) for row in result.levels if row["status"] == "stale"} == {
        "2026-07-23",
        "2026-08-07",
    }


def test_no_day_is_doubted(result):
    assert [event for event in result.events if event["type"] == "doubt"] == []


def test_the_legs_match_exactly(shared, result):
    expected = [
        (row["index"], row["date"], row["expiry"], row["right"], float(row["strike"]), float(row["quantity"]))
        for row in rows(shared / "expected/option-legs.csv")
    ]
    ours = [
        (roll["index"], str(roll["date"]), str(roll["expiry"]), leg["right"], leg["strike"], leg["quantity"])
        for roll in result.events
        if roll["type"] == "roll"
        for leg in roll["legs"]
    ]
    assert len(expected) == 40
    assert sorted(ours) == sorted(expected)

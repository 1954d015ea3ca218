"""Thirty years of real closes, against an independent implementation and S&P's published levels."""

import csv
import datetime as dt
from itertools import groupby

import pytest

import closebell


def rows(path):
    with path.open() as file:
        return [row | {"date": dt.date.fromisoformat(row["date"])} for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def result(shared):
    return closebell.run(shared / "expected/multi-asset.toml", shared / "data/multi-asset")


@pytest.mark.parametrize("index", ["BLEND", "BALANCED", "PRISM", "SPXAV10P"])
def test_levels_match_an_independent_implementation(shared, result, index):
    expected = {
        row["date"]: float(row["level"])
        for row in rows(shared / "expected/levels.csv")
        if row["index"] == index
    }
    ours = result.series(index)
    assert min(ours) == min(expected)
    assert {date: ours[date] for date in expected} == pytest.approx(expected, rel=1e-9, abs=0)


def test_prism_weights_and_multipliers_match_an_independent_implementation(shared, result):
    rebalances = {
        event["date"]: event
        for event in result.events
        if (event["index"], event["type"]) == ("PRISM", "rebalance")
    }
    expected = rows(shared / "expected/prism-weights.csv")
    assert min(rebalances) == expected[0]["date"]
    events = [rebalances[row["date"]] for row in expected]
    for column, symbol in (("equity", "SP500TR"), ("bond", "UST10F"), ("commodity", "GSCI")):
        ours = [event["weights"][symbol] for event in events]
        assert ours == pytest.approx([float(row[column]) for row in expected], rel=1e-9, abs=0)
    for column in ("equity_multiplier", "bond_multiplier"):
        assert [event["signals"][column] for event in events] == [float(row[column]) for row in expected]


def test_risk_control_stays_within_a_basis_point_of_the_published_levels(shared, result):
    ours = result.series("SPXAV10P")
    published = [row for row in rows(shared / "data/published/SPXAV10P.csv") if row["date"] <= max(ours)]
    stretches = [list(same) for _, same in groupby(published, key=lambda row: row["date"].year < 2015)]
    assert [len(stretch) > 150 for stretch in stretches] == [True, True]
    for stretch in stretches:
        scale = float(stretch[0]["level"]) / ours[stretch[0]["date"]]
        assert max(abs(ours[row["date"]] * scale / float(row["level"]) - 1) for row in stretch) < 1e-4

"""How many planted errors the checks catch in real closes, and how often they doubt clean ones.

docs/concepts/doubts.md gives the figures that these print with `pytest -s`.
"""

import csv
import gzip
import random

import pytest

import closebell

SIZES = (1.2, 0.8, 1.25, 0.75, 1.5, 0.5, 2, 10, 0.1, 100)
# Days from one planted error to the next.
APART = 3


def table(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


def doubted_days(result):
    return len({doubt["date"] for doubt in result.doubts}), len({level["date"] for level in result.levels})


def test_the_clean_dow_is_seldom_doubted(shared):
    doubted, days = doubted_days(closebell.run(shared / "expected/dow.toml", shared / "data/dow"))
    print(f"Dow: {doubted} of {days} days doubted")
    assert days == 695
    assert doubted <= 6


@pytest.mark.parametrize("sizes", [SIZES[:2], SIZES], ids=["20%", "20% and more"])
def test_errors_planted_in_the_dow_are_doubted_on_their_own_day_and_not_the_next(shared, sizes):
    folder, draw = shared / "data/dow", random.Random(1)
    prices, members = table(folder / "prices.csv.gz"), table(folder / "universe.csv")
    rows = {(row["date"], row["symbol"]): row for row in prices}
    dates = sorted({row["date"] for row in prices})
    planted = set()
    for date in dates[1::APART]:
        listed_on = max(row["date"] for row in members if row["date"] < date)
        symbol = draw.choice([row["symbol"] for row in members if row["date"] == listed_on])
        rows[date, symbol]["close"] = float(rows[date, symbol]["close"]) * draw.choice(sizes)
        planted.add((date, symbol))
    data = {"prices": prices, "universe": members, "actions": table(folder / "actions.csv")}
    doubts = closebell.run(shared / "expected/dow.toml", data).doubts
    raised = {(str(doubt["date"]), doubt["symbol"]) for doubt in doubts}
    print(
        f"Dow: {len(raised & planted)} of {len(planted)} errors doubted, and {len(raised - planted)} other closes"
    )
    assert len(raised & planted) >= 0.95 * len(planted)
    assert len(raised - planted) <= 6


def test_each_shared_case_is_doubted_or_halts(shared):
    def is_silent(folder):
        result = closebell.run(folder / "index.toml", folder, check=False)
        return not result.doubts and all(status["state"] != "halted" for status in result.status)

    folders = sorted((shared / "cases/doubts").iterdir())
    assert folders
    assert [folder.name for folder in folders if is_silent(folder)] == []

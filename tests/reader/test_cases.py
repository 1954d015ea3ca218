"""The reported downloads themselves, each held to the level that its report gives."""

import csv
import re
import shlex

import pytest

from tests.reader.test_check import closebell

# By case: the advice that its refusal must give, if it is refused, and a date's level.
LEVELS = {
    "banque-de-france-name": ("", "03-07", 999.9),
    "bhavcopy-series": ("", "03-05", 1050),
    "bloomberg-bdh-wizard": ("", "03-11", 1029.412),
    "bse-bhavcopy": ("", "03-04", 1000),
    "chain-dated-saturday": ("", "03-08", 95.193),
    "chain-korean-title": ("", "03-08", 95.193),
    "ecb-api-csv": ("", "03-07", 999.9),
    "french-daily-rf": ("--unit RF=daily", "03-07", 1000 - 10 * 0.021 * 252 / 360),
    "header-one-short": ("", "03-07", 1009.804),
    "ishares-as-universe": ("", "03-05", 1100),
    "ishares-cash-line": ("", "03-05", 1100),
    "json-polygon": ("", "03-07", 1020),
    "nyfed-averages": ("--column 'value=30-Day Average SOFR'", "03-13", 999.9),
    "polygon-splits": ("", "03-06", 1000),
    "spdr-holdings-date": ("", "03-05", 1100),
    "stooq-polish": ("", "03-07", 1009.804),
    "utc-stamped-closes": ("--timezone Europe/Paris", "03-07", 1020),
    "yahoo-irx-as-rate": ("--rates IRX", "03-07", 999.9),
    "yfinance-adjusted-plus-dividends": ("", "03-07", 1000),
    "yfinance-zero-splits": ("", "03-07", 1000),
}


@pytest.mark.parametrize("name", LEVELS)
def test_a_level(shared, monkeypatch, tmp_path, name):
    monkeypatch.chdir(folder := shared / "cases" / "files" / name)
    advice, day, expected = LEVELS[name]
    command = shlex.split(re.search("`closebell (.*?)`", (folder / "README.md").read_text())[1])
    if advice:
        assert advice in closebell(*command, "--out", str(tmp_path), exits=2)
    closebell(*command, *shlex.split(advice), "--out", str(tmp_path))
    with (tmp_path / "levels.csv").open() as file:
        levels = [float(row["level"]) for row in csv.DictReader(file) if row["date"] == f"2024-{day}"]
    assert levels[0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("file", "row"),
    [
        ("chain-two-roots/options.csv", "options XYZ, XYZ1 2024-03-07"),
        ("json-cboe/XYZ.json", "options XYZ 2024-03-07"),
        ("datastream-header/ds.csv", "prices BBB(RI) 2024-03-04 2024-03-15"),
    ],
)
def test_a_series(shared, file, row):
    assert row in closebell("check", "--data", str(shared / "cases" / "files" / file))

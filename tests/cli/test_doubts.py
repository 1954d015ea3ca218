"""Doubts in what `run` prints and writes, in the Python result, and in `explain`."""

from pathlib import Path

import closebell
from tests.checks.markets import DAYS, tracker


def test_a_doubt_is_printed_written_and_explained_until_its_input_is_corrected(folder):
    folder.define(tracker("X", "A"), tracker("=Y", "A"))
    folder.closes([100, 101, 141, 102])
    said = folder.run("--state", "state").stderr
    assert f"Doubt: =Y and X, {DAYS[2]}: A closed at 141 after 101" in said
    rows = folder.table("doubts.csv")
    assert [list(row) for row in rows] == [["index", "date", "symbol", "check", "message"]] * 2
    assert [list(row.values())[:4] for row in rows] == [
        [index, str(DAYS[2]), "A", "price_move"] for index in ("'=Y", "X")
    ]
    assert rows[1]["message"] in folder.closebell("explain", "X", DAYS[2], "--state", "state").stdout
    assert "Doubt" not in folder.closebell("explain", "X", DAYS[3], "--state", "state").stdout
    assert closebell.run("defs.toml", "data").doubts[1] == rows[1] | {"date": DAYS[2]}

    # The file covers the whole history, as levels.csv does, and has each day's latest doubts only.
    folder.closes([100, 101, 141, 102, 103])
    assert "Doubt:" not in folder.run("--state", "state").stderr
    assert folder.table("doubts.csv") == rows
    folder.closes([100, 101, 151, 102, 103])
    folder.run("--state", "state")
    assert ["closed at 151" in row["message"] for row in folder.table("doubts.csv")] == [True, True]

    folder.closes([100, 101, 104, 102, 103])
    folder.run("--state", "state")
    assert not Path("out/doubts.csv").exists()
    assert closebell.run("defs.toml", "data", state="state").doubts == []


def test_a_doubt_on_a_day_of_warm_up_goes_when_its_input_is_corrected(folder):
    folder.define(tracker("X", "A", windows=[4, 4]))
    folder.closes([100, 101, 141, 102, 103, 104])
    folder.run("--state", "state")
    assert [row["date"] for row in folder.table("doubts.csv")] == [str(DAYS[2])]
    assert folder.table("levels.csv")[0]["date"] > str(DAYS[2])
    folder.closes([100, 101, 104, 102, 103, 104])
    folder.run("--state", "state")
    assert not Path("out/doubts.csv").exists()

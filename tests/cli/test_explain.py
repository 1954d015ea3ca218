"""`closebell explain`, from files and from a state folder."""

import json

import pytest

from tests.book.trackers import DAYS

FILES = ("--defs", "defs.toml", "--data", "data")


def test_the_table_gives_each_input_s_line_and_the_arithmetic(folder):
    folder.closes([100, 100, 125, 100])
    lines = [
        " ".join(line.split())
        for line in folder.closebell("explain", "X", DAYS[2], *FILES).stdout.splitlines()
    ]
    assert lines[0] == f"X on {DAYS[2]}: 1250.0 (revision 0, ok)"
    assert f"underlying, close A {DAYS[2]} 125.0 data/prices.csv, line 4" in lines
    assert "underlying return 0.25 125.0 / 100.0 - 1" in lines
    assert lines[-1] == "Level 1250.0 1000.0 × (1 + 0.25)"


def test_every_revision_can_be_explained_with_the_input_that_it_used(folder):
    for close in (125, 200):
        folder.closes([100, 100, close, 100])
        folder.run("--state", "state")

    def explained(*flags):
        found = json.loads(
            folder.closebell("explain", "X", DAYS[2], "--state", "state", "--json", *flags).stdout
        )
        return found["revision"], found["level"], found["inputs"][-1]["value"], found["cause"]

    assert explained("--revision", 0) == (0, 1250, 125, "")
    assert explained() == (1, 2000, 200, f"price A {DAYS[2]}: close 125.0 to 200.0")


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (("XX", DAYS[2], *FILES), "Did you mean 'X'?"),
        (("X", "2024-03-09", *FILES), "the nearest is on 2024-03-08"),
        (("X", DAYS[2], "--revision", 3, *FILES), "The latest is 0."),
        (("X", DAYS[2], "--state", "nowhere"), "nowhere holds no state"),
        (("X", DAYS[2], "--data", "data"), "--defs and --data go together"),
    ],
)
def test_what_cannot_be_explained_says_why(folder, arguments, told):
    folder.closes([100] * 8)
    assert told in folder.closebell("explain", *arguments, exits=2).stderr

"""The desk's commands on a state folder."""

import json

import pytest

from tests.book.trackers import DAYS, tracker

STATE = ("--state", "state")


def instruct(folder, *arguments, by="desk-1", exits=0):
    return folder.closebell(*arguments, "--reason", "it is so", "--by", by, *STATE, exits=exits)


@pytest.fixture
def waiting(folder):
    folder.define(tracker("X", "A", checks={}, launch_date=str(DAYS[1])))
    folder.closes([100, 100, 100, 150, 100])
    assert f"closebell approve X {DAYS[3]}" in folder.run(*STATE).stderr
    assert folder.levels() == [(1000, 0)] * 2
    return folder


def test_status_says_what_to_type_and_fails_its_check_until_somebody_has(waiting):
    assert "doubted" in waiting.closebell("status", *STATE).stdout
    said = waiting.closebell("status", "--check", *STATE, exits=1).stdout
    assert "A closed at 150" in said
    assert f"closebell approve X {DAYS[3]} --reason TEXT --state DIR" in said
    assert "The close that waits is" in instruct(waiting, "approve", "X", DAYS[2], exits=2).stderr
    instruct(waiting, "approve", "X", DAYS[3])
    waiting.closebell("status", "--check", *STATE)
    waiting.run(*STATE)
    assert waiting.levels() == [(1000, 0), (1000, 0), (1500, 0), (1000, 0)]
    assert "Instruction: approve X" in waiting.closebell("explain", "X", DAYS[3], *STATE).stdout


def test_an_override_is_previewed_confirmed_explained_and_outlasts_the_same_file(waiting):
    override = ("override", "A", DAYS[3], 105)
    assert "1,050.0000" in instruct(waiting, *override, "--dry-run").stdout
    instruct(waiting, "second-operator", "on")
    instruct(waiting, *override)
    (pending,) = json.loads(waiting.closebell("status", "--json", *STATE).stdout)["pending"]
    instruct(waiting, "confirm", pending, exits=2)
    instruct(waiting, "confirm", pending, by="desk-2")
    waiting.run(*STATE)
    assert waiting.levels()[2] == (1050, 0)
    said = waiting.closebell("explain", "X", DAYS[3], *STATE).stdout
    assert f"override price A {DAYS[3]}, close 105.0, by desk-1 at 20" in said
    assert "confirm, by desk-2" in said


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (("AA", DAYS[3], 105), "No index reads a price of 'AA'"),
        (("X", DAYS[3], 105), "X is an index"),
        (("A", "2024-03-09", 105), "no trading day"),
        (("A", DAYS[3], "1,05"), "`close`"),
        (("A", DAYS[3], -105), "`close` is -105"),
        (("A", DAYS[3], "clse=105"), "close"),
        (("A", DAYS[3]), "`close`"),
        (("A", DAYS[3], 105, "--dryrun"), "no option --dryrun"),
    ],
)
def test_a_slip_in_an_override_is_named(waiting, arguments, fault):
    assert fault in instruct(waiting, "override", *arguments, exits=2).stderr


def test_a_dry_run_shows_moves_and_doubts_and_keeps_nothing(folder):
    folder.define(tracker("X", "A", checks={}))
    folder.closes([100] * 30)
    folder.run(*STATE)
    folder.closes([100] * 3 + [102] + [100] * 25 + [101, 150])
    said = folder.run(*STATE, "--dry-run")
    assert "+100.00" in said.stdout
    assert f"Doubt: X, {DAYS[30]}" in said.stdout
    assert "1 would move, 1 would be new" in said.stderr
    assert "Calculated 2 levels" in folder.run(*STATE).stderr

    assert "+200.00" in instruct(folder, "restate", "X", "--from", DAYS[0], "--dry-run").stdout
    folder.closebell("status", "--check", *STATE, exits=1)
    instruct(folder, "reject", "X", "--from", DAYS[0])
    folder.closebell("status", "--check", *STATE)

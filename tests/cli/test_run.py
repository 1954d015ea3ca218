"""`closebell run`, as a user types it."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.book.trackers import DAYS, tracker


def test_it_writes_levels_and_events_and_prints_each_index_s_performance(folder):
    folder.closes([100, 100, 125, 100, 150])
    printed = folder.run().stdout.splitlines()
    assert Path("out/levels.csv").read_text().splitlines()[:3] == [
        "date,index,level,revision,status",
        f"{DAYS[1]},X,1000.0,0,ok",
        f"{DAYS[2]},X,1250.0,0,ok",
    ]
    assert [event["effective"] for event in folder.events("rebalance")] == list(map(str, DAYS[2:6]))
    cells = printed[1].split()
    assert cells[:6] == ["X", str(DAYS[1]), str(DAYS[4]), "4", "1,500.00", "50.00%"]
    assert cells[-1].lstrip("-") == "20.00%"


def test_to_stops_at_a_date_and_says_when_the_data_ends_before_it(folder):
    folder.closes([100] * 5)
    folder.run("--to", DAYS[2])
    assert len(folder.levels()) == 2
    assert f"The data ends on {DAYS[4]}" in folder.run("--to", DAYS[9]).stderr
    assert len(folder.levels()) == 4


def test_an_unusable_price_is_set_aside_with_its_line_and_the_level_is_stale(folder):
    folder.closes([100, 100, -5, 150])
    assert "line 4" in folder.run().stderr
    assert [row["status"] for row in folder.table("levels.csv")] == ["ok", "stale", "ok"]
    (reject,) = folder.table("rejects.csv")
    assert (reject["at"], "-5" in reject["reason"]) == ("4", True)


def test_one_row_dated_far_ahead_is_set_aside_and_closes_no_days(folder):
    folder.closes([100] * 10, extra="2042-03-04,A,100\n")
    folder.run("--state", "state")
    assert len(folder.levels()) == 9
    assert "`date` is 2042-03-04" in folder.table("rejects.csv")[0]["reason"]
    folder.closes([125], first=10)
    folder.run("--state", "state")
    assert folder.levels()[-1] == (1250, 0)


def test_an_id_cannot_become_a_formula_or_steer_the_terminal(folder):
    folder.define(tracker("=1+1", "A"), tracker("[red]Y", "A"))
    folder.closes([100] * 3, extra=f"{DAYS[2]},\x1b[2J,0\n")
    printed = folder.run().output
    assert {row["index"] for row in folder.table("levels.csv")} == {"'=1+1", "[red]Y"}
    assert "[red]Y" in printed
    assert "\x1b" not in printed


BLEND = '[[index]]\nid = "B"\nfamily = "vol-blend"\nstock = "A"\nbond = "C"\n'


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (BLEND + "targett = 0.1", ["defs.toml, line 6", "targett", "'target'"]),
        (BLEND + "target = 6.25", ["defs.toml, line 6", "6.25"]),
        (BLEND + "target = 5%", ["defs.toml, line 6", "write 5% as 0.05"]),
        (BLEND + "base_date = 2024-03-09", ["defs.toml, line 6", "next trading day is 2024-03-11"]),
        (BLEND + 'calendar = "NYSEE"', ["defs.toml, line 6", "NYSEE"]),
        (BLEND.replace("vol-blend", "volblend"), ["defs.toml, line 3", "'vol-blend'"]),
        (BLEND.replace('bond = "C"', ""), ["defs.toml, line 1", "`bond`"]),
        (BLEND.replace('"C"', '"B"'), ["defs.toml, line 1", "cycle"]),
        (BLEND.replace("[[index]]", "[index]"), ["defs.toml, line 1", "[[index]]"]),
        (BLEND + BLEND, ["defs.toml, line 7", "also defined at defs.toml, line 2"]),
        (BLEND.replace('"C"', '"AA"'), ["defs.toml, line 5", "'AA', which is not in the data"]),
        ("", ["defs.toml defines nothing"]),
    ],
)
def test_a_bad_definition_names_its_file_line_value_and_remedy(folder, text, told):
    folder.closes([100] * 3)
    Path("defs.toml").write_text(text)
    message = folder.run(exits=2).stderr
    assert [part for part in told if part not in message] == []


def test_a_base_date_before_the_warm_up_names_the_earliest_possible(folder):
    folder.define(tracker("X", "A", windows=[3, 3], base_date=str(DAYS[1])), tracker("Y", "A"))
    folder.closes([100] * 6)
    assert f"The earliest possible base date is {DAYS[3]}" in folder.run(exits=2).stderr
    assert {row["index"] for row in folder.table("levels.csv")} == {"Y"}


def test_a_failed_run_leaves_the_last_results_and_the_state_whole(folder):
    folder.closes([100, 100, 125])
    folder.run("--state", "state")
    folder.closes([100, 100, 150, 150])
    folder.run("--state", "state", "--data", "absent.csv", exits=2)
    assert folder.levels() == [(1000, 0), (1250, 0)]
    folder.closebell("run", "defs.toml", "--state", "state")
    assert folder.levels() == [(1000, 0), (1250, 0)]


def test_with_state_only_new_days_are_calculated_from_the_whole_file_or_just_its_tail(folder):
    folder.closes([100, 100, 125])
    folder.run("--state", "state")
    folder.closes([100, 100, 125, 250])
    assert "Calculated 1 level." in folder.run("--state", "state").stderr
    folder.closes([125], first=4)
    assert "Calculated 1 level." in folder.run("--state", "state").stderr
    assert folder.levels() == [(1000, 0), (1250, 0), (2500, 0), (1250, 0)]
    assert len(folder.events("rebalance")) == 4


def test_with_state_a_corrected_close_restates(folder):
    folder.closes([100, 100, 125, 100])
    folder.run("--state", "state")
    folder.closes([100, 100, 200, 100])
    assert "close 125.0 to 200.0" in folder.run("--state", "state").stderr
    assert folder.levels() == [(1000, 0), (2000, 1), (1000, 0)]
    assert [(event["old"], event["new"]) for event in folder.events("restatement")] == [(1250, 2000)]


def test_with_state_an_old_correction_is_held_until_it_is_asked_for(folder):
    folder.closes([100] * 30)
    folder.run("--state", "state")
    folder.closes([200], first=2)
    assert f"closebell restate X --from {DAYS[2]}" in folder.run("--state", "state").stderr
    assert folder.levels()[1] == (1000, 0)
    folder.closebell("restate", "X", "--from", DAYS[2], "--reason", "vendor's notice", "--state", "state")
    folder.run("--state", "state")
    assert folder.levels()[:3] == [(1000, 0), (2000, 1), (1000, 0)]


def test_with_state_a_changed_definition_needs_an_effective_date(folder):
    folder.closes([100, 100, 125])
    folder.run("--state", "state")
    folder.define(tracker("X", "A", max_leverage=0.5))
    assert "Add `effective`" in folder.run("--state", "state", exits=2).stderr
    folder.define(tracker("X", "A", max_leverage=0.5, effective=str(DAYS[3])))
    folder.closes([250], first=3)
    folder.run("--state", "state")
    assert folder.levels() == [(1000, 0), (1250, 0), (1875, 0)]


def test_help_imports_none_of_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "closebell", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert imported.isdisjoint({"numpy", "faust", "aiokafka", "pyarrow", "scipy", "rich", "rocksdict"})

"""An index starts from what another calculation agent left."""

import shutil

import msgspec
import pytest
from click.testing import CliRunner

import closebell
from closebell.cli.main import main
from closebell.errors import InputError
from closebell.files.definitions import Definitions
from closebell.messages.events import Doubt
from closebell.messages.topics import MAX_MESSAGE_BYTES
from tests.desk import Desk
from tests.families.equity.companies import DATES, Companies
from tests.families.equity.markets import DAYS, action, closes, index, write_files

RULES = """
[[index]]
id = "=X"
family = "equity"
universe = "U"
weighting = "{weighting}"
total_return_id = "TR"
net_return_id = "NET"
withholding = 0.3
checks = "off"
"""


def export(tmp_path, date):
    arguments = ["export", "--state", tmp_path / "state", "--on", date, "--out", tmp_path / "files"]
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("weighting", ["equal", "price"])
def test_the_exported_files_are_enough_to_carry_on_every_version_from_any_day_that_they_cover(
    weighting, tmp_path
):
    records = Companies(3, gaps=0, moves=0.02).records
    rules, taken = tmp_path / "old.toml", tmp_path / "new.toml"
    rules.write_text(RULES.format(weighting=weighting))
    old = closebell.run(rules, write_files(tmp_path / "all", records), state=tmp_path / "state")
    # Before a review, with its shares announced, and at its rebalance.
    for date in (DATES[1], DATES[6], DATES[8]):
        export(tmp_path, date)
        taken.write_text(f'{rules.read_text()}start = "files/{date}"\n')
        lists = [each.date for each in records if each.file == "universe" and each.date <= date]
        recent = [each for each in records if each.date >= (max(lists) if date == DATES[1] else date)]
        new = closebell.run(taken, write_files(tmp_path / str(date), recent))
        for name in ("=X", "TR", "NET"):
            theirs = {day: level for day, level in old.series(name).items() if day >= date}
            assert new.series(name) == pytest.approx(theirs, rel=1e-13)
    # The journal gets figures, and no path.
    (define,) = Definitions([taken]).controls()
    assert define.definitions[0]["start"]["level"] == old.series("=X")[DATES[8]]

    # Its shares have been fixed, but they are not public yet.
    export(tmp_path, DATES[4])
    taken.write_text(f'{rules.read_text()}start = "files/{DATES[4]}"\n')
    with pytest.raises(InputError, match=r"new.toml, line 11: .*under way.* start from 2024-03-12"):
        closebell.run(taken, tmp_path / "all")
    shutil.rmtree(tmp_path / "files")
    with pytest.raises(InputError, match=r"line 11: .*holdings.csv is not there"):
        closebell.run(taken, tmp_path / "all")


@pytest.mark.parametrize(
    ("holdings", "words"),
    [
        ("date,index,symbol\n", "no `shares` column"),
        ("date,index,symbol,shares\n2024-01-02,XX,A,1\n", "no row for X. Did you mean 'XX'"),
        ("date,index,symbol,shares\n2024-01-02,X,A,1\n2024-01-02,X,A,2\n", "line 3: A is there twice"),
        ("date,index,symbol,shares\n2024-01-02,X,A,1\n2024-01-02,X,B\n", "line 3: `shares` is ''"),
        ("date,index,symbol,shares\n2024-01-03,X,A,1\n", "dated '2024-01-02', '2024-01-03'"),
    ],
)
def test_a_fault_in_another_agents_files_is_named(tmp_path, holdings, words):
    (tmp_path / "levels.csv").write_text("date,index,level\n2024-01-02,X,500\n")
    (tmp_path / "holdings.csv").write_text(holdings)
    with pytest.raises(InputError, match=words):
        Definitions([index(start=str(tmp_path))])


def taken_over(**start):
    return Desk(index(base_date=DAYS[0], start={"level": 500, "shares": {"A": 100, "B": 300}} | start))


def test_a_level_and_shares_are_enough_and_the_next_days_actions_apply_to_them():
    records = [*closes(DAYS[0], A=80, B=40), action(1, "A", "split", ratio=2.0), *closes(DAYS[1], A=42, B=40)]
    assert taken_over().deliver(records).levels("X") == {DAYS[0]: 500, DAYS[1]: 510}


def test_a_stock_with_no_close_halts_it_until_the_close_comes():
    desk = taken_over().deliver([*closes(DAYS[0], A=80, b=40), *closes(DAYS[1], A=84, B=40)])
    assert f"Send its close of {DAYS[0]}" in desk.alerts("halted")[0].message
    assert "The prices have b" in desk.alerts("halted")[0].message
    desk.send(closes(DAYS[0], B=40))
    assert desk.levels("X")[DAYS[1]] == 510


def test_the_old_agents_closes_count_and_one_that_is_far_from_ours_is_doubted():
    desk = taken_over(prices={"A": 80, "B": 40}).deliver(
        [*closes(DAYS[0], A=84, B=40.1), *closes(DAYS[1], A=84, B=40)]
    )
    assert desk.levels("X")[DAYS[1]] == 510
    assert [(each.symbol, each.check) for each in desk.of(Doubt)] == [("A", "start_price")]


def test_large_definitions_go_in_messages_that_kafka_takes():
    start = {"level": 1, "shares": {f"STOCK{number}": 1 / 3 for number in range(5000)}}
    controls = Definitions([index(id=f"X{n}", base_date=DAYS[0], start=start) for n in range(8)]).controls()
    assert sum(len(each.definitions) for each in controls) == 8
    assert max(len(msgspec.json.encode(each)) for each in controls) < MAX_MESSAGE_BYTES

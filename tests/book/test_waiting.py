"""From its launch, an index keeps a doubted close back until the input is corrected or an operator approves."""

from closebell.messages.control import Approve, Override, Reopen, Restate, Resume, Retire, Suspend
from closebell.messages.events import Doubt, Rebalance, Restatement, Retired
from closebell.messages.outputs import Basket, Level
from closebell.messages.records import Member, Price
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices

LIVE = tracker("X", "A", checks={}, launch_date=str(DAYS[3]))


def spiked(*definitions):
    """A is 100, but for 150 on day 5."""
    desk = Desk(*definitions or [LIVE])
    for date, close in zip(DAYS, [100, 100, 100, 100, 100, 150, 100], strict=False):
        desk.deliver([*prices("A", [date], [close]), *prices("B", [date], [10])])
    return desk


def dated(desk, kind, index):
    return [each.date for each in desk.of(kind, index)]


def test_nothing_of_that_day_or_later_goes_out_for_the_index_or_its_readers_and_others_go_on():
    desk = spiked(LIVE, tracker("TOP", "X"), tracker("OTHER", "B"))
    for kind in (Level, Basket, Rebalance):
        assert max(dated(desk, kind, "X")) == max(dated(desk, kind, "TOP")) == DAYS[4]
    assert max(dated(desk, Level, "OTHER")) == DAYS[6]
    status = desk.status("X")
    assert (status.state, status.last_close, status.level) == ("live", DAYS[4], 1000)
    assert status.doubts == desk.of(Doubt) != []
    assert f"closebell approve X {DAYS[5]}" in status.waiting_for[0]
    assert desk.status("TOP").waiting_for == [f"the level of X for {DAYS[5]}"]


def test_a_correction_releases_the_day_as_revision_0_even_after_a_restart():
    desk = spiked(LIVE, tracker("TOP", "X"))
    desk.restart()
    desk.send([Price(DAYS[5], "A", 105.0)])
    for index in ("X", "TOP"):
        assert desk.of(Level, index)[-2] == Level(index, DAYS[5], 1050.0, 0, "ok")
        assert len(set(dated(desk, Level, index))) == len(desk.of(Level, index))
    assert (len(desk.of(Doubt)), desk.of(Restatement), desk.status("X").doubts) == (1, [], [])


def test_an_approved_close_goes_out_flagged_and_its_doubt_is_told_once():
    desk = spiked()
    # Another correction makes it work the day out again.
    desk.send([Price(DAYS[0], "A", 100.0, volume=5)])
    desk.control(Approve("X", DAYS[5], "a takeover bid", by="desk-1"))
    assert desk.latest("X")[DAYS[5]] == Level("X", DAYS[5], 1500.0, 0, "ok", doubted=True)
    assert desk.baskets("X")[DAYS[5]].doubted is True
    assert (len(desk.of(Doubt)), len(desk.alerts("waiting"))) == (1, 1)
    (decision,) = desk.book.decisions("X", DAYS[5])
    assert (decision.by, decision.at.year, decision.reason) == ("desk-1", 2040, "a takeover bid")


def test_an_approval_is_of_the_figure_that_stood_and_of_no_other_day():
    desk = spiked()
    (refused,) = desk.control(Approve("X", DAYS[6], "wrong day"))
    assert f"The close that waits is {DAYS[5]}" in refused.reason
    desk.control(Approve("X", DAYS[5], "a takeover bid"))
    desk.send([Price(DAYS[5], "A", 200.0)])
    assert desk.levels("X")[DAYS[5]] == 1500
    assert desk.status("X").doubts[0].date == DAYS[5]


def test_a_doubted_correction_waits_too_and_the_published_levels_stand():
    desk = Desk(LIVE).deliver(prices("A", DAYS[:8], [100] * 8))
    assert not [each for each in desk.send([Price(DAYS[5], "A", 160.0)]) if isinstance(each, Level)]
    desk.deliver([Price(DAYS[8], "A", 100.0)])
    assert (max(desk.levels("X")), desk.status("X").last_close) == (DAYS[7], DAYS[7])
    desk.control(Override({"type": "price", "date": str(DAYS[5]), "symbol": "A", "close": 100}, "as before"))
    assert desk.of(Level) == [Level("X", date, 1000.0, 0, "ok") for date in DAYS[1:9]]


def test_before_the_launch_or_with_on_doubt_flag_a_doubt_only_flags():
    for keys in ({"launch_date": str(DAYS[6])}, {"launch_date": None}, {"on_doubt": "flag"}):
        desk = spiked(LIVE | keys)
        assert [level.date for level in desk.of(Level) if level.doubted] == [DAYS[5]]
        assert max(desk.levels("X")) == DAYS[6]


def test_an_index_that_waits_is_not_yet_retired():
    desk = spiked()
    assert desk.control(Retire("X", DAYS[6], "no products")) == []
    desk.send([Price(DAYS[5], "A", 100.0)])
    assert dated(desk, Retired, "X") == [DAYS[6]]


def test_a_suspended_index_publishes_nothing_not_even_a_correction_and_then_catches_up():
    desk = Desk(tracker("X", "A"), tracker("TOP", "X")).deliver(prices("A", DAYS[:4], [100] * 4))
    desk.control(Suspend("X", "market disruption", by="desk-1"))
    published = len(desk.outputs)
    desk.deliver([Price(DAYS[3], "A", 110.0), *prices("A", DAYS[4:6], [120, 130])])
    desk.restart()
    assert desk.outputs[published:] == []
    assert "desk-1 suspended it" in desk.status("X").suspended
    assert "already suspended" in desk.control(Suspend("X", "again"))[0].reason
    desk.control(Resume("X", "trading again", by="desk-2"))
    assert [round(level) for level in desk.levels("TOP").values()] == [1000, 1100, 1200, 1300]
    desk.deliver([Price(DAYS[6], "A", 130.0)])
    who = [[each.by for each in desk.book.decisions("X", date)] for date in DAYS[3:7]]
    assert who == [[], ["desk-1", "desk-2"], ["desk-1", "desk-2"], []]


def test_a_live_index_waits_on_a_doubt_that_one_it_rests_on_only_flagged():
    parts = tracker("X", "A", checks={}), tracker("MID", "X", checks={})
    desk = spiked(*parts, LIVE | {"id": "TOP", "underlying": "MID"})
    assert (max(desk.levels("MID")), max(desk.levels("TOP"))) == (DAYS[6], DAYS[4])
    assert [(doubt.symbol, doubt.check) for doubt in desk.status("TOP").doubts] == [("X", "upstream_doubted")]
    desk.control(Approve("TOP", DAYS[5], "a takeover bid"))
    desk.send([Price(DAYS[5], "A", 200.0)])
    assert (desk.levels("TOP")[DAYS[5]], desk.status("TOP").doubts[0].date) == (1500, DAYS[5])
    desk.send([Price(DAYS[5], "A", 100.0)])
    assert desk.latest("TOP")[DAYS[5]] == Level("TOP", DAYS[5], 1000.0, 1, "ok")


def test_one_approval_is_enough_for_the_live_indices_that_read_it():
    desk = spiked(LIVE, LIVE | {"id": "TOP", "underlying": "X"})
    desk.control(Approve("X", DAYS[5], "a takeover bid"))
    assert max(desk.levels("TOP")) == DAYS[6]


def test_an_approval_releases_the_total_return_version_too():
    keys = {"launch_date": str(DAYS[3]), "total_return_id": "TR"}
    desk = Desk({"id": "X", "family": "equity", "universe": "U", "weighting": "equal"} | keys)
    desk.deliver([Member(DAYS[0], "U", "A"), *prices("A", DAYS[:6], [100, 100, 100, 100, 100, 150])])
    assert max(desk.levels("TR")) == DAYS[4]
    desk.control(Approve("X", DAYS[5], "a takeover bid"))
    assert desk.levels("TR")[DAYS[5]] == desk.levels("X")[DAYS[5]] == 1500


def test_an_approval_ends_when_its_day_is_reopened_or_its_input_changes_under_a_hold():
    desk = Desk(LIVE).deliver(prices("A", DAYS[:6], [100] * 5 + [141]))
    desk.control(Approve("X", DAYS[5], "a takeover bid"))
    desk.control(Reopen(DAYS[4], "closed too soon"))
    desk.deliver([Price(DAYS[5], "A", 175.0)])
    assert max(desk.levels("X")) == DAYS[4]

    desk.control(Approve("X", DAYS[5], "a higher bid"))
    desk.deliver(prices("A", DAYS[6:20], [175] * 14))
    desk.send([Price(DAYS[5], "A", 178.0)])
    desk.control(Restate("X", DAYS[5], "the vendor's notice"))
    assert (desk.levels("X")[DAYS[5]], desk.status("X").doubts[0].date) == (1750, DAYS[5])


def test_a_wrong_close_that_comes_back_is_told_again_and_readers_keep_their_last_close():
    desk = spiked(LIVE, tracker("TOP", "X"))
    desk.send([Price(DAYS[5], "A", 100.0)])
    assert not desk.book.is_doubted("X", DAYS[5])
    desk.send([Price(DAYS[5], "A", 150.0)])
    first, second = desk.alerts("waiting")
    assert second.revision > first.revision
    assert desk.book.is_doubted("X", DAYS[5])
    assert desk.status("TOP").last_close == DAYS[6]


def test_a_reader_of_a_suspended_index_publishes_no_half_of_a_correction():
    both = {"id": "TOP", "family": "basket", "inputs": {"x": "X", "a": "A"}, "weights": {"x": 0.5, "a": 0.5}}
    desk = Desk(tracker("X", "A"), both).deliver(prices("A", DAYS[:4], [100] * 4))
    desk.control(Suspend("X", "market disruption"))
    assert desk.send([Price(DAYS[3], "A", 110.0)]) == []
    desk.control(Resume("X", "trading again"))
    assert [(round(each.new), each.revision) for each in desk.of(Restatement, "TOP")] == [(1100, 1)]


def test_an_approval_does_not_pass_to_a_figure_that_came_during_a_suspension():
    desk = Desk(LIVE).deliver(prices("A", DAYS[:6], [100] * 5 + [141]))
    desk.control(Suspend("X", "looking into it"))
    desk.send([Price(DAYS[5], "A", 175.0)])
    (refused,) = desk.control(Approve("X", DAYS[5], "141 is right"))
    assert "141.0 to 175.0" in refused.reason
    desk.control(Resume("X", "done"))
    assert max(desk.levels("X")) == DAYS[4]

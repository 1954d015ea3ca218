"""Working a past close out again from the saved states."""

from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices


def test_every_close_is_recalled_to_the_bit_across_snapshots_and_a_changed_definition():
    market = [*prices("A", DAYS, range(100, 220)), *prices("B", DAYS, range(500, 260, -2))]
    desk = Desk(tracker("X", "A"), tracker("X", "B", effective=DAYS[80]), tracker("TOP", "X"))
    desk.deliver(market, DAYS[110])
    desk.restart()
    for index in ("X", "TOP"):
        levels = desk.levels(index)
        for date, level in levels.items():
            before, day, after, _ = desk.book.recall(index, date)
            assert (before.progress.level, after.progress.level) == (levels.get(day.previous), level)
    changing = desk.book.recall("X", DAYS[79])
    assert [each.version.definition.underlying for each in (changing.before, changing.after)] == ["A", "B"]

    # The index itself goes on as if nobody had asked.
    desk.mark(DAYS[-1])
    untouched = Desk(tracker("X", "A"), tracker("X", "B", effective=DAYS[80])).deliver(market)
    assert desk.levels("X") == untouched.levels("X")

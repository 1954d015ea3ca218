import random

from closebell.book.index import Index
from closebell.book.lineup import Lineup
from closebell.book.registry import reading_order
from closebell.messages.outputs import Level
from tests.book.trackers import tracker
from tests.desk import Desk, prices, sessions


def test_any_few_come_in_the_order_that_sorting_the_whole_book_gives():
    chance = random.Random(1)
    for _ in range(500):
        names = chance.sample("ABCDEFGHIJKL", chance.randint(1, 12))
        reads = {
            name: sorted(chance.sample([*names[:number], "x", "y"], chance.randint(0, 2)))
            for number, name in enumerate(names)
        }
        lineup, few = Lineup(), set(chance.sample(names, chance.randint(1, len(names))))
        for name in names:
            lineup.add(name, reads[name])
        found = lineup.order(few)
        assert set(found) == few | {each for name in found for each in reads[name] if each in reads}
        assert found == [name for name in reading_order(reads) if name in found]


def test_a_new_index_is_calculated_without_a_look_at_the_others(monkeypatch):
    dates = sessions("2024-03-04", 4)
    desk = Desk(*(tracker(f"OLD{number}", "X") for number in range(5))).deliver(
        prices("X", dates, [100, 100, 100, 110])
    )
    aimed, aim = [], Index.aim
    monkeypatch.setattr(Index, "aim", lambda index, *given: (aimed.append(index.id), aim(index, *given)))
    outputs = desk.define(tracker("NEW", "OLD3"))
    assert aimed == ["OLD3", "NEW"]
    first, second = (each.level for each in outputs if isinstance(each, Level))
    assert round(second / first, 12) == 1.1

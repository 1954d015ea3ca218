"""Which indices tick at a boundary, and on which prints, with several exchanges and with closes that wait."""

import datetime as dt

import msgspec
import pytest

from closebell.feed.ticking.baskets import Baskets
from closebell.feed.ticking.floors import Floors
from closebell.feed.ticking.schedule import TickRules, nyse
from closebell.messages.control import Approve, Override, Resume, Suspend
from closebell.messages.outputs import Basket
from closebell.messages.records import Price
from closebell.quant.calendars import Calendar
from tests.desk import Desk, prices, sessions
from tests.feed.rig import MONDAY, TUESDAY, WEDNESDAY, at, basket, trade

# In New York's time that week, London is open from 03:00 to 11:30, and Chicago from 18:00 the evening before.
LONDON = Calendar("LONDON", "Europe/London", dt.time(8), dt.time(16, 30), frozenset([WEDNESDAY]), {})
CHICAGO = Calendar("CHICAGO", "America/Chicago", dt.time(17), dt.time(16), frozenset(), {})
CALENDARS = {"LONDON": LONDON, "CHICAGO": CHICAGO}


class Market:
    """An index is on the calendar that its id names, or else the NYSE's."""

    def __init__(self, *baskets):
        self.baskets = Baskets(lambda index: CALENDARS.get(index, nyse()))
        self.floors = Floors(TickRules(), self.baskets, CALENDARS.get)
        self.add(*baskets)

    def add(self, *baskets):
        for each in baskets:
            self.baskets.add(msgspec.json.encode(each), MONDAY)

    async def ticks(self, time, *trades, day=TUESDAY):
        await self.floors.prepare(at(time, day))
        self.floors.take(list(trades), at(time, day))
        cycle = self.floors.price(1, at(time, day))
        return {tick.index: (tick.level, tick.status) for tick in cycle.ticks()} if cycle else {}


async def test_each_index_ticks_in_its_own_exchanges_hours():
    market = Market(basket("LONDON", S=(1, 100)), basket("CHICAGO", S=(2, 100)), basket("X", S=(3, 100)))
    assert market.floors.boundary_from(at("17:00:01", MONDAY)) == at("18:00", MONDAY)
    evening = await market.ticks("18:00", trade("18:00", "S", 101, MONDAY), day=MONDAY)
    assert evening == {"CHICAGO": (202, "ok")}
    assert await market.ticks("03:00") == {"CHICAGO": (202, "stale"), "LONDON": (100, "stale")}
    everywhere = await market.ticks("11:30", trade("11:30", "S", 102))
    assert list(everywhere.items()) == [("CHICAGO", (204, "ok")), ("LONDON", (102, "ok")), ("X", (306, "ok"))]
    assert list(await market.ticks("11:30:15")) == ["CHICAGO", "X"]


async def test_a_foreign_input_counts_in_its_own_session_and_does_not_age_once_that_is_over():
    holder = msgspec.structs.replace(basket("X", L=(1, 100)), calendars={"L": "LONDON"})
    market = Market(holder, basket("LONDON", M=(2, 50)), basket("READER", LONDON=(3, 100)))
    await market.ticks("08:00", trade("02:00", "L", 90), trade("08:00", "L", 104), trade("08:00", "M", 51))
    assert await market.ticks("09:30") == {
        "LONDON": (102, "stale"),
        "READER": (306, "stale"),
        "X": (104, "stale"),
    }
    late = await market.ticks(
        "14:00", trade("11:29", "M", 52), trade("12:00", "L", 99), trade("12:00", "M", 49)
    )
    assert late == {"READER": (312, "ok"), "X": (104, "ok")}

    # London's close takes the place of its last trades, and stands through its holiday.
    thursday, next_day = WEDNESDAY + dt.timedelta(1), {"date": TUESDAY, "valid_for": WEDNESDAY}
    market.add(basket("LONDON", date=TUESDAY, valid_for=thursday, M=(2, 52.5)))
    assert (await market.ticks("14:00:15"))["READER"] == (315, "ok")
    market.add(basket("READER", **next_day, LONDON=(3, 105)), msgspec.structs.replace(holder, **next_day))
    assert await market.ticks("10:00", day=WEDNESDAY) == {"READER": (315, "ok"), "X": (100, "ok")}


@pytest.mark.parametrize("remedy", ["override", "approve"])
async def test_nothing_ticks_from_a_close_that_waits_and_others_on_that_symbol_go_on(remedy):
    days = [day for day in sessions("2024-01-02", 60) if day <= MONDAY]
    keys = {"family": "risk-control", "windows": [2, 3], "lag": 0, "target": 1.0, "max_leverage": 1.0}
    keys |= {"returns": "unfunded", "launch_date": "2024-02-01"}
    desk = Desk(
        {"id": "LIVE", "underlying": "A", **keys},
        {"id": "READER", "underlying": "LIVE", **keys},
        {"id": "OTHER", "underlying": "A", "feeds": {"prices": "second"}, **keys},
    )
    closes = [100 + number % 2 for number in range(len(days) - 1)]
    for feed, last in ((None, 1000), ("second", 100)):
        desk.send(prices("A", days, [*closes, last]), feed)
        desk.mark(MONDAY, feed=feed)
    market = Market()

    async def ticks(time):
        market.add(*desk.of(Basket))
        for status in desk.book.status():
            market.baskets.heed(status)
        return await market.ticks(time, trade(time, "A", 102))

    assert await ticks("10:00") == {"OTHER": (pytest.approx(desk.levels("OTHER")[MONDAY] * 1.02), "ok")}

    if remedy == "override":
        desk.control(Override(msgspec.to_builtins(Price(MONDAY, "A", 100.0)), "A slipped zero."))
    else:
        desk.control(Approve("LIVE", MONDAY, "It is real."))
    # The status that releases it may be read before its basket.
    market.baskets.heed(desk.status("LIVE"))
    assert list(await market.ticks("10:00:15")) == ["OTHER"]
    found = await ticks("10:00:30")
    if remedy == "override":
        assert found["LIVE"] == (pytest.approx(found["OTHER"][0]), "ok")
    assert market.floors.price(1, at("10:00:30")).tick_of("LIVE").doubted == (remedy == "approve")

    desk.control(Suspend("LIVE", "A query."))
    assert list(await ticks("10:00:45")) == ["OTHER"]
    desk.control(Resume("LIVE", "Answered."))
    assert "LIVE" in await ticks("10:01")

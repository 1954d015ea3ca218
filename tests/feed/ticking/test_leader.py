"""Whole feeds on real Kafka and Redis, with a clock that the test sets."""

import asyncio
import csv
import datetime as dt
import gzip
import json
import math
from collections import defaultdict

import aiohttp
import msgspec
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from closebell.feed.notes import Notes
from closebell.feed.ticking.baskets import Baskets
from closebell.feed.ticking.floors import Floors
from closebell.feed.ticking.leader import Ticker
from closebell.feed.ticking.schedule import TickRules
from closebell.messages.control import Define, OwnCalendar
from closebell.messages.events import Retired
from closebell.messages.journal import NewerFormat
from tests.feed.rig import (
    MONDAY,
    TUESDAY,
    WEDNESDAY,
    RunningFeed,
    SetClock,
    at,
    basket,
    published,
    send,
    trade,
    until,
)
from tests.stream.administrator import Administrator
from tests.stream.cluster import Cluster

EQUAL = """
[[index]]
id = "EQUAL"
family = "equity"
universe = "TOP100"
weighting = "equal"
schedule = "on-change"
base_date = 2017-08-21
"""


def ticker(settings, clock, baskets):
    return Ticker(settings, TickRules(), clock, Floors(TickRules(), baskets, lambda _: None), Notes(print))


def equal_weighted(folder, day):
    """Each boundary's level, straight from the files: 1000 times the mean of price over base price."""
    with (folder / "prices.csv").open() as file:
        closes = [(row["date"], row["symbol"], float(row["close"])) for row in csv.DictReader(file)]
    base = {symbol: close for date, symbol, close in closes if date == "2017-08-21"}
    latest = {symbol: close for date, symbol, close in closes if date < str(day)}
    prints = defaultdict(dict)
    with gzip.open(folder / "trades.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            if row["time"].startswith(str(day)):
                prints[dt.datetime.fromisoformat(row["time"]).timestamp()][row["symbol"]] = float(
                    row["price"]
                )
    levels = {}
    for second in range(at("09:30", day), at("16:00", day) + 1):
        latest |= prints.get(second, {})
        if second % 15 == 0:
            levels[second] = 1000 * math.fsum(latest[symbol] / base[symbol] for symbol in base) / len(base)
    return levels


async def test_real_trades_give_a_right_tick_on_every_boundary_and_end_on_the_close(
    shared, settings, tmp_path
):
    folder, days = shared / "data" / "intraday", [dt.date(2017, 8, day) for day in range(22, 26)]
    (tmp_path / "equal.toml").write_text(EQUAL)
    with Cluster(settings.kafka, settings.prefix, tmp_path) as cluster:
        cluster.start_worker()
        cluster.define(tmp_path / "equal.toml")
        cluster.publish(folder)
        cluster.settle()
    closes = {level["date"]: level["level"] for level in cluster.read("levels")}

    async with RunningFeed(settings, SetClock(at("09:00", days[0]))) as running:
        await running.leading()
        for day in days:
            for time in range(at("09:30", day), at("16:00", day) + 1, 600):
                await running.tick(time)
        async with aiohttp.ClientSession(running.url) as http:
            (listed,) = await (await http.get("v1/indices")).json()
            explained = await (await http.get("v1/indices/EQUAL/explanations/2017-08-25")).json()
    assert (listed["family"], listed["state"], listed["close"]["date"]) == ("equity", "live", "2017-08-25")
    assert explained.get("level") == closes["2017-08-25"], explained

    ticks = cluster.read("ticks")
    found = {dt.datetime.fromisoformat(tick["time"]).timestamp(): tick["level"] for tick in ticks}
    expected = {time: level for day in days for time, level in equal_weighted(folder, day).items()}
    assert [tick["sequence"] for tick in ticks] == list(range(1, 4 * 1561 + 1))
    assert list(found) == list(expected)
    assert found == pytest.approx(expected, rel=1e-12)
    for day in days:
        assert found[at("16:00", day)] == pytest.approx(closes[str(day)], rel=1e-12)


async def test_ticks_go_on_without_trades_and_follow_new_baskets(settings):
    await send(settings, "baskets", basket("X", A=(2, 10)), b"not a basket", basket("GONE", 7))
    await send(settings, "events", Retired(index="GONE", date=TUESDAY, reason="no licensee"))
    async with RunningFeed(settings, SetClock(at("15:59:20")), stale_after=20) as running:
        await running.leading()
        good = {"time": "2024-03-05T15:59:25-05:00", "symbol": "A", "price": 10.5}
        far_ahead = good | {"time": "2099-01-01T00:00:00Z", "price": 10.1}
        bad = [good | {"price": -1}, good | {"time": "2024-03-05T15:59:26"}, 5]
        await send(settings, "trades", b"\xff", far_ahead, [*bad, good], trade("15:59:21", "A", 10.9))
        for time in ("15:59:30", "15:59:45", "16:00"):
            await running.tick(at(time))

        # Overnight it splits two for one, so that 5.3 is no wild print.
        edition = running.feed.catalogue.baskets.edition
        await send(settings, "baskets", basket("X", date=TUESDAY, valid_for=WEDNESDAY, A=(4, 5.25)))
        await until(lambda: running.feed.catalogue.baskets.edition > edition)
        await send(settings, "trades", trade("16:30", "A", 10), trade("09:30", "A", 5.3, WEDNESDAY))
        await running.tick(at("09:30", WEDNESDAY))
    ticks = await published(settings)
    assert [(tick.sequence, tick.level, tick.age, tick.status) for tick in ticks if tick.index == "X"] == [
        (1, 21, 5, "ok"),
        (2, 21, 20, "ok"),
        (3, 21, 35, "stale"),
        (4, 21.2, 0, "ok"),
    ]
    assert [tick.sequence for tick in ticks if tick.index == "GONE"] == [1, 2, 3]
    assert any("trades, partition 0, offset 0: this is not JSON" in note for note in running.notes)


async def test_an_index_on_a_calendar_of_its_own_ticks_in_those_hours_and_keeps_its_prices_through_a_restart(
    settings,
):
    # From 04:00 to 10:00 in New York.
    hours = {"zone": "Europe/Zurich", "opens": dt.time(10), "closes": dt.time(16)}
    table = {"id": "OWN", "family": "risk-control", "underlying": "A", "target": 0.1, "returns": "unfunded"}
    await send(
        settings, "control", OwnCalendar("DESK", "24/5", **hours), Define([table | {"calendar": "DESK"}])
    )
    await send(settings, "baskets", basket("OWN", A=(1, 100)), basket("X", A=(2, 100)))
    await send(
        settings, "trades", trade("03:59", "A", 95), trade("09:00", "A", 108), trade("09:10", "A", 116)
    )
    clock = SetClock(at("09:28:30"))
    async with RunningFeed(settings, clock, interval=60) as running:
        await running.leading()
        assert list(await running.tick(at("09:29"))) == ["OWN"]
        assert running.feed.status().zone == "Europe/Zurich"
    await asyncio.to_thread(Administrator(settings).trim, "trades")
    async with RunningFeed(settings, clock, interval=60) as running:
        found = await running.tick(at("09:30"))
        assert {index: tick.level for index, tick in found.items()} == {"OWN": 116, "X": 200}
        assert list(await running.tick(at("10:01"))) == ["X"]
        assert running.feed.tape.latest("OWN").time.timestamp() == at("10:00")


async def test_a_restarted_feed_has_its_prices_and_makes_up_the_ticks_that_it_missed(settings):
    await send(settings, "baskets", basket("X", A=(1, 100), B=(1, 50)))
    # The last of these is read by the first feed, but belongs to a tick that it does not live to publish.
    await send(
        settings, "trades", trade("09:31", "A", 108), trade("09:32", "A", 116), trade("10:00:10", "B", 51)
    )
    clock = SetClock(at("09:59:59"))
    async with RunningFeed(settings, clock) as running:
        await running.leading()
        await running.tick(at("10:00"))
    await send(settings, "trades", trade("10:00:20", "A", 117))
    clock.time = at("10:00:40")
    async with RunningFeed(settings, clock) as running:
        await running.tick(at("10:00:45"))
        assert [cycle.sequence for cycle in running.feed.tape.cycles] == [1, 2, 3, 4]
    assert [tick.level for tick in await published(settings)] == [166, 167, 168, 168]

    # After a long outage, only the last quarter of an hour is made up.
    clock.time = at("12:00")
    async with RunningFeed(settings, clock) as running:
        await running.tick(at("12:00"))
    ticks = await published(settings)
    assert [tick.sequence for tick in ticks] == list(range(1, 66))
    assert (ticks[4].time.timestamp(), ticks[4].level) == (at("11:45"), 168)


async def test_a_leader_that_wakes_after_its_successor_has_started_publishes_nothing(settings):
    baskets = Baskets()
    baskets.add(msgspec.json.encode(basket("X", 100)), MONDAY)
    clocks = [SetClock(at("09:59:59")), SetClock(at("09:59:59"))]
    old, new = (ticker(settings, clock, baskets) for clock in clocks)

    async def has(count):
        return len(await published(settings)) >= count

    async with asyncio.TaskGroup() as group:
        paused = asyncio.create_task(old.lead())
        await until(lambda: old.leading)
        clocks[0].time = at("10:00")
        await until(lambda: has(1))
        successor = group.create_task(new.lead())
        await until(lambda: new.leading)
        clocks[0].time = at("10:00:15")
        with pytest.raises(KafkaError):
            await asyncio.wait_for(paused, 120)
        clocks[1].time = at("10:00:15")
        await until(lambda: has(2))
        successor.cancel()
    assert [(tick.sequence, tick.time.second) for tick in await published(settings)] == [(1, 0), (2, 15)]


async def test_ticks_of_a_feed_that_died_in_a_transaction_never_appear(settings):
    await send(settings, "baskets", basket("X", 100))
    dying = AIOKafkaProducer(**settings.kafka_arguments(), transactional_id=settings.topic("feed"))
    await dying.start()
    try:
        await dying.begin_transaction()
        common = {"time": "2024-03-05T15:00:00Z", "sequence": 1}
        tick = common | {"index": "X", "level": 666, "change": 0, "age": 0, "status": "ok"}
        await dying.send_and_wait(settings.topic("ticks"), json.dumps(tick).encode(), b"X")
        checkpoint = json.dumps(common | {"offsets": {}, "marks": {}}).encode()
        await dying.send_and_wait(settings.topic("feed"), checkpoint, b"checkpoint")
        async with RunningFeed(settings, SetClock(at("09:59:59"))) as running:
            await running.leading()
            await running.tick(at("10:00"))
    finally:
        await dying.stop()
    assert [(tick.sequence, tick.level) for tick in await published(settings)] == [(1, 100)]


async def test_the_first_releases_checkpoint_is_carried_on_from(settings):
    await send(settings, "baskets", basket("X", A=(1, 100), B=(1, 50)))
    await send(settings, "trades", trade("09:58", "A", 99), trade("10:00:05", "B", 51))
    marks = b'{"A":[%d,108.0,0.0,0.0,0]}' % at("09:57")
    stored = b'{"format":1,"sequence":41,"time":"2024-03-05T15:00:00Z","offsets":{"0":1},"marks":%b}' % marks
    async with AIOKafkaProducer(**settings.kafka_arguments()) as producer:
        await producer.send_and_wait(settings.topic("feed"), stored, b"checkpoint")
    async with RunningFeed(settings, SetClock(at("10:00:10"))) as running:
        tick = (await running.tick(at("10:00:15")))["X"]
    assert (tick.sequence, tick.level) == (42, 108 + 51)


async def test_a_later_releases_checkpoint_stops_the_feed(settings):
    await send(settings, "feed", {"index": "checkpoint", "format": 2})
    with pytest.raises(NewerFormat, match="Upgrade Closebell"):
        await ticker(settings, SetClock(at("10:00")), Baskets()).lead()


async def test_ticks_are_right_when_there_is_no_room_for_all_the_trades_ahead(settings, monkeypatch):
    monkeypatch.setattr("closebell.feed.ticking.trades.MOST_WAITING", 2)
    await send(settings, "baskets", basket("X", A=(1, 100)))
    await send(settings, "trades", *(trade(f"10:0{minute}", "A", 100 + minute) for minute in range(9)))
    async with RunningFeed(settings, SetClock(at("09:59:59")), interval=60) as running:
        await running.leading()
        await running.tick(at("10:08"))
    assert [tick.level for tick in await published(settings)] == list(range(100, 109))


async def test_ticks_resume_in_sequence_after_the_broker_restarts(settings, kafka_broker):
    await send(settings, "baskets", basket("X", A=(1, 100)))
    async with RunningFeed(settings, SetClock(at("09:59:59"))) as running:
        await running.leading()
        await running.tick(at("10:00"))
        try:
            await asyncio.to_thread(kafka_broker.stop)
            running.clock.time = at("10:00:30")
        finally:
            await asyncio.to_thread(kafka_broker.start)
        await send(settings, "trades", trade("10:00:40", "A", 101))
        await running.tick(at("10:00:45"))
    ticks = await published(settings)
    assert [(tick.sequence, tick.level) for tick in ticks] == [(1, 100), (2, 100), (3, 100), (4, 101)]

"""A running feed on real Kafka, while the administrator and the senders do what they were not expected to."""

import asyncio

import aiohttp
import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from closebell.feed.ticking import transactions
from closebell.feed.ticking.schedule import utc
from closebell.messages.outputs import Level
from closebell.messages.records import Trade
from closebell.stream.outputs.routing import key_partition
from tests.desk import sessions
from tests.feed.rig import RunningFeed, SetClock, at, basket, events_of, published, send, take, trade
from tests.stream.administrator import Administrator

DAYS = sessions("2024-01-02", 12)
NAMES = [f"I{number}" for number in range(8)]


def levels(days):
    return [Level(name, day, 100.0, 0, "ok") for day in days for name in NAMES]


def administering(settings):
    """Each action runs in a thread, so that the feed goes on meanwhile."""
    administrator = Administrator(settings)
    return lambda action, *arguments: asyncio.to_thread(getattr(administrator, action), *arguments)


async def test_closes_are_followed_through_added_partitions_a_trim_and_a_new_topic(settings):
    act, clock = administering(settings), SetClock(at("08:00"))
    await send(settings, "levels", *levels(DAYS[:2]))

    async def closes(url, last_id=None):
        return events_of(
            await http.get(f"{url}v1/closes", headers={"Last-Event-ID": last_id} if last_id else {})
        )

    async def dates(url):
        return [each["date"] for each in await (await http.get(f"{url}v1/indices/I0/levels")).json()]

    async with aiohttp.ClientSession() as http, RunningFeed(settings, clock) as first:
        stream = await closes(first.url)
        await act("add_partitions", 6, "levels", "baskets", "events", "ticks", "feed", "status")
        assert any(key_partition(name.encode(), 6) >= 3 for name in NAMES)
        await send(settings, "levels", *levels(DAYS[2:4]))
        await send(settings, "baskets", *(basket(name, 100) for name in NAMES))
        heard = await take(stream, 16)
        assert await dates(first.url) == list(map(str, DAYS[:4]))
        await first.until(lambda: all(name in first.feed.catalogue.baskets for name in NAMES))

        async with RunningFeed(settings, clock) as second:
            # An id means the same on another feed.
            resumed = await take(await closes(second.url, heard[4]["id"]), 11)
            assert sorted(str(each["data"]) for each in resumed) == sorted(
                str(each["data"]) for each in heard[5:]
            )
            # With six partitions to share out, the group gives each feed some, and still only one leads.
            await first.until(lambda: first.feed.ticker.leading + second.feed.ticker.leading == 1)
            assert list(await second.tick(at("09:30"))) == NAMES

        await act("trim", "levels")
        await send(settings, "levels", *levels(DAYS[4:5]))
        async with RunningFeed(settings, clock) as third:
            gap, *rest = await take(await closes(third.url, heard[4]["id"]), 9)
            assert (gap["event"], gap["data"]) == ("gap", {"last_event_id": heard[4]["id"]})
            assert {each["data"]["date"] for each in [*rest, *await take(stream, 8)]} == {str(DAYS[4])}

        await act("delete", "levels")
        await act("create", "levels", 2)
        await send(settings, "levels", *levels(DAYS[5:]))
        gap, *rest = await take(stream, 1 + 8 * 7)
        assert (gap["event"], {each["event"] for each in rest}) == ("gap", {"close"})
        assert await dates(first.url) == list(map(str, DAYS[5:]))
        assert "levels" in await first.noted("made again")


async def test_ticks_go_on_once_each_when_the_feeds_own_topics_are_trimmed_or_made_again(
    settings, monkeypatch
):
    monkeypatch.setattr(transactions, "SECONDS_TO_COMMIT", 3)
    act, clock = administering(settings), SetClock(at("09:59:59"))
    await send(settings, "baskets", basket("X", A=(1, 100)))
    await send(settings, "trades", trade("09:58", "A", 101), trade("09:59", "A", 102))
    async with RunningFeed(settings, clock) as running:
        await running.leading()
        await running.tick(at("10:00"))
    # With its checkpoint gone, the ticks say where it had come to, and the trades give its prices again.
    await act("configure", "feed", {"cleanup.policy": "delete"})
    await act("trim", "feed")
    # Nor does it need the control topic.
    await act("delete", "control")
    async with RunningFeed(settings, clock) as running:
        await running.tick(at("10:00:15"))
        assert [(tick.sequence, tick.level) for tick in await published(settings)] == [(1, 102), (2, 102)]

        # The new topic's trades lie at offsets that the feed had passed.
        await act("delete", "trades")
        await act("create", "trades", 2)
        await send(settings, "trades", *(trade(f"10:00:2{second}", "A", 103) for second in range(2)))
        await running.noted("trades has been deleted")
        assert (await running.tick(at("10:00:30")))["X"].level == 103

        await act("delete", "ticks", "feed", "baskets")
        clock.time = at("10:00:45")
        await running.noted("Ticks are held up.")
        for name in ("ticks", "feed", "baskets"):
            await act("create", name, 1)
        await running.tick(at("10:01"))
    assert [(tick.sequence, tick.level) for tick in await published(settings)] == [(4, 103), (5, 103)]


async def test_a_senders_own_stamps_and_a_latin_1_header_cost_no_trade(settings):
    act = administering(settings)
    await act(
        "configure",
        "trades",
        {"message.timestamp.type": "CreateTime", "message.timestamp.after.max.ms": 2**62},
    )
    await send(settings, "baskets", basket("X", A=(1, 100), B=(1, 100), C=(1, 100)))

    class Latin1(str):
        def encode(self, *_):
            return super().encode("latin-1")

    async def sent(each, stamp, name="name"):
        async with AIOKafkaProducer(**settings.kafka_arguments()) as producer:
            batch = producer.create_batch()
            batch._builder = _DefaultRecordBatchBuilderPy(2, 0, 0, -1, -1, 0, 10_000)
            batch.append(
                key=None, value=msgspec.json.encode(each), timestamp=stamp, headers=[(name, b"\xe9")]
            )
            await (await producer.send_batch(batch, settings.topic("trades"), partition=0))

    clock = SetClock(at("09:59:59"))
    async with RunningFeed(settings, clock) as running:
        await running.leading()
        # Seconds given for milliseconds, and a clock that is centuries out.
        await sent(trade("09:59:58", "A", 101), at("09:59:58"))
        await sent(Trade(utc(9e9), "A", 105.0), 9 * 10**12)
        await sent(trade("09:59:58", "B", 102), at("09:59:58") * 1000, Latin1("société"))
        assert (await running.tick(at("10:00")))["X"].level == 303
        await running.noted("later than it arrived")
    await sent(trade("10:00:10", "C", 104), 0)
    clock.time = at("10:00:14")
    async with RunningFeed(settings, clock) as running:
        assert (await running.tick(at("10:00:15")))["X"].level == 307

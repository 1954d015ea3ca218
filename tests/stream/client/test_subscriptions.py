import asyncio
import datetime as dt
import json
import sys
import threading
from pathlib import Path

import pytest
from aiokafka import AIOKafkaProducer

from closebell.errors import InputError
from closebell.feed.ticking.schedule import utc
from closebell.messages.events import Alert, Notice
from closebell.messages.outputs import Level
from closebell.stream.client import BlockingClient, Client, Settings, TopicChanged, topic_follower
from closebell.stream.outputs.routing import key_partition
from tests.desk import sessions
from tests.feed.rig import PATIENCE, TUESDAY, WEDNESDAY, RunningFeed, SetClock, at, basket, send, take
from tests.stream.administrator import Administrator

DAYS = sessions("2024-01-02", 60)
NAMES = ("A", "B", "C", "D")


def levels(days, names=NAMES):
    return [Level(name, day, float(day.toordinal()), 0, "ok") for day in days for name in names]


def by_index(found):
    """Only each index's own order is promised."""
    return sorted(found, key=lambda level: level.index)


async def test_history_passes_into_live_with_no_gap_or_repeat(settings):
    await send(settings, "levels", *levels(DAYS[:20]))
    publishing = asyncio.create_task(send(settings, "levels", *levels(DAYS[20:40])))
    async with Client(settings).levels("B", "C", start=DAYS[5]) as subscription:
        found = await take(subscription, 70)
        await publishing
        await send(settings, "levels", *levels(DAYS[40:]))
        found += await take(subscription, 40)
    assert by_index(found) == by_index(levels(DAYS[5:], "BC"))


async def test_now_is_when_the_block_opens_and_an_aborted_level_is_never_seen(settings):
    await send(settings, "levels", *levels(DAYS[:2]))
    async with Client(settings).levels("A") as subscription:
        async with AIOKafkaProducer(
            **settings.kafka_arguments(), transactional_id=settings.prefix
        ) as producer:
            await producer.begin_transaction()
            aborted = {"index": "A", "date": "2024-01-04", "level": 666, "revision": 0, "status": "ok"}
            await producer.send_and_wait(settings.topic("levels"), json.dumps(aborted).encode(), b"A")
            await producer.abort_transaction()
        await send(settings, "levels", *levels(DAYS[2:3]))
        assert await take(subscription, 1) == levels(DAYS[2:3], "A")


async def test_a_saved_position_carries_on_where_it_left_off(settings):
    await send(settings, "levels", *levels(DAYS[:10]))
    client = Client(settings)
    async with client.levels(start="beginning") as subscription:
        found = await take(subscription, 17)
        saved = json.dumps(subscription.position)
    found += [level async for level in client.levels(start=json.loads(saved), follow=False)]
    assert by_index(found) == by_index(levels(DAYS[:10]))


async def test_from_an_offset(settings):
    await send(settings, "levels", *levels(DAYS[:5], "A"))
    assert [level async for level in Client(settings).levels(start=3, follow=False)] == levels(DAYS[3:5], "A")


async def test_ticks_from_a_date_or_a_time(settings):
    await send(settings, "baskets", basket("X", 100), basket("Y", 200))
    async with RunningFeed(settings, SetClock(at("15:59:20"))) as running:
        await running.leading()
        await running.tick(at("16:00"))
        await running.tick(at("09:30", WEDNESDAY))

    async def sequences(start):
        return [
            (tick.level, tick.sequence)
            async for tick in Client(settings).ticks("Y", start=start, follow=False)
        ]

    assert await sequences(TUESDAY) == [(200, 1), (200, 2), (200, 3), (200, 4)]
    assert await sequences(utc(at("16:00"))) == [(200, 3), (200, 4)]
    assert await sequences(WEDNESDAY) == [(200, 4)]


async def test_events_are_typed_and_a_later_releases_come_as_notices(settings):
    alert = Alert(index="A", date=TUESDAY, code="stale", message="Five days.")
    await send(settings, "events", alert, {"type": "novel", "index": "A", "date": "2024-03-06", "size": 2})
    found = [event async for event in Client(settings).events(start="beginning", follow=False)]
    assert found == [alert, Notice(index="A", date=WEDNESDAY, kind="novel", details={"size": 2})]


async def test_an_unreadable_message_is_named_and_can_be_passed(settings):
    await send(settings, "levels", {"index": "A", "level": "high"}, *levels(DAYS[:1], "A"))
    async with Client(settings).levels(start="beginning") as subscription:
        with pytest.raises(InputError, match=r"levels, partition \d, offset 0 cannot be read"):
            await take(subscription, 1)
        assert await take(subscription, 1) == levels(DAYS[:1], "A")


async def test_a_start_or_a_prefix_that_cannot_work_is_refused(settings):
    for start, said in [
        ({0: 5}, "offset 5 of partition 0, .* has offsets 0 to 0"),
        ({9: 0}, "no such partition"),
        ("2024-01-02", "'2024-01-02'. Give \"now\""),
        (dt.datetime.fromisoformat("2024-01-02T10:00"), "no time zone"),
    ]:
        with pytest.raises(InputError, match=said):
            await Client(settings).levels(start=start).__aenter__()
    with pytest.raises(InputError, match="closebell define"):
        await Client(Settings(kafka=settings.kafka, prefix="unmade")).levels().__aenter__()


async def test_an_index_that_moves_to_an_added_partition_is_followed_and_keeps_its_order(settings):
    names = [f"I{number}" for number in range(12)]

    def homes(count):
        return [key_partition(name.encode(), count) for name in names]

    assert any(new >= 3 for new in homes(4))
    assert any(new < old for old, new in zip(homes(3), homes(4), strict=True))
    async with Client(settings).levels() as running:
        await send(settings, "levels", *levels(DAYS[:3], names))
        found = await take(running, 10)
        await asyncio.to_thread(Administrator(settings).add_partitions, 4, "levels")
        await send(settings, "levels", *levels(DAYS[3:6], names))
        found += await take(running, 62)
    history = [level async for level in Client(settings).levels(start="beginning", follow=False)]
    assert by_index(found) == by_index(history) == by_index(levels(DAYS[:6], names))


async def test_a_topic_that_is_trimmed_deleted_or_made_again_is_named_and_can_be_read_on(
    settings, monkeypatch
):
    monkeypatch.setattr(topic_follower, "SECONDS_MISSING", 0.1)
    administrator, home = Administrator(settings), key_partition(b"A", 3)
    await send(settings, "levels", *levels(DAYS[:4], "A"))
    async with Client(settings).levels(start="beginning") as subscription:
        # This call blocks the event loop, so the subscription has yet to fetch anything.
        administrator.trim("levels", {home: 2})
        with pytest.raises(
            TopicChanged, match=f"levels no longer holds the offsets 0 to 1 of partition {home}"
        ):
            await take(subscription, 1)
        assert await take(subscription, 2) == levels(DAYS[2:4], "A")

        administrator.delete("levels")
        with pytest.raises(TopicChanged, match=r"levels has been deleted[.] Ask"):
            await take(subscription, 1)
        # The new one grows past the old offset, so Kafka itself has no complaint.
        administrator.create("levels", 3)
        await send(settings, "levels", *levels(DAYS[10:16], "A"))
        await asyncio.sleep(0.5)
        with pytest.raises(TopicChanged, match="levels has been deleted and made again"):
            await take(subscription, 1)
        assert await take(subscription, 6) == levels(DAYS[10:16], "A")


async def test_the_blocking_client_works_where_an_event_loop_is_running_as_in_a_notebook(settings):
    await send(settings, "levels", *levels(DAYS[:3]))
    client = BlockingClient(settings)
    assert list(client.levels("B", start=DAYS[1], follow=False)) == levels(DAYS[1:3], "B")
    with client.levels("A") as subscription:
        assert subscription.next(timeout=0.05) is None
        await send(settings, "levels", *levels(DAYS[3:5]))
        assert next(subscription) == levels(DAYS[3:4], "A")[0]
    for level in client.levels("A", start=subscription.position):
        assert level.date == DAYS[4]
        break
    with pytest.raises(InputError, match='Give "now"'):
        list(client.events(start="soon"))
    assert not [thread for thread in threading.enumerate() if thread.name == "closebell-client"]


async def test_the_example_prints_history_and_then_what_is_new(settings):
    await send(settings, "levels", *levels(DAYS[:2]))
    example = Path(__file__).parents[3] / "examples" / "subscribe.py"
    variables = {"CLOSEBELL_KAFKA": settings.kafka, "CLOSEBELL_PREFIX": settings.prefix}
    process = await asyncio.create_subprocess_exec(
        sys.executable, example, "B", str(DAYS[1]), stdout=asyncio.subprocess.PIPE, env=variables
    )
    try:
        async with asyncio.timeout(PATIENCE):
            assert (await process.stdout.readline()).startswith(b"2024-01-03 B 738888.0")
            await send(settings, "levels", *levels(DAYS[2:3]))
            assert (await process.stdout.readline()).startswith(b"2024-01-04 B 738889.0")
    finally:
        process.kill()
        await process.wait()

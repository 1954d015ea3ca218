"""A start reads the newest messages first, and goes ahead before it has the rest."""

import asyncio
import datetime as dt

import aiohttp

from closebell.feed.copies.followers import Followers
from closebell.feed.service import Feed
from closebell.messages.control import Define
from closebell.messages.events import Defined
from closebell.messages.outputs import Level
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.outputs.routing import OUTPUT_TOPICS, Outbox
from closebell.stream.outputs.status import status_messages
from tests.desk import sessions
from tests.feed.rig import MONDAY, RunningFeed, SetClock, at, basket, send, status

DAYS = [day for day in sessions("2023-01-03", 400) if day <= MONDAY]
KEYS = {"family": "risk-control", "underlying": "A", "target": 0.1, "returns": "unfunded"}


async def test_it_ticks_and_lists_before_old_history_is_read_and_then_has_it_all(settings, monkeypatch):
    outbox = Outbox(dict.fromkeys(OUTPUT_TOPICS, 3))
    outbox.add(
        [
            Defined(index="X", date=DAYS[0], definition=KEYS | {"name": "Ex"}),
            basket("OLD", 7, date=DAYS[0], valid_for=DAYS[1]),
        ]
    )
    for number, day in enumerate(DAYS):
        for index in ("X", "Y", "Z"):
            level = Level(index, day, float(number), 0, "ok")
            outbox.add([level, basket(index, float(number), date=day, valid_for=day + dt.timedelta(1))])
    # A correction comes last, though it is of an old day.
    outbox.add([Level("X", DAYS[3], 3.5, 1, "ok"), basket("X", 3.5, date=DAYS[3], valid_for=DAYS[4])])
    statuses = [*map(status, "XYZ"), status("OLD", DAYS[0], state="halted")]
    await send(settings, "control", Define([KEYS | {"id": "X", "name": "Ex"}]))
    async with Writer(settings) as writer:
        await writer.send(outbox.take() | {("status", 0): status_messages(0, 0, statuses)})

    take, gate = Followers._take, asyncio.Event()

    async def slow_with_last_year(self, name, messages):
        if name in ("levels", "events", "baskets") and any(
            b'"date":"2023-0' in each.value[:60] and each.offset < 100 for each in messages
        ):
            await gate.wait()
        await take(self, name, messages)

    monkeypatch.setattr(Followers, "_take", slow_with_last_year)
    last = len(DAYS) - 1
    async with (
        RunningFeed(settings, SetClock(at("09:59:59"))) as running,
        aiohttp.ClientSession(running.url) as http,
    ):
        await running.leading()
        assert {
            index: tick.level for index, tick in (await running.tick(at("10:00"))).items()
        } == dict.fromkeys("XYZ", last)
        x = await (await http.get("v1/indices/X")).json()
        assert (x["name"], x["close"]["level"], x["previous_close"]["level"]) == ("Ex", last, last - 1)
        assert running.feed.status().loading == ["baskets", "events", "levels"]
        history = asyncio.ensure_future(http.get("v1/indices/X/levels"))
        gate.set()
        assert [each["level"] for each in await (await history).json()] == [0, 1, 2, 3.5, *range(4, last + 1)]
        await running.until(lambda: not running.feed.status().loading)
        assert (await running.tick(at("10:00:15")))["OLD"].status == "stale"


async def test_last_closes_are_found_under_a_backlog_and_behind_a_correction(settings, monkeypatch):
    outbox = Outbox(dict.fromkeys(OUTPUT_TOPICS, 1))
    outbox.add([Level("X", day, float(number), 0, "ok") for number, day in enumerate(DAYS[:-1])])
    outbox.add([Level("NEW", day, 100.0, 0, "ok") for day in DAYS])
    outbox.add([Level("X", DAYS[3], 3.5, 1, "ok"), Level("X", MONDAY, 999.0, 0, "ok")])
    async with Writer(settings) as writer:
        await writer.send(
            outbox.take() | {("status", 0): status_messages(0, 0, [status("X"), status("NEW")])}
        )

    take, taken = Followers._take, []

    async def counted(self, name, messages):
        taken.extend(each.key for each in messages)
        await take(self, name, messages)

    monkeypatch.setattr(Followers, "_take", counted)
    # The rest of the history is never let in.
    monkeypatch.setattr(Feed, "_put_ticks_first", lambda _: asyncio.Event().wait())
    async with (
        RunningFeed(settings, SetClock(at("09:59:59"))) as running,
        aiohttp.ClientSession(running.url) as http,
    ):
        x = await (await http.get("v1/indices/X")).json()
        assert (x["close"]["level"], x["previous_close"]["level"]) == (999, len(DAYS) - 2)
        # The first stretch has 16 messages. Of NEW's, no more were needed.
        assert taken.count(b"NEW") == 14


async def test_an_index_ticks_whose_first_close_is_reported_only_after_the_start(settings):
    outbox = Outbox(dict.fromkeys(OUTPUT_TOPICS, 1))
    outbox.add([basket("NEW", 5.0)])
    outbox.add([basket("X", 7.0, date=day, valid_for=day + dt.timedelta(1)) for day in DAYS])
    warming = status("NEW", None, state="warming_up", level=None)
    async with Writer(settings) as writer:
        await writer.send(outbox.take() | {("status", 0): status_messages(0, 0, [status("X"), warming])})
        async with RunningFeed(settings, SetClock(at("09:59:59"))) as running:
            await running.leading()
            assert list(await running.tick(at("10:00"))) == ["X"]
            await writer.send({("status", 0): status_messages(0, 1, [status("X"), status("NEW")])})
            await running.until(lambda: "NEW" in running.feed.catalogue.baskets)
            assert (await running.tick(at("10:00:15")))["NEW"].level == 5

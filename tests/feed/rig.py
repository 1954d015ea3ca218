"""What the feed's tests share: a clock that they set, baskets, a subscriber, and feeds to run."""

import asyncio
import datetime as dt
import json
from contextlib import asynccontextmanager, closing
from zoneinfo import ZoneInfo

import aiohttp
import msgspec
from aiokafka import AIOKafkaProducer

from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.tape import Tape
from closebell.feed.service import Feed
from closebell.feed.ticking.cycle import Cycle
from closebell.feed.ticking.schedule import TickRules, utc
from closebell.feed.web.access import Access
from closebell.feed.web.explainer import Explainer
from closebell.feed.web.replies import FeedStatus
from closebell.feed.web.routing import Sources
from closebell.feed.web.server import address_of, listen, serving
from closebell.messages.outputs import Basket, IndexStatus
from closebell.messages.records import Trade
from closebell.messages.ticks import Tick
from closebell.stream.client import Client

PATIENCE = 120
MONDAY, TUESDAY, WEDNESDAY = (dt.date(2024, 3, day) for day in (4, 5, 6))


def at(time, day=TUESDAY):
    """A time in New York, in Unix seconds."""
    moment = dt.datetime.combine(day, dt.time.fromisoformat(time), ZoneInfo("America/New_York"))
    return moment.timestamp() if moment.microsecond else int(moment.timestamp())


def trade(time, symbol, price, day=TUESDAY):
    return Trade(utc(at(time, day)), symbol, float(price))


def basket(index, constant=0.0, *, date=MONDAY, valid_for=TUESDAY, intraday=True, **held):
    """`held` gives each symbol's units and last close."""
    return Basket(
        index=index,
        date=date,
        valid_for=valid_for,
        revision=0,
        level=constant + sum(units * close for units, close in held.values()),
        constant=constant,
        symbols=list(held),
        units=[float(units) for units, _ in held.values()],
        prices=[float(close) for _, close in held.values()],
        intraday=intraday,
    )


def status(index, last_close=MONDAY, **fields):
    usual = {
        "family": "basket",
        "book": index,
        "state": "live",
        "level": 100.0,
        "waiting_for": [],
        "held": [],
    }
    return IndexStatus(index=index, last_close=last_close, **usual | fields)


def cycle(sequence, levels, status="ok"):
    """The nth cycle of Tuesday, for indices that closed at 100."""
    time = utc(at("09:30") + 15 * (sequence - 1))
    return Cycle.of(
        Tick(index, time, sequence, level, level - 100, 1.0, status) for index, level in levels.items()
    )


async def until(condition, what="a condition"):
    """Gives the first true value of a function, which may be a coroutine's."""
    give_up = asyncio.get_running_loop().time() + PATIENCE
    while True:
        found = condition()
        if found := await found if asyncio.iscoroutine(found) else found:
            return found
        assert asyncio.get_running_loop().time() < give_up, f"Gave up waiting for {what}"
        await asyncio.sleep(0.01)


async def send(settings, topic, *values):
    """Anything but bytes goes as JSON, keyed by its index if it has one."""
    async with AIOKafkaProducer(**settings.kafka_arguments(), enable_idempotence=True) as producer:
        for value in values:
            index = value.get("index") if isinstance(value, dict) else getattr(value, "index", None)
            key = index.encode() if isinstance(index, str) else None
            value = value if isinstance(value, bytes) else msgspec.json.encode(value)
            await producer.send_and_wait(settings.topic(topic), value, key)


async def published(settings):
    ticks = [tick async for tick in Client(settings).ticks(start="beginning", follow=False)]
    return sorted(ticks, key=lambda tick: (tick.sequence, tick.index))


class SetClock:
    def __init__(self, time):
        self.time = time

    def now(self):
        return self.time

    async def sleep_until(self, moment):
        while self.time < moment:  # noqa: ASYNC110
            await asyncio.sleep(0.002)


class RunningFeed:
    """A whole feed in this process."""

    def __init__(self, settings, clock, kept=1600, access=None, **rules):
        self.notes, self.clock, self._access = [], clock, access or Access()
        self.feed = Feed(settings, TickRules(**rules), self.notes.append, clock=clock, kept=kept)

    async def __aenter__(self):
        self._listener, ready = listen("127.0.0.1", 0), asyncio.Event()
        self.url = address_of(self._listener)
        self.task = asyncio.create_task(self.feed.run(self._listener, self._access, ready.set))
        await self.until(ready.is_set, "the feed to start")
        return self

    async def __aexit__(self, *_):
        self.task.cancel()
        await asyncio.gather(self.task, return_exceptions=True)
        self._listener.close()

    async def until(self, condition, what="a condition"):
        return await until(lambda: self.task.result() if self.task.done() else condition(), what)

    async def leading(self):
        await self.until(lambda: self.feed.ticker.leading, "the feed to lead")

    async def tick(self, time):
        """Set the clock to a boundary, and give that boundary's ticks by index."""
        self.clock.time = time
        await self.until(lambda: self.feed.tape.last and self.feed.tape.last.time == time, utc(time))
        return {tick.index: tick for tick in self.feed.tape.last.ticks()}

    async def noted(self, text):
        return await self.until(lambda: next((note for note in self.notes if text in note), None), text)


class Site:
    """The routes and the page, on a catalogue and a tape that the test fills."""

    def __init__(self, explain=None):
        self.catalogue, self.tape = Catalogue(), Tape()
        self.sources = Sources(self.catalogue, self.tape, TickRules(), Explainer(explain), self._status)
        self.publish = self.catalogue.publish

    @asynccontextmanager
    async def serve(self, token=None, port=0, **access):
        with closing(listen("127.0.0.1", port)) as listener:
            self.url, self.port = address_of(listener), listener.getsockname()[1]
            async with (
                serving(self.sources, listener, Access(token, **access)),
                aiohttp.ClientSession(self.url) as self.http,
            ):
                yield self

    def _status(self):
        time = self.tape.last.time if self.tape.last else at("09:30")
        opens, closes = utc(at("09:30")), utc(at("16:00"))
        return FeedStatus(
            time=utc(time), interval=15, opens=opens, closes=closes, simulated=True, leading=True, redis=None
        )


async def get(site, path, status=200, **options):
    reply = await site.http.get(path, **options)
    assert reply.status == status, await reply.text()
    return await reply.json() if reply.content_type == "application/json" else await reply.text()


async def events_of(response):
    """Server-Sent Events as dicts of their fields, with `data` decoded."""
    fields = {}
    async for line in response.content:
        name, _, value = line.decode().rstrip("\n").partition(": ")
        if name:
            fields[name] = value
        elif "data" in fields:
            yield fields | {"data": json.loads(fields["data"])}
        if not name:
            fields = {}


async def take(items, count):
    async with asyncio.timeout(PATIENCE):
        return [await anext(items) for _ in range(count)]

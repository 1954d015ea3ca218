"""A tick each second for 100,000 two-asset indices, on real Kafka and Redis that share this machine.

The feed has each one's definition, status and last two closes, as it would in use. The worker's part is simulated.
"""

import asyncio
import datetime as dt
import math
import statistics
import subprocess
import sys
import time

import aiohttp
import msgspec
from aiokafka import AIOKafkaProducer
from redis.asyncio import Redis

from benchmarks.feed_rig import feed, new_york_date, plain_cycle, servers
from benchmarks.harness import agree, row
from benchmarks.kafka_rig import blends, encode
from closebell.feed.ticking.schedule import utc
from closebell.messages.control import Define
from closebell.messages.outputs import Basket, IndexStatus, Level
from closebell.messages.records import Trade
from closebell.messages.ticks import FeedCheckpoint, Tick
from closebell.stream.client import Client, Settings
from closebell.stream.client.topic_follower import open_topic
from closebell.stream.inputs.instructions import send_controls
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.outputs.routing import Outbox
from closebell.stream.outputs.status import status_messages

INDICES, WARM_UP, CYCLES = 100_000, 15, 20
CLOSES = {"SIM-DEFENSIVE": 100.0, "SIM-BOND-2Y": 50.0}
PRICES = {"SIM-DEFENSIVE": 101.37, "SIM-BOND-2Y": 49.91}


async def prepare(settings, count):
    """Gives the baskets."""
    counts, tables, today = await ensure_topics(settings), blends(count), new_york_date()
    before, last, ahead = (today + dt.timedelta(days) for days in (-2, -1, 1))
    ids = [table["id"] for table in tables]
    shares = [(number / count, 1 - number / count) for number in range(count)]
    common = {"date": last, "valid_for": ahead, "revision": 0, "level": 1000.0, "constant": 0.0}
    common |= {"symbols": list(CLOSES), "prices": list(CLOSES.values())}
    baskets = [
        Basket(index=index, units=[10 * stock, 20 * bond], **common)
        for index, (stock, bond) in zip(ids, shares, strict=True)
    ]
    live = {
        "family": "vol-blend",
        "state": "live",
        "last_close": last,
        "level": 1000.0,
        "waiting_for": [],
        "held": [],
    }
    outbox = Outbox(counts)
    outbox.add([*(Level(index, day, 1000.0, 0, "ok") for day in (before, last) for index in ids), *baskets])
    statuses = status_messages(0, 0, [IndexStatus(index=index, book=index, **live) for index in ids])
    await send_controls(settings, [Define(tables)])
    async with Writer(settings) as writer:
        await writer.send(outbox.take() | {("status", 0): statuses})
    return baskets


async def send_trades(settings):
    async with AIOKafkaProducer(**settings.kafka_arguments()) as producer:
        while True:
            trades = [Trade(utc(time.time()), symbol, price) for symbol, price in PRICES.items()]
            await producer.send(settings.topic("trades"), encode(trades))
            await asyncio.sleep(0.1)


async def watch(settings, redis):
    """For each cycle after the warm-up: its checkpoint, how late it was committed, and how far Redis was behind."""
    seen, began, first = [], math.inf, math.inf
    async with open_topic(settings, "feed") as reader, asyncio.timeout(300):
        reader.seek(await reader.end())
        while len(seen) < CYCLES:
            for message in await reader.poll():
                checkpoint = msgspec.json.decode(message.value, type=FeedCheckpoint)
                boundary, now = checkpoint.time.timestamp(), time.time()
                began, first = min(began, boundary - 1), min(first, now + WARM_UP)
                if now >= first:
                    streams = int(await redis.hget(f"{settings.prefix}:progress", "streams") or 0)
                    seen.append((checkpoint, now - boundary, boundary - max(streams, began)))
    return seen[:CYCLES]


async def measure(settings, count):
    baskets, peer = await prepare(settings, count), Settings(kafka=settings.kafka, prefix="plain")
    await ensure_topics(peer)
    trading = asyncio.create_task(send_trades(settings))
    async with Redis.from_url(settings.redis) as redis:
        began = time.perf_counter()
        async with feed(settings, 1) as (url, pid), aiohttp.ClientSession(url) as http:
            agree(len(await (await http.get("v1/indices?limit=200")).json()) == 200, "a page of indices")
            started = time.perf_counter() - began
            seen = await watch(settings, redis)
            memory = int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024  # noqa: ASYNC221
        trading.cancel()
        in_redis = (await redis.info("memory"))["used_memory"] / 2**20
        kept = await redis.xlen(f"{settings.prefix}:ticks:B0")
        async with AIOKafkaProducer(**peer.kafka_arguments(), transactional_id="plain") as producer:
            start = time.perf_counter()
            levels = await plain_cycle(baskets, PRICES, peer, producer, redis)
            beside = time.perf_counter() - start

    last = seen[-1][0]
    ticks: list[Tick] = [tick async for tick in Client(settings).ticks(start=last.time, follow=False)]
    ticks = [tick for tick in ticks if tick.sequence == last.sequence]
    same = all(math.isclose(tick.level, levels[tick.index], rel_tol=1e-12) for tick in ticks)
    agree(same and len(ticks) == count, "the ticks on Kafka")
    seconds, delays = (last.time - seen[0][0].time).total_seconds() + 1, [delay for _, delay, _ in seen]
    row(
        f"A tick each second for {count:,} two-asset indices, from the boundary until Kafka has committed them all",
        f"{CYCLES} cycles in {seconds:.0f} seconds: {statistics.median(delays):.2f} s at the median, and "
        f"{max(delays):.2f} s at worst. Redis was at most {max(lag for *_, lag in seen):.0f} s behind, and took "
        f"{in_redis:,.0f} MB for {kept} cycles. The feed started in {started:.1f} s, and took {memory:,.0f} MB",
        f"a Python sum and a send for each index, and a Redis pipeline: {beside:.2f} s",
        f"{beside / statistics.median(delays):.1f} times as fast",
        "every one, each before the next is due",
        seconds == CYCLES and max(delays) < 1,
    )


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else INDICES
    with servers() as (kafka, redis, _):
        asyncio.run(measure(Settings(kafka=kafka, redis=redis, prefix="scale"), count))


if __name__ == "__main__":
    main()

"""The feed on real Kafka and Redis: 10,000 indices a cycle under 50,000 trades a second, and 500 SSE clients.

Both peers are what one would write first with the same libraries. The broker, Redis, the feed, the trades'
sender and the clients all share this machine.
"""

import asyncio
import datetime as dt
import math
import re
import statistics
import sys
import time
from bisect import bisect_left

import aiohttp
import msgspec
import numpy as np
from aiohttp import web
from aiokafka import AIOKafkaProducer
from redis.asyncio import Redis

from benchmarks.feed_rig import feed, new_york_date, plain_cycle, prepare, process, servers
from benchmarks.harness import agree, row
from closebell.feed.ticking.schedule import utc
from closebell.messages.outputs import Basket
from closebell.messages.records import Trade
from closebell.messages.ticks import Tick
from closebell.stream.client import Client, Settings
from closebell.stream.kafka.admin import ensure_topics

INDICES, HELD, STOCKS = 10_000, 100, 5000
# Every stock trades in each batch.
BATCHES_A_SECOND = 10
INTERVAL, WARM_UP, CYCLES = 2, 3, 10
CLIENTS, STREAMED, STREAM_CYCLES = 500, 100, 8
SYMBOLS = [f"S{number:04}" for number in range(STOCKS)]
CLOSES = np.random.default_rng(1).uniform(20, 400, STOCKS).round(2)
# The batches take these in turn. Their number shares no factor with the batches of a cycle.
PRICES = (CLOSES * np.random.default_rng(2).uniform(0.98, 1.02, (7, STOCKS))).round(2).tolist()
encode = msgspec.json.encode


def make_baskets(count):
    random, today = np.random.default_rng(3), new_york_date()
    for number in range(count):
        held = random.choice(STOCKS, HELD, replace=False)
        yield Basket(
            index=f"I{number:05}",
            date=today - dt.timedelta(1),
            valid_for=today + dt.timedelta(1),
            revision=0,
            level=1000.0,
            constant=0.0,
            symbols=[SYMBOLS[stock] for stock in held],
            units=(1000 / HELD / CLOSES[held]).tolist(),
            prices=CLOSES[held].tolist(),
        )


def helper(name, settings):
    return process("-m", "benchmarks.feed", name, settings.kafka, settings.prefix)


async def send_trades(settings):
    """Batch n is stamped in the middle of the nth tenth of a second since 1970."""
    blank = utc(0)
    bodies = [encode(list(map(Trade, [blank] * STOCKS, SYMBOLS, prices))) for prices in PRICES]
    async with AIOKafkaProducer(**settings.kafka_arguments(), enable_idempotence=True) as producer:
        print("sending", flush=True)
        first = int(time.time() * BATCHES_A_SECOND) + 1
        for number in range(first, first + 300 * BATCHES_A_SECOND):
            due = (number + 0.5) / BATCHES_A_SECOND
            await asyncio.sleep(due - time.time())
            body = bodies[number % len(bodies)].replace(encode(blank), encode(utc(due)))
            await producer.send(settings.topic("trades"), body)


async def our_cycles(settings, redis):
    """The seconds from each boundary until Redis has all of it. Redis is written from what Kafka has committed."""
    delays, last = [], 0
    async with feed(settings, INTERVAL), asyncio.timeout(240):
        while len(delays) < WARM_UP + CYCLES:
            if (written := int(await redis.hget(f"{settings.prefix}:progress", "streams") or 0)) > last:
                now = time.time()
                delays += [
                    now - each for each in range(last + INTERVAL if last else written, written + 1, INTERVAL)
                ]
                last = written
            await asyncio.sleep(0.01)
    return delays[WARM_UP:]


async def measure_cycles(settings):
    baskets, peer = list(make_baskets(INDICES)), Settings(kafka=settings.kafka, prefix="plain")
    await prepare(settings, baskets)
    await ensure_topics(peer)
    async with Redis.from_url(settings.redis) as redis, helper("trades", settings):
        ours = await our_cycles(settings, redis)
        latest = await redis.hvals(f"{settings.prefix}:latest")
        ticks = [msgspec.json.decode(value, type=Tick) for value in latest]
        # A tick's age tells which batch it was priced on.
        agree(len({tick.age for tick in ticks}) == 1 and ticks[0].age < 1, "the feed fell behind the trades")
        batch = int((ticks[0].time.timestamp() - ticks[0].age) * BATCHES_A_SECOND)
        prices, theirs = dict(zip(SYMBOLS, PRICES[batch % len(PRICES)], strict=True)), []
        async with AIOKafkaProducer(**peer.kafka_arguments(), transactional_id="plain") as producer:
            for _ in range(4):
                start = time.perf_counter()
                levels = await plain_cycle(baskets, prices, peer, producer, redis)
                theirs.append(time.perf_counter() - start)
    same = all(math.isclose(tick.level, levels[tick.index], rel_tol=1e-12) for tick in ticks)
    agree(same and len(ticks) == INDICES, "the levels in Redis")
    on_kafka = [tick async for tick in Client(settings).ticks(start=ticks[0].time, follow=False)]
    in_redis = {tick.index: tick for tick in ticks}
    agree(
        {tick.index: tick for tick in on_kafka if tick.time == ticks[0].time} == in_redis, "Kafka and Redis"
    )
    median, beside = statistics.median(ours), statistics.median(theirs[1:])
    row(
        f"{INDICES:,} indices of {HELD} stocks, from the boundary until Kafka and Redis have every tick, "
        f"under {STOCKS * BATCHES_A_SECOND:,} trades a second",
        f"{median:.2f} s at the median of {len(ours)} cycles, and {max(ours):.2f} s at worst",
        f"a Python sum and a send for each index, and a Redis pipeline: {beside:.2f} s",
        f"{beside / median:.1f} times as fast",
        "every cycle within 1 s",
        max(ours) <= 1,
    )


async def serve_plainly(settings):
    """A queue for each client, and a write for each tick."""
    queues = []

    async def stream(request):
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        queues.append(queue := asyncio.Queue())
        while True:
            await response.write(await queue.get())

    app = web.Application()
    app.router.add_get("/v1/ticks", stream)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=1024).start()
    async with Client(settings).ticks() as ticks:
        print(f"http://127.0.0.1:{runner.addresses[0][1]}/", flush=True)
        async for tick in ticks:
            event = b"data: %b\n\n" % encode(tick)
            for queue in queues:
                queue.put_nowait(event)


async def hear(settings, url):
    """For each cycle, the seconds until the last client had all of it. Stops if any client missed a tick."""
    heard = [(bytearray(), [], []) for _ in range(CLIENTS)]

    async def listen(response, text, lengths, times):
        async for chunk in response.content.iter_any():
            text += chunk
            lengths.append(len(text))
            times.append(time.time())

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as http:
        responses = await asyncio.gather(*(http.get(f"{url}v1/ticks") for _ in heard))
        tasks = [
            asyncio.create_task(listen(each, *kept)) for each, kept in zip(responses, heard, strict=True)
        ]
        async with Client(settings).ticks() as ticks, asyncio.timeout(120):
            first = (await anext(ticks)).sequence + 1
            wanted = {}
            while len(wanted) < STREAMED * STREAM_CYCLES:
                if first <= (tick := await anext(ticks)).sequence < first + STREAM_CYCLES:
                    wanted[encode(tick)] = tick.time.timestamp()
            # A tick of a later cycle shows that a client has had all that it will get.
            for text, _, _ in heard:
                while b'"sequence":%d,' % (first + STREAM_CYCLES + 1) not in text:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
        for task in tasks:
            task.cancel()
    delays = dict.fromkeys(wanted.values(), 0.0)
    for text, lengths, times in heard:
        found = [each for each in re.finditer(rb"data: (.*)\n", bytes(text)) if each[1] in wanted]
        agree(sorted(each[1] for each in found) == sorted(wanted), "a client's ticks and Kafka's")
        for boundary, end in {wanted[each[1]]: each.end() for each in found}.items():
            delays[boundary] = max(delays[boundary], times[bisect_left(lengths, end)] - boundary)
    return list(delays.values())


async def measure_streams(settings):
    await prepare(settings, make_baskets(STREAMED))
    async with feed(settings, 1) as (url, _):
        ours = statistics.median(await hear(settings, url))
        async with helper("plain", settings) as (plain_url, _):
            theirs = statistics.median(await hear(settings, plain_url))
    row(
        f"{CLIENTS} SSE clients, each taking {STREAMED} ticks a second, from the boundary until the last has them all",
        f"{ours:.2f} s at the median of {STREAM_CYCLES} cycles; each client had every tick on Kafka, once",
        f"aiohttp with a queue for each client and a write for each tick: {theirs:.2f} s",
        f"{theirs / ours:.1f} times as fast",
        "no client misses a tick",
        # `hear` has stopped the run otherwise.
        True,
    )


def main():
    with servers() as (kafka, redis, _):
        asyncio.run(measure_cycles(Settings(kafka=kafka, redis=redis, prefix="cycles")))
        asyncio.run(measure_streams(Settings(kafka=kafka, redis=redis, prefix="streams")))


if __name__ == "__main__":
    if len(sys.argv) == 4:
        part = {"trades": send_trades, "plain": serve_plainly}[sys.argv[1]]
        asyncio.run(part(Settings(kafka=sys.argv[2], prefix=sys.argv[3])))
    else:
        main()

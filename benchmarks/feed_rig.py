"""What the feed's benchmarks share: servers, feeds as processes, and the cycle that one would write first."""

import asyncio
import datetime as dt
import logging
import math
import sys
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from zoneinfo import ZoneInfo

from aiokafka import AIOKafkaProducer

from benchmarks.harness import agree
from benchmarks.kafka_rig import broker, encode
from closebell.feed.ticking.schedule import utc
from closebell.messages.ticks import Tick
from closebell.stream.kafka.admin import ensure_topics
from scripts.servers import Redis, free_ports


@contextmanager
def servers():
    """Gives Kafka's address, Redis's, and a scratch folder."""
    # A topic that has just been made refuses its first sends, and aiokafka warns as it retries.
    logging.getLogger("aiokafka").setLevel(logging.ERROR)
    with broker() as (kafka, folder):
        redis = Redis(folder / "redis", *free_ports(1))
        try:
            redis.start()
            yield kafka, redis.url, folder
        finally:
            redis.stop(kill=True)


def new_york_date():
    return dt.datetime.now(ZoneInfo("America/New_York")).date()


async def prepare(settings, baskets):
    await ensure_topics(settings)
    async with AIOKafkaProducer(**settings.kafka_arguments(), enable_idempotence=True) as producer:
        for basket in baskets:
            await producer.send(settings.topic("baskets"), encode(basket), basket.index.encode())


@asynccontextmanager
async def process(*arguments):
    """A Python process. Gives the last word of its first line, and its id."""
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.DEVNULL}
    child = await asyncio.create_subprocess_exec(sys.executable, *map(str, arguments), **pipes)
    try:
        said = await asyncio.wait_for(child.stdout.readline(), 300)
        agree(said, f"{arguments} did not start")
        yield said.split()[-1].decode(), child.pid
    finally:
        with suppress(ProcessLookupError):
            child.terminate()
        await child.wait()


def feed(settings, interval):
    where = ("--kafka", settings.kafka, "--redis", settings.redis, "--prefix", settings.prefix)
    return process("-m", "closebell", "feed", *where, "--port", 0, "--all-hours", "--interval", interval)


async def plain_cycle(baskets, prices, settings, producer, redis):
    """A sum for each index, a send for each tick, and one Redis pipeline. It is spared reading the trades."""
    now, pipeline, levels = utc(time.time()), redis.pipeline(transaction=False), {}
    async with producer.transaction():
        for basket in baskets:
            level = math.fsum(
                units * prices[name] for name, units in zip(basket.symbols, basket.units, strict=True)
            )
            levels[basket.index] = level
            value = encode(Tick(basket.index, now, 1, level, level - basket.level, 0.0, "ok"))
            await producer.send(settings.topic("ticks"), value, basket.index.encode())
            pipeline.hset("plain:latest", basket.index, value)
            pipeline.xadd(f"plain:ticks:{basket.index}", {"tick": value}, maxlen=1600)
    await pipeline.execute()
    return levels

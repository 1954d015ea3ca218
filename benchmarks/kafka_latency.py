"""From a day's last marker until the last of 1,000 indices' levels can be read, beside a bare transaction.

Its events and baskets follow. The bare transaction waits until they are out, and the worker is suspended for it, so
that nothing of ours can slow it.
"""

import asyncio
import datetime as dt
import gc
import random
import signal
import statistics
import time

import closebell
from benchmarks import kafka_rig as rig
from benchmarks.harness import agree, row
from closebell.messages.topics import DEFAULT_PARTITIONS
from closebell.simulated import Market, write_market
from closebell.stream.kafka.batch_writer import Writer
from tests.desk import by_date, simulated_records
from tests.stream.cluster import Cluster

INDICES, WARM_UP, DAYS = 1000, 40, 100
TARGET = 5


async def measure(cluster, worker, market):
    records, chance = by_date(simulated_records(market, "multi_asset")), random.Random(1)
    ours, whole, bare = [], [], []
    async with (
        Writer(cluster.settings) as vendor,
        Writer(cluster.settings, transactional_id="bare") as peer,
        rig.subscriber(cluster.settings, DEFAULT_PARTITIONS) as levels,
        rig.subscriber(cluster.settings, DEFAULT_PARTITIONS, "baskets") as baskets,
        rig.subscriber(cluster.settings, DEFAULT_PARTITIONS, "ticks") as echoes,
    ):
        # This process holds the stopwatch for both sides, and a full collection would stop it for 50 ms.
        gc.disable()
        for number, date in enumerate(market.dates):
            prices, actions = (
                rig.encode([record for record in records[date] if record.topic == topic])
                for topic in ("prices", "actions")
            )
            await vendor.send(rig.messages(prices=[prices], actions=[actions, rig.marker(date)]))
            # At uneven gaps, so that some markers meet a status report or a checkpoint.
            await asyncio.sleep(chance.uniform(0.05, 0.6) if number > WARM_UP else 0)
            start = time.perf_counter()
            await vendor.send(rig.messages(prices=[rig.marker(date)]))
            if number >= WARM_UP:
                ours.append(await levels.until(date, INDICES) - start)
                whole.append(await baskets.until(date, INDICES) - start)
                worker.signal(signal.SIGSTOP)
                await asyncio.sleep(0.02)
                start = time.perf_counter()
                echo = asyncio.create_task(echoes.until(date))
                await peer.transact(rig.messages(ticks=[rig.marker(date)]))
                bare.append(await echo - start)
                worker.signal(signal.SIGCONT)
    gc.enable()
    return ours[1:], bare[1:], whole[1:], levels.levels()


def percentiles(seconds):
    cuts = statistics.quantiles(seconds, n=100, method="inclusive")
    return 1000 * cuts[49], 1000 * cuts[98]


def main():
    dates = Market(start=dt.date(2024, 1, 2)).dates
    market, indices = Market(start=dates[0], end=dates[WARM_UP + DAYS]), rig.blends(INDICES)
    with rig.broker() as (kafka, folder), Cluster(kafka, "latency", folder / "latency") as cluster:
        cluster.define(rig.write_definitions(folder / "indices.toml", indices))
        worker = cluster.start_worker(session_timeout=30)
        ours, bare, whole, levels = asyncio.run(measure(cluster, worker, market))
        run = closebell.run(indices, write_market(folder, market, ["multi_asset"]))
    agree(
        levels == {(each["index"], str(each["date"])): each["level"] for each in run.levels}, "Kafka and run"
    )
    (median, p99), (bare_median, bare_p99) = percentiles(ours), percentiles(bare)
    row(
        f"Last marker to last level readable, {INDICES:,} indices, {DAYS} days",
        f"median {median:.0f} ms, p99 {p99:.0f} ms",
        f"a bare transactional round trip: median {bare_median:.1f} ms, p99 {bare_p99:.1f} ms",
        f"{p99 / bare_p99:.1f} times at p99",
        f"{TARGET} times",
        p99 <= TARGET * bare_p99,
    )
    median, p99 = percentiles(whole)
    row(
        "The same, until the last basket, which commits with the last event",
        f"median {median:.0f} ms, p99 {p99:.0f} ms",
        "the same round trip",
        f"{p99 / bare_p99:.1f} times at p99",
    )


if __name__ == "__main__":
    main()

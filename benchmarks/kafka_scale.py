"""One worker and then two sharing the books; and a restart after 3 years of history and after 30."""

import asyncio
import datetime as dt
import shutil
import statistics
import time

from benchmarks import kafka_rig as rig
from benchmarks.harness import agree, row
from closebell.messages.topics import DEFAULT_PARTITIONS
from closebell.stream.kafka.batch_writer import Writer
from tests.stream.cluster import Cluster, wait_for
from tests.stream.vendor import History, Vendor

SHARED_INDICES, RESTART_INDICES, RESTARTS = 200, 8, 3
# A restart's time varies by about this much from one to the next.
NOISE = 1.1


async def catch_up(cluster, history, workers):
    """Seconds to calculate a history whose records are in the journal, from its markers on."""
    started = [cluster.start_worker(state=f"state{n}", session_timeout=30) for n in range(workers)]

    def share(worker):
        return len(lines[-1]["partitions"]) if (lines := worker.logged("Assigned")) else 0

    wait_for(lambda: all(share(each) == DEFAULT_PARTITIONS // workers for each in started), "even shares")
    days, last = history.records.values(), history.dates[-1]
    values = {
        topic: [rig.encode([record for record in day if record.topic == topic]) for day in days]
        for topic in ("prices", "actions")
    }
    async with (
        Writer(cluster.settings) as writer,
        rig.subscriber(cluster.settings, DEFAULT_PARTITIONS) as levels,
    ):
        await writer.send(rig.messages(**values))
        cluster.settle()
        start = time.perf_counter()
        await writer.send(rig.messages(prices=[rig.marker(last)], actions=[rig.marker(last)]))
        return await levels.until(last, SHARED_INDICES) - start, levels.levels()


async def restarts(cluster, history):
    """Seconds from starting a worker to the next day's levels: with its folder, and without."""
    vendor = Vendor(cluster, history)
    vendor.send(vendor.days_left - RESTARTS - 1)
    seconds = []
    async with rig.subscriber(cluster.settings, DEFAULT_PARTITIONS) as levels:
        for number in range(RESTARTS + 2):
            start = time.perf_counter()
            worker = cluster.start_worker()
            seconds.append(await levels.until(vendor.through, RESTART_INDICES) - start)
            cluster.settle()
            worker.stop()
            if number == RESTARTS:
                shutil.rmtree(worker.state)
            if vendor.days_left:
                vendor.send(1)
    agree(vendor.published() == vendor.expected(), "Kafka and run")
    return statistics.median(seconds[1:-1]), seconds[-1]


def main():
    with rig.broker() as (kafka, folder):
        few = rig.write_definitions(folder / "few.toml", rig.blends(RESTART_INDICES))
        many = rig.write_definitions(folder / "many.toml", rig.blends(SHARED_INDICES))
        histories = {
            years: History(folder / f"market{years}", dt.date(2024 - years, 1, 3), definitions=few)
            for years in (3, 30)
        }
        shared, restarted = {}, {}
        for workers in (1, 2):
            with Cluster(kafka, f"workers{workers}", folder / f"workers{workers}") as cluster:
                cluster.define(many)
                shared[workers] = asyncio.run(catch_up(cluster, histories[3], workers))
        (one, levels), (two, same) = shared.values()
        agree(levels == same, "one worker and two")
        row(
            f"Two workers sharing {SHARED_INDICES} books over 3 years, with their events and baskets",
            f"{len(levels) / two:,.0f} index-days a second",
            f"one worker: {len(levels) / one:,.0f} index-days a second",
            f"{one / two:.2f} times, with the broker and the subscriber on the same cores",
        )
        for years, history in histories.items():
            with Cluster(kafka, f"years{years}", folder / f"years{years}") as cluster:
                cluster.define(few)
                restarted[years] = asyncio.run(restarts(cluster, history))
    (short, short_wiped), (long, long_wiped) = restarted.values()
    row(
        f"From starting a worker to the next day's levels, {RESTART_INDICES} indices",
        f"after 30 years: {long:.2f} s, or {long_wiped:.2f} s if its folder is lost",
        f"after 3 years: {short:.2f} s, or {short_wiped:.2f} s if its folder is lost",
        f"{long / short:.2f} times",
        f"no more, to within {NOISE - 1:.0%}",
        long <= NOISE * short,
    )


if __name__ == "__main__":
    main()

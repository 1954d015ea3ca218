"""100,000 indices on one worker, beside 10,000: from `define` to the first levels, a close, and memory.

`python -m benchmarks.kafka_size SMALL LARGE` takes other sizes.
"""

import asyncio
import datetime as dt
import re
import statistics
import sys
import time
from pathlib import Path

import closebell
from benchmarks import kafka_rig as rig
from benchmarks.harness import agree, row
from closebell.messages.topics import DEFAULT_PARTITIONS
from closebell.simulated import Market, write_market
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.batch_writer import Writer
from tests.desk import by_date, simulated_records
from tests.stream.cluster import Cluster

CLOSES, CHECKED = 3, 20
# For ten times the indices.
TARGET = 11


def usage(worker):
    """Its peak memory in MB and its processor seconds so far, or zeros where there is no /proc."""
    folder = Path(f"/proc/{worker.process.pid}")
    if not folder.exists():
        return 0, 0
    ticks = (folder / "stat").read_text().rpartition(")")[2].split()[11:13]
    return int(re.search(r"VmHWM:\s*(\d+)", (folder / "status").read_text())[1]) / 1024, sum(
        map(int, ticks)
    ) / 100


async def measure(cluster, indices, days, first):
    """The worker is running, and has the history up to the first level, before any index is defined."""
    definitions = rig.write_definitions(cluster.folder / "indices.toml", indices)
    await ensure_topics(cluster.settings)
    async with (
        Writer(cluster.settings) as vendor,
        rig.subscriber(cluster.settings, DEFAULT_PARTITIONS) as levels,
    ):

        async def send(dates):
            records = [record for date in dates for record in days[date]]
            prices, actions = (
                [each for each in records if each.topic == topic] for topic in ("prices", "actions")
            )
            await vendor.send(rig.messages(actions=[rig.encode(actions), rig.marker(dates[-1])]))
            await vendor.send(rig.messages(prices=[rig.encode(prices), rig.marker(dates[-1])]))

        async def rest():
            await asyncio.to_thread(cluster.settle, 900)

        await send([date for date in days if date <= first])
        worker = cluster.start_worker(session_timeout=None)
        await rest()
        start, idle = time.perf_counter(), usage(worker)[1]
        _, done = await asyncio.gather(
            asyncio.to_thread(cluster.define, definitions), levels.until(first, len(indices))
        )
        found = {"define": done - start, "busy": usage(worker)[1] - idle}
        closes = []
        for date in [date for date in days if date > first][:CLOSES]:
            await rest()
            start = time.perf_counter()
            await send([date])
            closes.append(await levels.until(date, len(indices)) - start)
        await rest()
        found |= {"close": statistics.median(closes), "memory": usage(worker)[0]}
        found["rebalances"] = len(worker.logged("Assigned")) - 1
        worker.stop()
        await send([next(each for each in days if each > date)])
        start = time.perf_counter()
        cluster.start_worker(session_timeout=None)
        found["restart"] = (
            await levels.until(next(each for each in days if each > date), len(indices)) - start
        )
    return found, levels.levels()


def main(small=10_000, large=100_000):
    market, results = Market(start=dt.date(2024, 1, 2), end=dt.date(2024, 4, 30)), {}
    days = by_date(simulated_records(market, "multi_asset"))
    with rig.broker() as (kafka, folder):
        data = write_market(folder, market, ["multi_asset"])
        for count in (small, large):
            indices = rig.blends(count)
            expected = closebell.run(indices[:: count // CHECKED], data).levels
            first = min(each["date"] for each in expected)
            with Cluster(kafka, f"size{count}", folder / f"size{count}") as cluster:
                results[count], levels = asyncio.run(measure(cluster, indices, days, first))
            last = max(date for _, date in levels)
            wanted = {
                (each["index"], str(each["date"])): each["level"]
                for each in expected
                if str(each["date"]) <= last
            }
            agree(len(levels) == count * (CLOSES + 2) and wanted.items() <= levels.items(), "Kafka and run")
    few, many = results.values()
    limit = TARGET * large / small / 10
    for name, work in (
        ("define", "From `define` to the first levels"),
        ("close", "From a day's prices to its last level"),
    ):
        ratio = many[name] / few[name]
        ours, beside = f"{large:,} indices: {many[name]:.1f} s", f"{small:,} indices: {few[name]:.2f} s"
        row(f"{work}, on one worker", ours, beside, f"{ratio:.1f} times", f"{limit:g} times", ratio <= limit)

    def cost(each):
        return (
            f"{each['memory']:,.0f} MB at most; {each['busy']:.1f} s of its processor to the first levels; "
            f"{each['restart']:.1f} s from a restart to the next; {each['rebalances']} needless rebalances"
        )

    kilobytes = (many["memory"] - few["memory"]) * 1024 / (large - small)
    row(
        f"The worker, with {large:,} indices",
        cost(many),
        f"with {small:,}: {cost(few)}",
        f"{kilobytes:.1f} KB an index",
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""A feed's start, and its explanation of the last close, after 3 years of history and after 30."""

import asyncio
import dataclasses
import datetime as dt
import statistics
import time

import aiohttp

from benchmarks import kafka_rig as rig
from benchmarks.feed_rig import feed, servers
from benchmarks.harness import agree, row
from tests.stream.cluster import Cluster
from tests.stream.vendor import History, Vendor

INDICES, STARTS, YEARS = 8, 5, (3, 30)
# A start's time varies by about this much from one to the next.
NOISE = 1.1


async def start(settings, history, closes):
    """Seconds until it leads and lists every last close; until it has all history; and for an explanation."""
    began, last = time.perf_counter(), str(history.dates[-1])

    async def get(path):
        return await (await http.get(path)).json()

    async with feed(settings, 15) as (url, _), aiohttp.ClientSession(url) as http:
        listed = await get("v1/indices")
        while not (await get("v1/status"))["leading"]:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        ready = time.perf_counter() - began
        while (await get("v1/status"))["loading"]:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        whole = time.perf_counter() - began
        agree(
            all(each["close"]["level"] == closes[each["index"], last] for each in listed), "the last closes"
        )
        levels = {("B0", each["date"]): each["level"] for each in await get("v1/indices/B0/levels")}
        agree(
            len(listed) == INDICES
            and levels == {key: level for key, level in closes.items() if key[0] == "B0"},
            "history",
        )
        # The first also waits for the process that answers to finish starting.
        await get(f"v1/indices/B0/explanations/{last}")
        asked = time.perf_counter()
        explained = await get(f"v1/indices/B1/explanations/{last}")
        explaining = time.perf_counter() - asked
        agree(explained.get("level") == closes["B1", last], f"the explanation: {explained}")
    return ready, whole, explaining


def main():
    with servers() as (kafka, redis, folder):
        definitions, cases = rig.write_definitions(folder / "few.toml", rig.blends(INDICES)), []
        for years in YEARS:
            history = History(folder / f"market{years}", dt.date(2024 - years, 1, 3), definitions=definitions)
            with Cluster(kafka, f"years{years}", folder / f"years{years}") as cluster:
                cluster.define(definitions)
                vendor = Vendor(cluster, history)
                vendor.send(vendor.days_left - 1)
                worker = cluster.start_worker(session_timeout=30)
                cluster.settle(900)
                vendor.send(1)
                cluster.settle()
                worker.stop()
                closes = {(each["index"], each["date"]): each["level"] for each in cluster.read("levels")}
            cases.append((dataclasses.replace(cluster.settings, redis=redis), history, closes))
        # In turns, so that a change in the machine's load falls on both.
        runs = [[asyncio.run(start(*case)) for case in cases] for _ in range(STARTS)]
    short, long = (
        [statistics.median(times) for times in zip(*each, strict=True)] for each in zip(*runs, strict=True)
    )
    row(
        f"From starting a feed, with nothing on disk, until it leads and lists {INDICES} indices' last closes",
        f"after {YEARS[1]} years: {long[0]:.2f} s, and {long[1]:.2f} s until it has read all history",
        f"after {YEARS[0]} years: {short[0]:.2f} s, and {short[1]:.2f} s",
        f"{long[0] / short[0]:.2f} times",
        f"no more, to within {NOISE - 1:.0%}",
        long[0] <= NOISE * short[0],
    )
    row(
        "The explanation of the last close, over HTTP",
        f"after {YEARS[1]} years: {long[2]:.2f} s",
        f"after {YEARS[0]} years: {short[2]:.2f} s",
        f"{long[2] / short[2]:.2f} times",
        "within a second",
        long[2] <= 1,
    )


if __name__ == "__main__":
    main()

"""Days of 500 simulated stocks, through Kafka to a published level, beside plain Faust and Quix Streams.

Each engine starts and publishes the first day. It is then suspended while the other days are sent, and
timed from its waking until a read_committed consumer has the last level. The slower are given fewer days.
The machine's speed drifts, so the engines take turns, and their medians are compared.
"""

import asyncio
import datetime as dt
import math
import signal
import statistics
import time

import numpy as np

from benchmarks import kafka_rig as rig
from benchmarks.harness import agree, row
from closebell.messages.topics import DEFAULT_PARTITIONS
from closebell.quant.calendars import get_calendar
from closebell.stream.kafka.batch_writer import Writer
from tests.stream.cluster import Cluster

SYMBOLS = [f"SIM-{number:03}" for number in range(500)]
DATES = list(get_calendar().sessions(dt.date(2010, 1, 4), dt.date(2022, 1, 1)))
NAMES = {"faust": "a plain Faust agent", "quix": "Quix Streams"}
TURNS = 5
# The days for each engine, and the target ratio to each peer.
CASES = {
    "a day a message": ({"closebell": 2500, "faust": 60, "quix": 2500}, {"faust": 50, "quix": 5}),
    "a day a message, as columns": ({"closebell": 2500, "quix": 2500}, {"quix": 5}),
    "one price a message": ({"closebell": 500, "faust": 30, "quix": 500}, {"faust": 10, "quix": 1}),
}


def price_messages(days, case):
    returns = np.random.default_rng(1).normal(0, 0.01, (days, len(SYMBOLS)))
    for date, closes in zip(DATES, (100 * np.exp(returns.cumsum(axis=0))).round(2).tolist(), strict=False):
        prices = [
            {"type": "price", "date": date, "symbol": symbol, "close": close}
            for symbol, close in zip(SYMBOLS, closes, strict=True)
        ]
        if case.endswith("as columns"):
            prices = {"type": "closes", "date": date, "symbol": SYMBOLS, "close": closes}
        yield [*map(rig.encode, prices if case.startswith("one price") else [prices]), rig.marker(date)]


async def measure(cluster, engine, days, case, partitions=DEFAULT_PARTITIONS):
    """Gives prices a second, and the levels."""
    keys = {"id": "EQ", "family": "equity", "universe": "U", "weighting": "equal", "schedule": "on-change"}
    cluster.define(rig.write_definitions(cluster.folder / "index.toml", [keys]), "--partitions", partitions)
    first, *rest = price_messages(days + 1, case)
    members = [{"type": "member", "date": DATES[0], "universe": "U", "symbol": each} for each in SYMBOLS]
    last = rig.marker(DATES[days])
    if engine != "closebell":
        first[-1] = rig.encode({"type": "end_of_day", "date": DATES[0], "symbols": SYMBOLS})
    program = ("-m", "closebell") if engine == "closebell" else ("-m", "benchmarks.kafka_peers", engine)
    async with (
        Writer(cluster.settings) as writer,
        rig.subscriber(cluster.settings, partitions) as levels,
    ):
        await writer.send(rig.messages(prices=first, reference=[rig.encode(members), last], actions=[last]))
        worker = cluster.start_worker(program=program, session_timeout=60)
        await levels.until(DATES[0])
        await asyncio.sleep(1)
        worker.signal(signal.SIGSTOP)
        await writer.send(rig.messages(prices=[value for day in rest for value in day]))
        worker.signal(signal.SIGCONT)
        start = time.perf_counter()
        seconds = await levels.until(DATES[days]) - start
    return days * len(SYMBOLS) / seconds, levels.levels()


def in_turns(kafka, folder, number, case, days):
    """By engine, the median speed and the levels. The plain Faust agent is too slow to need more than one turn."""
    runs = {engine: [] for engine in days}
    for turn in range(TURNS):
        for engine, count in days.items():
            if engine != "faust" or not turn:
                name = f"{engine}{number}-{turn}"
                with Cluster(kafka, name, folder / name) as cluster:
                    runs[engine].append(asyncio.run(measure(cluster, engine, count, case)))
    turns = zip(runs["closebell"], runs["quix"], strict=True)
    print(f"Each turn's ratio to Quix Streams: {', '.join(f'{a / b:.1f}' for (a, _), (b, _) in turns)}")
    return {
        engine: (statistics.median(speed for speed, _ in each), each[-1][1]) for engine, each in runs.items()
    }


def main():
    with rig.broker() as (kafka, folder):
        for number, (case, (days, targets)) in enumerate(CASES.items()):
            results = in_turns(kafka, folder, number, case, days)
            speed, ours = results["closebell"]
            for peer, target in targets.items():
                theirs, levels = results[peer]
                same = all(math.isclose(level, ours[key], rel_tol=1e-9) for key, level in levels.items())
                agree(same and len(levels) == days[peer] + 1, f"the levels of {NAMES[peer]}")
                row(
                    f"500-stock days through Kafka, {case}",
                    f"{speed:,.0f} prices a second, over {days['closebell']:,} days",
                    f"{NAMES[peer]}: {theirs:,.0f} prices a second, over {days[peer]:,} days",
                    f"{speed / theirs:.2f} times",
                    f"{target} times",
                    speed / theirs >= target,
                )
            if number == 0:
                # The peers read one partition. This shows what the journal's other copies cost.
                with Cluster(kafka, "single", folder / "single") as cluster:
                    single, levels = asyncio.run(measure(cluster, "closebell", days["closebell"], case, 1))
                agree(levels == ours, "the levels on one partition and on several")
                row(
                    f"The same, with a journal of 1 partition instead of {DEFAULT_PARTITIONS}",
                    f"{single:,.0f} prices a second",
                    "the same two runs",
                    " and ".join(f"{single / results[peer][0]:.2f} times {NAMES[peer]}" for peer in targets),
                )


if __name__ == "__main__":
    main()

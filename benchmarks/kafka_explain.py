"""`explain` of a recent day on Kafka, after 30 years of history and after 3."""

import asyncio
import datetime as dt
import statistics

from benchmarks import kafka_rig as rig
from benchmarks.harness import agree, row, timed
from closebell.stream.audit.explain import explain_published
from tests.stream.cluster import Cluster
from tests.stream.vendor import History, Vendor

INDICES, TRIES, DAYS_BACK = 8, 41, 3
# Such a short time varies by about this much from one try to the next.
NOISE = 1.2


def prepare(cluster, history):
    """Gives the call, as the tick server makes it, and the whole command."""
    cluster.define(history.definitions)
    vendor = Vendor(cluster, history)
    vendor.send(vendor.days_left)
    worker = cluster.start_worker()
    cluster.settle()
    worker.stop()
    date = history.dates[-DAYS_BACK]

    def call():
        return asyncio.run(explain_published(cluster.settings, "B0", date))

    agree(call().level == vendor.expected()["B0"][-DAYS_BACK]["level"], "explain and run")
    return call, lambda: cluster.run("explain", "B0", date)


def medians(pair):
    """In turn, so that a busy moment falls on both."""
    tries = [[timed(work)[0] for work in pair] for _ in range(TRIES)]
    return [statistics.median(each) for each in zip(*tries, strict=True)]


def main():
    ways = []
    with rig.broker() as (kafka, folder):
        definitions = rig.write_definitions(folder / "indices.toml", rig.blends(INDICES))
        for years in (3, 30):
            history = History(folder / f"market{years}", dt.date(2024 - years, 1, 3), definitions=definitions)
            with Cluster(kafka, f"years{years}", folder / f"years{years}") as cluster:
                ways.append(prepare(cluster, history))
        results = [medians(pair) for pair in zip(*ways, strict=True)]
    for name, (short, long) in zip(("as a call", "as a whole command"), results, strict=True):
        row(
            f"`explain` of a recent day on Kafka, {name}",
            f"after 30 years: {long:.3f} s",
            f"after 3 years: {short:.3f} s",
            f"{long / short:.2f} times",
            f"within a second, and no more to within {NOISE - 1:.0%}",
            long <= min(1, NOISE * short),
        )


if __name__ == "__main__":
    main()

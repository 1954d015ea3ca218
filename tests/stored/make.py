"""Stores what this release writes, for every later release to open:  python -m tests.stored.make NAME

Run it when a stored format changes. Add an archive, and never alter or remove an earlier one.
All the data is simulated. It stops between a quarter's selection and its rebalance, with a restatement
behind it, an old correction held, a doubted close waiting, and the next morning's first tick.
"""

import asyncio
import contextlib
import csv
import datetime as dt
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec

import closebell
from closebell.quant.calendars import get_calendar
from closebell.simulated import Market, simulate
from scripts.servers import Broker, Redis, free_ports
from tests.feed.rig import RunningFeed, SetClock, at, send, trade
from tests.stream.cluster import Cluster

STORED_THROUGH, END = dt.date(2025, 12, 16), dt.date(2025, 12, 22)
NEXT_MORNING = dt.date(2025, 12, 17)
FIRST_QUOTES = dt.date(2025, 12, 12)
TOPICS = ("prices", "rates", "options", "bonds", "actions", "reference", "control")
TOPICS += ("journal", "watermarks", "checkpoints", "status", "levels", "events", "baskets")
INDICES = """
index = [
  {id="BLEND", family="vol-blend", stock="SIM-DEFENSIVE", bond="SIM-BOND-2Y"},
  {id="RC", family="risk-control", underlying="BLEND", rate="SIM-CASH", target=0.05, seed_days=5},
  {id="BALANCED", family="balanced", equity="SIM-EQUITY", bond="SIM-BOND-10Y", rate="SIM-CASH", seed_days=5},
  {id="PROTECTED", family="defined-outcome", shape="protection", underlying="SIM-EQUITY"},
  {id="PRISM", family="prism", equity="SIM-EQUITY-TR", commodity="SIM-COMMODITY", bond="SIM-NOTE-FUTURE", \
   rate="SIM-CASH", ten_year="SIM-YIELD-10Y", three_month="SIM-YIELD-3M", forward_pe="SIM-FORWARD-PE", \
   curve_window=10, curve_lag=10, trend_window=20, return_window=20, volatility_window=20, seed_days=5},
  {id="STOCKS", family="equity", universe="SIM-LARGE", weighting="optimised", total_return_id="STOCKS-TR", \
   risk_window=40, min_returns=40},
  {id="FUTURES", family="futures", root="SIM-ES", roll="before-expiry", roll_before=4, roll_days=3, rate="SIM-CASH"},
  {id="BASKET", family="basket", inputs={stock="SIM-EQUITY", future="FUTURES"}, rebalance="week-end", \
   weights={stock="0.001 / stdev(change(stock), 10)", future=0.4}},
  {id="DOUBTED", family="basket", inputs={stock="SIM-LONE"}, weights={stock=1}, launch_date=2025-12-01},
]
"""
CORRECTIONS = "date,symbol,close\n2025-12-11,SIM-DEFENSIVE,61.5\n2025-10-15,SIM-BOND-10Y,104\n"


def write_inputs():
    Path("indices.toml").write_text(INDICES)
    for part, name, columns in simulate(Market(start=dt.date(2025, 10, 1), end=END)):
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        rows = [row for row in rows if part != "defined_outcome" or row["date"] >= FIRST_QUOTES]
        for folder, is_later in (("earlier", False), ("later", True)):
            if chosen := [row for row in rows if (row["date"] > STORED_THROUGH) == is_later]:
                Path(folder).mkdir(exist_ok=True)
                with Path(folder, f"{name}-{part}.csv").open("w", newline="") as file:
                    writer = csv.DictWriter(file, columns)
                    writer.writeheader()
                    writer.writerows(chosen)
    lone = {date: 50 + date.day / 10 for date in get_calendar().sessions(dt.date(2025, 11, 3), END)}
    for folder, closes in (
        ("earlier", {date: lone[date] for date in lone if date < STORED_THROUGH} | {STORED_THROUGH: 516}),
        ("later", {date: lone[date] for date in lone if date >= STORED_THROUGH}),
    ):
        rows = "".join(f"{date},SIM-LONE,{close}\n" for date, close in closes.items())
        Path(folder, "prices-lone.csv").write_text(f"date,symbol,close\n{rows}")
    Path("corrections").mkdir()
    Path("corrections/prices.csv").write_text(CORRECTIONS)


def write_state():
    # The levels that this release gives in the end, from a folder that is not kept.
    for state, deliveries in (
        ("state", ["earlier", "corrections"]),
        ("whole", ["earlier", "corrections", "later"]),
    ):
        for data in deliveries:
            result = closebell.run("indices.toml", data, state=state)
        Path(f"{state}.json").write_bytes(msgspec.json.encode(result.levels))


async def write_tick(settings):
    await send(settings, "trades", trade("09:30:05", "SIM-EQUITY", 500, NEXT_MORNING))
    async with RunningFeed(settings, SetClock(at("09:30:10", NEXT_MORNING))) as running:
        await running.leading()
        await running.tick(at("09:30:15", NEXT_MORNING))


def write_topics(scratch):
    broker, redis = Broker(scratch / "kafka", *free_ports(2)), Redis(scratch / "redis", *free_ports(1))
    try:
        broker.start()
        redis.start()
        with Cluster(broker.address, "stored", scratch / "cluster", CLOSEBELL_REDIS=redis.url) as cluster:
            cluster.define("indices.toml", "--partitions", 1)
            worker = cluster.start_worker()
            for data in ("earlier", "corrections"):
                cluster.publish(data)
                cluster.settle()
            assert worker.stop() == 0
            asyncio.run(write_tick(cluster.settings))
            kept = (*TOPICS, "trades", "ticks", "feed")
            topics = {topic: [(r.key, r.value) for r in cluster.records(topic)] for topic in kept}
    finally:
        broker.stop(kill=True)
        redis.stop(kill=True)
    Path("topics.msgpack").write_bytes(msgspec.msgpack.encode(topics))


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    # RocksDB's own log is no part of the state.
    return None if Path(member.name).name.startswith("LOG") else member


def main(name):
    archive = Path(__file__).resolve().with_name(f"{name}.tar.xz")
    if archive.exists():
        raise SystemExit(f"{archive.name} is there already. Choose another name.")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        write_state()
        write_topics(Path(scratch))
        with tarfile.open(archive, "x:xz") as tar:
            for kept in ("indices.toml", "later", "state", "state.json", "whole.json", "topics.msgpack"):
                tar.add(kept, filter=anonymous)


if __name__ == "__main__":
    main(*sys.argv[1:])

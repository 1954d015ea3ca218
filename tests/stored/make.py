"""Stores what this release writes, for every later release to open:  python -m tests.stored.make NAME

Run it when a stored format changes. Add an archive, and never alter or remove an earlier one.
All the data is simulated. It stops between a quarter's selection and its rebalance, with a restatement
behind it and an old correction held.
"""

import contextlib
import csv
import datetime as dt
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec

import closebell
from closebell.simulated import Market, simulate
from scripts.servers import Broker, free_ports
from tests.stream.cluster import Cluster

STORED_THROUGH, END = dt.date(2025, 12, 16), dt.date(2025, 12, 22)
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


def write_topics(scratch):
    broker = Broker(scratch / "kafka", *free_ports(2))
    try:
        broker.start()
        with Cluster(broker.address, "stored", scratch / "cluster") as cluster:
            cluster.define("indices.toml", "--partitions", 1)
            worker = cluster.start_worker()
            for data in ("earlier", "corrections"):
                cluster.publish(data)
                cluster.settle()
            assert worker.stop() == 0
            topics = {topic: [(r.key, r.value) for r in cluster.records(topic)] for topic in TOPICS}
    finally:
        broker.stop(kill=True)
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

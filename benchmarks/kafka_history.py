"""Thirty simulated years of the daily families through Kafka, beside `closebell run` on the same files."""

import csv
import datetime as dt
import time

from benchmarks import kafka_rig as rig
from benchmarks.harness import agree, row, run_python
from closebell.simulated import Market, shipped_definitions, write_market
from tests.stream.cluster import Cluster


def main():
    definitions = next(path for path in shipped_definitions() if path.stem == "multi-asset")
    with rig.broker() as (kafka, folder), Cluster(kafka, "history", folder / "cluster") as cluster:
        (data,) = write_market(folder / "data", Market(start=dt.date(1996, 1, 1)), ["multi_asset"])
        files = run_python("-m", "closebell", "run", definitions, "--data", data, "--out", folder / "out")
        start = time.perf_counter()
        cluster.define(definitions)
        cluster.start_worker(session_timeout=30)
        cluster.publish(data)
        cluster.settle()
        seconds = time.perf_counter() - start
        published = sorted((each["index"], each["date"], each["level"]) for each in cluster.read("levels"))
        with (folder / "out/levels.csv").open() as file:
            written = sorted(
                (each["index"], each["date"], float(each["level"])) for each in csv.DictReader(file)
            )
    agree(published == written, "the levels on Kafka and from files")
    row(
        f"Thirty years, {len(written):,} levels: define, publish and a new worker, until it has caught up",
        f"{seconds:.1f} s",
        f"closebell run: {files.seconds:.1f} s",
        f"{seconds / files.seconds:.1f} times the time",
    )


if __name__ == "__main__":
    main()

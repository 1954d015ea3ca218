"""Reads 10 million simulated price rows from one CSV file, beside pandas.

Each side is a whole process that reads the file and sums it. Closebell also checks every row, notes its line, and
looks over all of them for clashes. pandas only parses.
"""

import datetime as dt
import json
import math
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import agree, row, run_python

SYMBOLS, DAYS = 2000, 5000
ROWS_A_SECOND, MOST_MB = 1_000_000, 500


def write(path):
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    random = np.random.default_rng(7)
    symbols = pa.array([f"S{number:04}" for number in range(SYMBOLS)])
    closes = random.uniform(50, 500, SYMBOLS)
    with open(path, "wb") as file:
        file.write(b"date,symbol,close,volume\n")
        for day in np.busday_offset("2005-01-03", np.arange(DAYS)):
            closes *= np.exp(random.normal(0, 0.01, SYMBOLS))
            columns = [np.full(SYMBOLS, day), symbols, closes.round(2), random.integers(1, 10**7, SYMBOLS)]
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table(columns, names=list("dscv")), file, options)


def with_closebell(path):
    from closebell.files.reader import ReadOptions, read_tables

    rows = cents = volume = 0
    symbols, last = set(), dt.date.min
    for table in read_tables([path], ReadOptions(), sys.exit):
        rows += len(table.lines)
        cents += round(100 * math.fsum(table.columns["close"]))
        volume += round(math.fsum(table.columns["volume"]))
        symbols.update(table.columns["symbol"])
        last = max(last, table.dates[-1])
    return rows, cents, volume, len(symbols), str(last)


def with_pandas(path):
    import pandas as pd

    frame = pd.read_csv(path, parse_dates=["date"], date_format="%Y-%m-%d")
    cents = int((100 * frame["close"]).round().sum())
    last = str(frame["date"].max().date())
    return len(frame), cents, int(frame["volume"].sum()), frame["symbol"].nunique(), last


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "prices.csv")
        # In a process of its own, since a child's peak memory starts from its parent's.
        run_python("-m", "benchmarks.reading", "write", path)
        ours, peer = (run_python("-m", "benchmarks.reading", side, path) for side in ("closebell", "pandas"))
    agree(ours.stdout == peer.stdout, f"{ours.stdout.strip()} and {peer.stdout.strip()}")
    rows = json.loads(ours.stdout)[0]
    agree(rows == SYMBOLS * DAYS, f"{rows:,} rows were read")
    row(
        f"Read {rows:,} price rows from CSV",
        f"{ours.seconds:.1f} s, {rows / ours.seconds:,.0f} rows a second, each checked",
        f"pandas.read_csv, {peer.seconds:.1f} s, {rows / peer.seconds:,.0f} rows a second",
        f"{peer.seconds / ours.seconds:.2f} times its speed",
        f"{ROWS_A_SECOND:,} rows a second",
        rows / ours.seconds >= ROWS_A_SECOND,
    )
    row(
        "Peak memory while reading them",
        f"{ours.peak_mb:,.0f} MB",
        f"pandas.read_csv, {peer.peak_mb:,.0f} MB",
        f"{ours.peak_mb / peer.peak_mb:.2f} times its memory",
        f"under {MOST_MB} MB",
        ours.peak_mb < MOST_MB,
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        work = {"write": write, "closebell": with_closebell, "pandas": with_pandas}[sys.argv[1]]
        print(json.dumps(work(sys.argv[2])))
    else:
        main()

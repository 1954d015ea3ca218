"""What one index costs a worker's book, at 2,000 and at 20,000 indices: the figures behind sizing."""

import datetime as dt
import json
import statistics
import sys
import time

from benchmarks.harness import agree, row, run_python

USUAL, LARGE = 2000, 20_000


def measure(count):
    """A quarter of closes on a RocksDB shelf, with baskets, JSON outputs and a checkpoint each day."""
    import msgspec

    from benchmarks.variants import BOND, STOCK, variants
    from closebell.book import Book
    from closebell.files.store import scratch_store
    from closebell.messages.outputs import Level
    from closebell.simulated import Market
    from tests.desk import Desk, by_date, simulated_records

    days = by_date(simulated_records(Market(start=dt.date(2025, 10, 1)), "multi_asset"))
    tables = [each | {"family": "vol-blend", "stock": STOCK, "bond": BOND} for each in variants(count)]
    closes, checkpoints = [], []
    with scratch_store() as shelf:
        desk = Desk()
        desk.book = Book(shelf)
        for start in range(0, count, 400):
            desk.define(*tables[start : start + 400])
        for date, records in days.items():
            desk.outputs.clear()
            start = time.perf_counter()
            desk.send(records)
            desk.mark(date, ("prices", "actions"))
            size = sum(len(msgspec.json.encode(output)) for output in desk.outputs)
            closed = time.perf_counter()
            desk.book.checkpoint()
            closes.append(closed - start)
            checkpoints.append(time.perf_counter() - closed)
    return {
        "close": statistics.median(closes[-10:]) / count,
        "checkpoint": statistics.median(checkpoints[-10:]) / count,
        "bytes": size / count,
        "levels": {level.index: level.level for level in desk.of(Level)},
    }


def main():
    small, large = (run_python("-m", "benchmarks.sizing", count) for count in (USUAL, LARGE))
    few, many = json.loads(small.stdout), json.loads(large.stdout)
    agree(len(few["levels"]) == USUAL and few["levels"].items() <= many["levels"].items(), "the last levels")

    def cost(each, process):
        times = f"{each['close'] * 1e6:.0f} µs a close and {each['checkpoint'] * 1e6:.0f} µs a checkpoint"
        return f"{times}, {each['bytes']:.0f} bytes published; {process.peak_mb:.0f} MB in all"

    kilobytes = (large.peak_mb - small.peak_mb) * 1024 / (LARGE - USUAL)
    row(
        f"One vol-blend index among {LARGE:,} in one journal partition, with no broker",
        cost(many, large),
        f"among {USUAL:,}: {cost(few, small)}",
        f"{many['close'] / few['close']:.2f} times the time a close; {kilobytes:.0f} KB of memory an index",
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(int(sys.argv[1]))))
    else:
        main()

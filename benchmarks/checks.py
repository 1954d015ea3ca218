"""What the checks that raise doubts cost: the same work with them on and with `checks = "off"`.

Each job drives a book in this process and is timed in CPU seconds, with no start-up or files to hide the cost.
"""

import datetime as dt
import gc
import time

import msgspec

from benchmarks.harness import agree, row
from benchmarks.variants import BOND, END, STOCK, variants
from closebell.messages.events import Doubt
from closebell.messages.outputs import Level
from closebell.messages.records import KINDS
from closebell.simulated import Market
from closebell.simulated.parts import stocks
from tests.desk import Desk, by_date, simulated_records

ROUNDS = 5
TARGET = 0.15


def blends(count, start):
    records = simulated_records(Market(start=start, end=END), "multi_asset")
    tables = [each | {"family": "vol-blend", "stock": STOCK, "bond": BOND} for each in variants(count)]
    return tables, [each for each in records if each.symbol in (STOCK, BOND)]


def equities(count, start):
    kinds = {kind.file: kind for kind in KINDS.values()}
    records = [
        kinds[name](**dict(zip(columns, values, strict=True)))
        for name, columns in stocks.tables(Market(start=start, end=END), count).items()
        for values in zip(*columns.values(), strict=True)
    ]
    return [{"id": "EW", "family": "equity", "universe": stocks.UNIVERSE, "weighting": "equal"}], records


def work(tables, records, daily, checks):
    """The CPU seconds from the first message to the last output's JSON, a hash of the levels, and the doubts."""
    desk = Desk(baskets=daily)
    for first in range(0, len(tables), 400):
        desk.define(*(table | {"checks": checks} for table in tables[first : first + 400]))
    deliveries = by_date(records) if daily else {END: records}
    gc.collect()
    start = time.process_time()
    for date, rows in deliveries.items():
        desk.deliver(rows, date)
    msgspec.json.Encoder().encode_lines(desk.outputs)
    seconds = time.process_time() - start
    return seconds, hash(tuple(level.level for level in desk.of(Level))), len(desk.of(Doubt))


def main():
    for name, job, daily in (
        ("200 vol-blend variants over a year", blends(200, dt.date(2025, 1, 1)), False),
        ("1,000 vol-blend variants, a day at a time", blends(1000, dt.date(2025, 12, 1)), True),
        ("One index of 500 stocks over a year", equities(500, dt.date(2025, 1, 1)), False),
        ("One index of 500 stocks, a day at a time", equities(500, dt.date(2025, 1, 1)), True),
    ):
        rounds = [(work(*job, daily, {}), work(*job, daily, "off")) for _ in range(ROUNDS)]
        (on, levels, doubts), (off, unchecked, _) = map(min, zip(*rounds, strict=True))
        agree(levels == unchecked, "the levels with and without checks")
        cost = on / off - 1
        ours = f"{on:.2f} s with the checks on, which raise {doubts:,} doubts"
        row(name, ours, f"{off:.2f} s with them off", f"{cost:+.1%}", f"at most {TARGET:.0%}", cost <= TARGET)


if __name__ == "__main__":
    main()

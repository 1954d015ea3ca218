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


class Side:
    """A book with its checks on or off, and the CPU time that it has taken."""

    def __init__(self, tables, checks, baskets):
        self.desk = Desk(baskets=baskets)
        for first in range(0, len(tables), 400):
            self.desk.define(*(table | {"checks": checks} for table in tables[first : first + 400]))
        self.seconds, self.levels, self.doubts = 0.0, [], 0

    def deliver(self, records, through):
        desk = self.desk
        desk.outputs.clear()
        start = time.process_time()
        desk.send(records)
        desk.mark(through, ("actions", "reference", "prices"))
        msgspec.json.Encoder().encode_lines(desk.outputs)
        self.seconds += time.process_time() - start
        self.levels += [level.level for level in desk.of(Level)]
        self.doubts += len(desk.of(Doubt))


def compare(tables, records, days_at_a_time):
    """The two take turns, so that whatever else the machine is doing falls on both alike."""
    on, off = (Side(tables, checks, baskets=days_at_a_time == 1) for checks in ({}, "off"))
    days = list(by_date(records).items())
    # As in timeit: a collection would charge one side for the garbage of both.
    gc.collect()
    gc.disable()
    for turn, first in enumerate(range(0, len(days), days_at_a_time)):
        span = days[first : first + days_at_a_time]
        for side in (on, off) if turn % 2 else (off, on):
            side.deliver([record for _, rows in span for record in rows], span[-1][0])
    gc.enable()
    agree(on.levels and on.levels == off.levels, "the levels with and without checks")
    return on, off


def main():
    stock_job = equities(500, dt.date(2024, 1, 1))
    for name, job, days_at_a_time in (
        ("200 vol-blend variants, a month at a time", blends(200, dt.date(2024, 1, 1)), 21),
        ("1,000 vol-blend variants, a day at a time", blends(1000, dt.date(2025, 11, 1)), 1),
        ("One index of 500 stocks, a month at a time", stock_job, 21),
        ("One index of 500 stocks, a day at a time", stock_job, 1),
    ):
        on, off = compare(*job, days_at_a_time)
        cost = on.seconds / off.seconds - 1
        ours = f"{on.seconds:.2f} s with the checks on, which raise {on.doubts:,} doubts"
        beside = f"{off.seconds:.2f} s with them off"
        row(name, ours, beside, f"{cost:+.1%}", f"at most {TARGET:.0%}", cost <= TARGET)


if __name__ == "__main__":
    main()

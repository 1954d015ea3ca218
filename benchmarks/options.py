"""EXPROT, EXHEDG and EXENHA on simulated chains of a real one's size, beside the same rules in pandas."""

import csv
import datetime as dt
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import agree, row, run_python

YEARS = (2023, 2024, 2025)
EXPIRIES, STRIKES = 35, 200
QUOTES_A_DAY = EXPIRIES * STRIKES * 2
MESSAGE_DAYS = 120
QUOTES_A_MESSAGE = 4000
TARGET = 300_000
# Three times the history may cost this much more memory, for the store's buffers and the allocator's slack.
GROWTH_ALLOWED = 1.15
DEFINITIONS = Path(__file__).parents[1] / "engine/closebell/simulated/definitions/defined-outcome.toml"


def simulated_days():
    """Each day's close, chain and about 240 bond marks, as columns by file name."""
    import numpy as np

    from closebell.messages.columns import to_columns
    from closebell.messages.records import BondMark
    from closebell.quant.calendars import get_calendar
    from closebell.simulated import Market
    from closebell.simulated.parts.defined_outcome import UNDERLYING, bond_marks, chain, listed_expiries

    market = Market(start=dt.date(YEARS[0], 1, 1), end=dt.date(YEARS[-1], 12, 31))
    strikes = np.linspace(0.6 * market.equity.min(), 1.6 * market.equity.max(), STRIKES).round(1)
    marks = {date: [] for date in market.dates}
    for mark in bond_marks(market, issues_a_month=6):
        marks[mark.date].append(mark)
    for day, date in enumerate(market.dates):
        # The rest of a real chain is daily and weekly expiries.
        cycles = listed_expiries(date)
        short = get_calendar().sessions(date + dt.timedelta(1), date + dt.timedelta(60))
        expiries = sorted(list(dict.fromkeys([*cycles, *short]))[:EXPIRIES])
        yield {
            "prices": {
                "date": [date],
                "symbol": [UNDERLYING],
                "close": [round(float(market.equity[day]), 2)],
            },
            "options": chain(market, day, expiries, strikes),
            "bonds": {"date": [date] * len(marks[date]), **to_columns(BondMark, marks[date])},
        }


def write(folder):
    """One data folder a year."""
    from itertools import groupby

    import pyarrow as pa
    from pyarrow.csv import WriteOptions, write_csv

    for year, days in groupby(simulated_days(), lambda tables: tables["prices"]["date"][0].year):
        (Path(folder) / str(year)).mkdir()
        made = [{name: pa.table(columns) for name, columns in tables.items()} for tables in days]
        for name in made[0]:
            table = pa.concat_tables([tables[name] for tables in made], promote_options="default")
            write_csv(table, Path(folder) / str(year) / f"{name}.csv", WriteOptions(quoting_style="none"))


def as_messages():
    """What a worker does with JSON messages, less the broker: check, journal, archive, calculate, checkpoint."""
    import tomllib
    from itertools import islice

    import msgspec

    from closebell.book import Book
    from closebell.files.store import scratch_store
    from closebell.messages.columns import to_records
    from closebell.messages.control import Define
    from closebell.messages.intake import Intake
    from closebell.messages.journal import decode_entry, encode_entry
    from closebell.messages.markers import EndOfDay
    from closebell.messages.records import KINDS

    kinds = {kind.file: kind for kind in KINDS.values()}
    messages = [("control", msgspec.json.encode(Define(tomllib.loads(DEFINITIONS.read_text())["index"])))]
    for tables in islice(simulated_days(), MESSAGE_DAYS):
        date = tables["prices"]["date"][0]
        for name, columns in tables.items():
            records = to_records(kinds[name], date, columns)
            parts = (records[at : at + QUOTES_A_MESSAGE] for at in range(0, len(records), QUOTES_A_MESSAGE))
            messages += [(name, msgspec.json.encode(part)) for part in parts]
        messages += [(topic, msgspec.json.encode(EndOfDay(date))) for topic in (*tables, "actions")]
    intakes = {topic: Intake(topic, 0, 0) for topic, _ in messages}
    with scratch_store() as shelf:
        book, now, start = Book(shelf), int(time.time() * 1000), time.perf_counter()
        for offset, (topic, value) in enumerate(messages):
            intakes[topic].add(offset, None, value, now)
            list(book.apply(offset, decode_entry(encode_entry(intakes[topic].entry(offset + 1)))))
            if topic == "actions":
                book.checkpoint()
        print(time.perf_counter() - start)
        for level in book.levels():
            print(f"{level.date},{level.index},{level.level!r}")


def run(folders, out):
    data = [argument for folder in folders for argument in ("--data", folder)]
    process = run_python("-m", "closebell", "run", DEFINITIONS, *data, "--out", out)
    with (out / "levels.csv").open() as file:
        return process, printed(list(file)[1:])


def printed(lines):
    return {(date, index): float(level) for date, index, level, *_ in csv.reader(lines)}


def main():
    with tempfile.TemporaryDirectory() as scratch:
        # In a process of its own: a child's peak memory starts from its parent's.
        run_python("-m", "benchmarks.options", "write", scratch)
        folders = [Path(scratch) / str(year) for year in YEARS]
        short, _ = run(folders[:1], Path(scratch) / "short")
        ours, levels = run(folders, Path(scratch) / "long")
        peer = run_python("-m", "benchmarks.options_peer", *folders)
    theirs = printed(peer.stdout.splitlines())
    same = levels.keys() == theirs.keys() and all(abs(levels[key] / theirs[key] - 1) < 1e-9 for key in levels)
    agree(same, "levels from closebell run and from pandas")
    quotes = len(levels) // 3 * QUOTES_A_DAY
    rate, peer_rate, target = quotes / ours.seconds, quotes / peer.seconds, f"{TARGET:,} quotes a second"
    beside = f"{peer_rate:,.0f} quotes a second (pandas, from CSV, with no checks or archive)"
    row(
        f"Three Exceed indices from CSV, whole process: {len(YEARS)} years, {QUOTES_A_DAY:,} quotes a day",
        f"{rate:,.0f} quotes a second",
        beside,
        f"{rate / peer_rate:.2f}×",
        target,
        rate >= TARGET,
    )
    row(
        "Peak memory of that run",
        f"{ours.peak_mb:,.0f} MB, and {short.peak_mb:,.0f} MB for its first year alone",
        f"{peer.peak_mb:,.0f} MB (pandas)",
        f"{ours.peak_mb / peer.peak_mb:.2f}×",
        f"at most {GROWTH_ALLOWED}× the first year's",
        ours.peak_mb <= GROWTH_ALLOWED * short.peak_mb,
    )

    seconds, *lines = run_python("-m", "benchmarks.options", "as_messages").stdout.splitlines()
    agree(len(lines) == 3 * MESSAGE_DAYS and printed(lines).items() <= levels.items(), "messages and files")
    rate = MESSAGE_DAYS * QUOTES_A_DAY / float(seconds)
    row(
        f"The first {MESSAGE_DAYS} days as JSON messages, with no broker and a checkpoint each day",
        f"{rate:,.0f} quotes a second",
        beside,
        f"{rate / peer_rate:.2f}×",
        target,
        rate >= TARGET,
    )


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["main"]
    {"main": main, "write": write, "as_messages": as_messages}[name](*arguments)

"""`closebell.sweep` beside hand-vectorised pandas, vectorbt, and stepping the same variants day by day.

Each side starts from the same CSV files and ends with every level in memory. None is timed with its imports,
and each has had a run first, in which vectorbt compiles. Stepping would take minutes, so it gets a share of
the variants, and its time is scaled.
"""

import csv
import datetime as dt
import statistics
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import closebell
from benchmarks.backtest import read_closes, with_pandas
from benchmarks.harness import agree, row, timed
from benchmarks.variants import BOND, END, STOCK, write_job
from closebell.families.registry import family_of, parse_definition
from closebell.files.reader import ReadOptions, read_tables
from closebell.messages.records import Rate
from closebell.quant.calendars import get_calendar
from closebell.simulated import Market, simulate
from closebell.sweeps.data import Data

YEARS, TURNS = 18, 9
BLEND = {"family": "vol-blend", "stock": STOCK, "bond": BOND}
PRISM = {
    "family": "prism",
    "equity": "SIM-EQUITY-TR",
    "commodity": "SIM-COMMODITY",
    "bond": "SIM-NOTE-FUTURE",
    "rate": "SIM-CASH",
    "ten_year": "SIM-YIELD-10Y",
    "three_month": "SIM-YIELD-3M",
    "forward_pe": "SIM-FORWARD-PE",
}
TREND = {
    "family": "basket",
    "inputs": {"stock": "SIM-EQUITY-TR", "bond": "SIM-NOTE-FUTURE"},
    "rate": "SIM-CASH",
    "rebalance": "month-end",
    "signals": {
        "vol": "stdev(log_return(stock), vol_days) * sqrt(252)",
        "share": "min(1, target / vol) if stock > mean(stock, trend_days) else 0",
    },
    "weights": {"stock": "share", "bond": "1 - share"},
}


def blends(targets):
    return {"window": range(10, 60, 5), "max_window": [3, 5], "target": np.linspace(0.04, 0.10, targets)}


def listed(grid):
    return [dict(zip(grid, each, strict=True), id=n) for n, each in enumerate(product(*grid.values()))]


def with_vectorbt(folder, chosen):
    """As its manual does a grid: each distinct window once, and one portfolio with a group for each variant."""
    import vectorbt as vbt

    closes = read_closes(folder)[[STOCK, BOND]]
    returns, risks = np.log(closes[STOCK]).diff(), {}
    for window, span in {(each["window"], each["max_window"]) for each in chosen}:
        risks[window, span] = (
            (returns.vbt.rolling_std(window) * np.sqrt(252)).vbt.rolling_max(span).to_numpy()
        )
    risk = np.column_stack([risks[each["window"], each["max_window"]] for each in chosen])
    stock = np.minimum(np.array([each["target"] for each in chosen]) / risk, 1)
    sizes = np.stack([stock, 1 - stock], axis=2).reshape(len(closes), -1)
    values = vbt.Portfolio.from_orders(
        np.tile(closes.to_numpy(), len(chosen)),
        sizes,
        size_type="targetpercent",
        group_by=np.arange(len(chosen)).repeat(2),
        cash_sharing=True,
        call_seq="auto",
        init_cash=1000.0,
    ).value()
    levels = pd.DataFrame(np.where(np.isnan(stock), np.nan, values), closes.index)
    return {each["id"]: levels[place] for place, each in enumerate(chosen)}


def stepped(folder, tables):
    """The families' own steps, sharing each day as a book's indices do, with nothing checked, kept or published."""
    families = [family_of(parse_definition(table)) for table in tables]
    states, needs = [family.start() for family in families], families[0].needs()
    data, levels = Data(read_tables([folder], ReadOptions(), print), None), []
    for day in data.days(get_calendar(), needs.prices, needs.records[Rate], {}):
        closes = [family.step(state, day, None) for family, state in zip(families, states, strict=True)]
        levels.append([close and close.level for close in closes])
    return np.array(levels, dtype=float)


def swept(table, grid, folder):
    """The better of two runs, since one is too short to outlast the machine's noise."""
    runs = (timed(lambda: closebell.sweep(table, grid, folder, progress=False)) for _ in range(2))
    return min(runs, key=lambda run: run[0])


def report(work, result, seconds, name, peer_seconds, target):
    ratio, count = peer_seconds / seconds, len(result.variants)
    row(
        f"{count:,} {work} over {YEARS} years, beside {name}",
        f"{seconds:.2f} s, {np.isfinite(result.levels).sum() / seconds:,.0f} index-days a second",
        f"{name}: {peer_seconds:.2f} s",
        f"{ratio:.1f} times",
        f"{target} times" if target > 1 else "level",
        ratio >= target,
    )


def compare(result, name, theirs):
    for number, levels in theirs.items():
        ours, levels = result.levels[:, number], levels.dropna()
        ours = ours[~np.isnan(ours)]
        agree(len(ours) == len(levels) and np.allclose(ours, levels, 1e-9, 0), f"{name}, variant {number}")


def beside(folder, work, grid, *peers):
    seconds, result = swept(BLEND, grid, folder / "prices.csv")
    for name, peer, target in peers:
        peer(folder, listed(grid)[:2])
        peer_seconds, theirs = timed(peer, folder, listed(grid))
        compare(result, name, theirs)
        report(work, result, seconds, name, peer_seconds, target)


def in_turns(folder, work, grid, name, peer, target):
    """For two sides so near that the machine's noise could decide: the median of each one's runs, taken in turn."""
    times = []
    for _ in range(TURNS):
        seconds, result = timed(lambda: closebell.sweep(BLEND, grid, folder / "prices.csv", progress=False))
        peer_seconds, theirs = timed(peer, folder, listed(grid))
        compare(result, name, theirs)
        times.append((seconds, peer_seconds))
    seconds, peer_seconds = map(statistics.median, zip(*times, strict=True))
    report(work, result, seconds, name, peer_seconds, target)


def beside_stepping(folder, work, table, grid, share):
    """Stepping gets the first variants, which share the most, so that scaling its time does not flatter us."""
    seconds, result = swept(table, grid, folder)
    reading, _ = timed(stepped, folder, [result.definition(0)])
    peer_seconds, theirs = timed(stepped, folder, [result.definition(n) for n in range(share)])
    agree(np.array_equal(theirs[-len(result.dates) :], result.levels[:, :share], equal_nan=True), work)
    scaled = reading + (peer_seconds - reading) * (len(result.variants) - 1) / (share - 1)
    report(work, result, seconds, "stepping them day by day", scaled, 100)


def write_multi_asset(folder):
    folder.mkdir()
    market = Market(start=dt.date(END.year - YEARS + 1, 1, 1), end=END)
    for _, name, columns in simulate(market, ["multi_asset"]):
        if name in ("prices", "rates"):
            rows = (each for each in zip(*columns.values(), strict=True) if each[1] in PRISM.values())
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([columns, *rows])


def main():
    pandas = "hand-vectorised pandas", with_pandas
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_job(folder, 0, YEARS)
        beside(folder, "vol-blend variants", blends(100), (*pandas, 10), ("vectorbt", with_vectorbt, 10))
        beside(folder, "vol-blend variants", blends(500), (*pandas, 20))
        own_windows = {"window": range(10, 210), "max_window": [5], "target": [0.0625]}
        in_turns(folder, "vol-blend variants with a window each", own_windows, *pandas, 1)
        write_multi_asset(wider := folder / "multi-asset")
        grid = {"trend_window": range(120, 220, 20), "volatility_window": [60, 90], "low_yield": [1.5, 2.0]}
        beside_stepping(wider, "prism variants", PRISM, grid | {"target": np.linspace(0.03, 0.08, 50)}, 20)
        grid = {"trend_days": range(50, 300, 25), "vol_days": [20, 60], "target": np.linspace(0.05, 0.15, 50)}
        beside_stepping(wider, "trend baskets", TREND, grid, 20)


if __name__ == "__main__":
    main()

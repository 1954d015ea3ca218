"""The job of the file benchmarks: variants of one `vol-blend` index on a simulated market."""

import csv
import datetime as dt
from itertools import islice, product

from closebell.simulated import Market, simulate

STOCK, BOND = "SIM-DEFENSIVE", "SIM-BOND-2Y"
END = dt.date(2025, 12, 31)


def variants(count, windows=range(10, 60, 5)):
    """No two are alike: each window, two spans of the maximum, and as many targets as it takes."""
    grid = product(range(10_000), (3, 5), windows)
    return [
        {
            "id": f"V{number:05}",
            "target": (400 + 60 * step % 599) / 10_000,
            "window": window,
            "max_window": span,
        }
        for number, (step, span, window) in enumerate(islice(grid, count))
    ]


def write_job(folder, count, years, **shape):
    """Write defs.toml and prices.csv, and give the trading days."""
    folder.mkdir(parents=True, exist_ok=True)
    market = Market(start=dt.date(END.year - years + 1, 1, 1), end=END)
    prices = next(columns for _, name, columns in simulate(market, ["multi_asset"]) if name == "prices")
    with (folder / "prices.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(prices)
        writer.writerows(row for row in zip(*prices.values(), strict=True) if row[1] in (STOCK, BOND))
    common = {"family": "vol-blend", "stock": STOCK, "bond": BOND}
    tables = (
        "".join(f"{key} = {value!r}\n" for key, value in (each | common).items())
        for each in variants(count, **shape)
    )
    (folder / "defs.toml").write_text("".join(f"[[index]]\n{table}" for table in tables))
    return market.dates


def run_arguments(folder, *more):
    files = (folder / "defs.toml", "--data", folder / "prices.csv", "--out", folder / "out")
    return ("-m", "closebell", "run", *files, *more)

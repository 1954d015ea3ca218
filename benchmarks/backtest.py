"""200 `vol-blend` variants with 40 windows over 18 years: `closebell run` beside bt and hand-vectorised pandas.

Closebell is timed as a whole process, which also writes every level and every rebalance event. The peers
are timed without their imports and write nothing. bt gets every ninth variant, since all would take minutes.
"""

import tempfile
from pathlib import Path

import bt
import numpy as np
import pandas as pd

from benchmarks.harness import agree, row, run_python, timed
from benchmarks.variants import BOND, STOCK, run_arguments, variants, write_job

COUNT, YEARS = 200, 18
WINDOWS = range(10, 130, 3)


def read_closes(folder):
    prices = pd.read_csv(folder / "prices.csv", parse_dates=["date"])
    return prices.pivot(index="date", columns="symbol", values="close")


def stock_weight(closes, variant):
    """The weight that each close sets for the next day."""
    volatility = np.log(closes[STOCK]).diff().rolling(variant["window"]).std() * np.sqrt(252)
    return (variant["target"] / volatility.rolling(variant["max_window"]).max()).clip(upper=1).dropna()


def with_pandas(folder, chosen):
    closes = read_closes(folder)
    returns = closes.pct_change()
    levels = {}
    for variant in chosen:
        held = stock_weight(closes, variant).shift()
        since = returns.loc[held.index[0] :]
        levels[variant["id"]] = (
            1000 * (1 + (held * since[STOCK] + (1 - held) * since[BOND]).fillna(0)).cumprod()
        )
    return levels


def with_bt(folder, chosen):
    closes = read_closes(folder)
    levels = {}
    for variant in chosen:
        weight = stock_weight(closes, variant)
        weights = pd.DataFrame({STOCK: weight, BOND: 1 - weight})
        strategy = bt.Strategy(variant["id"], [bt.algos.WeighTarget(weights), bt.algos.Rebalance()])
        test = bt.Backtest(strategy, closes.loc[weight.index], integer_positions=False, progress_bar=False)
        test.run()
        levels[variant["id"]] = 10 * test.strategy.prices.loc[weight.index]
    return levels


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_job(folder, COUNT, YEARS, windows=WINDOWS)
        process = run_python(*run_arguments(folder))
        written = pd.read_csv(folder / "out/levels.csv", parse_dates=["date"])
        ours = written.pivot(index="date", columns="index", values="level")
        rate = len(written) / process.seconds
        for name, peer, chosen, target in (
            ("bt", with_bt, variants(COUNT, WINDOWS)[::9], 25),
            ("hand-vectorised pandas", with_pandas, variants(COUNT, WINDOWS), None),
        ):
            seconds, theirs = timed(peer, folder, chosen)
            for index, levels in theirs.items():
                mine = ours[index].dropna()
                agree(
                    mine.index.equals(levels.index) and np.allclose(mine, levels, 1e-9, 0), f"{name}, {index}"
                )
            peer_rate = sum(map(len, theirs.values())) / seconds
            row(
                f"{COUNT} vol-blend variants with {len(WINDOWS)} windows over {YEARS} years, beside {name}",
                f"{rate:,.0f} index-days a second ({process.seconds:.1f} s, {process.peak_mb:.0f} MB)",
                f"{name}: {peer_rate:,.0f} index-days a second ({len(chosen)} variants)",
                f"{rate / peer_rate:.2f} times",
                f"{target} times",
                rate / peer_rate >= target if target else None,
            )


if __name__ == "__main__":
    main()

"""The gallery's entries against the same rules worked in pandas, which shares no code with the engine."""

import numpy as np
import pandas as pd
import pytest


class Tables:
    def __init__(self, folder):
        def read(part, name):
            return pd.read_csv(folder / part / f"{name}.csv", parse_dates=["date"])

        prices = pd.concat(read(part, "prices") for part in ("multi_asset", "futures", "currencies"))
        self.closes = prices.pivot(index="date", columns="symbol", values="close")
        dividends = read("multi_asset", "actions").pivot(index="date", columns="symbol", values="amount")
        self.returns = (self.closes + dividends.reindex_like(self.closes).fillna(0)) / self.closes.shift() - 1
        self.adjusted = (1 + self.returns.fillna(0)).cumprod()
        self.dates = self.closes.index
        self.days = self.dates.to_series().diff().dt.days
        rates = read("multi_asset", "rates").pivot(index="date", columns="symbol", values="value")
        self.interest = rates["SIM-CASH"].shift() / 100 * self.days / 360
        self.expiries = read("futures", "contracts").query("root == 'SIM-ES'").set_index("symbol").expiry
        self.month_ends = self.dates.to_series().groupby(self.dates.to_period("M")).max()


@pytest.fixture(scope="module")
def market(gallery_data):
    return Tables(gallery_data)


@pytest.fixture
def agrees(gallery_run):
    def check(index, expected):
        expected = {date.date(): level for date, level in expected.items()}
        assert gallery_run.series(index) == pytest.approx(expected, rel=1e-11)

    return check


def compounded(returns, base=1000):
    return base * (1 + returns.fillna(0)).cumprod()


def monthly(market, prices, weights):
    """Buy the weights on the first day that has them and at each month's end, and hold the units between."""
    weights, levels, units = weights.dropna(), {}, None
    for date, wanted in weights.iterrows():
        today = prices.loc[date, weights.columns]
        levels[date] = 1000 if units is None else (units * today).sum()
        if units is None or date in market.month_ends.array:
            units = levels[date] * wanted / today
    return levels


def test_60_40(market, agrees):
    weights = pd.DataFrame({"SIM-EQUITY": 0.6, "SIM-BOND-10Y": 0.4}, market.dates)
    agrees("60-40", monthly(market, market.adjusted, weights))


def test_inverse_volatility(market, agrees):
    calm = 1 / market.returns[["SIM-EQUITY", "SIM-BOND-10Y", "SIM-COMMODITY"]].rolling(60).std()
    agrees("INVERSE-VOLATILITY", monthly(market, market.adjusted, calm.div(calm.sum(axis=1), axis=0)))


def test_momentum_rotation(market, agrees):
    rises = (
        market.adjusted[["SIM-EQUITY", "SIM-DEFENSIVE", "SIM-BOND-10Y", "SIM-COMMODITY"]]
        .pct_change(126)
        .dropna()
    )
    weights = (rises.rank(axis=1, ascending=False) <= 2) / 2
    assert len(weights[weights.index.isin(market.month_ends)].drop_duplicates()) > 1
    agrees("MOMENTUM-ROTATION", monthly(market, market.adjusted, weights))


def test_trend_following(market, agrees):
    prices = market.adjusted[["SIM-EQUITY", "SIM-COMMODITY"]]
    weights = (prices > prices.rolling(50).mean()).iloc[49:] / 2
    held = weights.shift()
    returns = (held * market.returns[held.columns]).sum(axis=1) + (
        1 - held.sum(axis=1, skipna=False)
    ) * market.interest
    assert len(weights.drop_duplicates()) > 1
    agrees("TREND-FOLLOWING", compounded(returns.loc[held.index]))


def test_leveraged_inverse_and_cash(market, agrees):
    stock = market.returns["SIM-EQUITY"]
    agrees("LEVERAGED", compounded(2 * stock - market.interest))
    agrees("INVERSE", compounded(2 * market.interest - stock))
    agrees("CASH", compounded(market.interest, 100))


def test_decrements(market, agrees):
    returns, years = market.returns["SIM-EQUITY-TR"], market.days / 365
    agrees("DECREMENT-PERCENT", compounded(returns - 0.05 * years))
    level, levels = 1000, {}
    for date in market.dates:
        levels[date] = level = level * (1 + np.nan_to_num(returns[date])) - 50 * np.nan_to_num(years[date])
    agrees("DECREMENT-POINTS", levels)


def test_volatility_target(market, agrees):
    stock = market.returns["SIM-EQUITY"].dropna()
    squares, variances = np.log1p(stock) ** 2, []
    for decay in (0.94, 0.97):
        seed = np.average(squares.iloc[:60], weights=decay ** np.arange(59, -1, -1))
        seeded = squares.iloc[59:].mask(squares.index[59:] == squares.index[59], seed)
        variances.append(seeded.ewm(alpha=1 - decay, adjust=False).mean())
    leverage = np.minimum(1.5, 0.10 / np.sqrt(252 * np.maximum(*variances))).shift(2).dropna()
    held = leverage.shift()
    agrees("VOLATILITY-TARGET", compounded((held * stock + (1 - held) * market.interest).loc[held.index]))


def test_futures_roll(market, agrees):
    # The share of each contract that has been rolled out of: a third at 7, 6 and 5 trading days before expiry.
    gone = pd.DataFrame(0.0, market.dates, market.expiries.sort_values().index)
    for symbol, expiry in pd.to_datetime(market.expiries).items():
        if expiry <= market.dates[-1]:
            to_run = market.dates.searchsorted(expiry) - np.arange(len(market.dates))
            gone[symbol] = np.clip(8 - to_run, 0, 3) / 3 if expiry >= market.dates[0] else 1.0
    held = (gone.shift(axis=1, fill_value=1.0) - gone).shift()
    closes = market.closes.reindex(columns=held.columns)
    returns = (held * closes).sum(axis=1) / (held * closes.shift()).sum(axis=1) - 1
    agrees("FUTURES-ROLL", compounded(returns + market.interest))


def test_converted(market, agrees):
    c = market.closes
    dollars = pd.DataFrame(
        {
            "e": c["SIM-EUROPE"] * c.EURUSD,
            "l": c["SIM-LONDON"] / 100 * c.GBPUSD,
            "t": c["SIM-TOKYO"] / c.USDJPY,
        }
    )
    agrees("CONVERTED", monthly(market, dollars, pd.DataFrame(1 / 3, dollars.index, dollars.columns)))


def test_hedged(market, agrees):
    # An account in euros, which holds the fund and a sale of yen for the month's end.
    c = market.closes
    spot, forward = c.EURUSD * c.USDJPY, c.EURUSD1M * c.USDJPY1M
    levels, level, start, struck = {}, 1000.0, pd.Timestamp("2024-09-30"), market.dates[0]
    for end in market.month_ends:
        to_run = (end - market.dates).days / (end - start).days
        for_the_end = spot + to_run * (forward - spot)
        yen = level * spot[struck]
        account = (
            yen * c["SIM-TOKYO"] / c["SIM-TOKYO"][struck] / spot
            + yen / for_the_end[struck]
            - yen / for_the_end
        )
        levels |= account[struck:end].to_dict()
        level, start, struck = account[end], end, end
    agrees("HEDGED", levels)

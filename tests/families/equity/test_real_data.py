"""The Dow against its published levels, and the optimised index against a separate calculation in pandas."""

import csv
from functools import cache

import numpy as np
import pandas as pd
import pytest

import closebell

OPTIMISED = {
    "id": "RBP",
    "family": "equity",
    "universe": "US-LARGE",
    "weighting": "optimised",
    "schedule": "quarterly",
    "base_date": "2015-06-19",
}
STYLES = ["size", "value", "earnings_yield", "growth", "leverage", "momentum", "volatility", "liquidity"]


def test_the_dow_stays_within_a_basis_point_and_a_half_of_its_published_levels(shared):
    ours = closebell.run(shared / "expected/dow.toml", shared / "data/dow").series("DJIA")
    with (shared / "data/published/DJIA.csv").open() as file:
        published = {row["date"]: float(row["level"]) for row in csv.DictReader(file)}
    assert len(ours) == 695
    assert max(abs(level / published[str(date)] - 1) for date, level in ours.items()) < 1.5e-4


class LargeCap:
    """The documented rules, worked on whole tables with a dense covariance. It shares no code with the engine."""

    def __init__(self, folder):
        prices = pd.read_csv(folder / "prices.csv.gz", parse_dates=["date"])
        actions = pd.read_csv(folder / "actions.csv.gz", parse_dates=["date"])
        self.accounts = pd.read_csv(folder / "fundamentals.csv.gz", parse_dates=["date", "period_end"])
        self.industry = pd.read_csv(folder / "universe.csv").set_index("symbol").industry
        closes = prices.pivot(index="date", columns="symbol", values="close")

        def daily(kind, column, otherwise):
            table = actions[actions.action == kind].pivot(index="date", columns="symbol", values=column)
            return table.reindex_like(closes).fillna(otherwise)

        # Shares that one share of the first day has become.
        self.splits = daily("split", "ratio", 1).cumprod()
        self.adjusted = (closes * self.splits).ffill()
        self.dividends = daily("dividend", "amount", 0) * self.splits
        returns = (closes * self.splits + self.dividends) / self.adjusted.shift() - 1
        self.returns = returns.clip(-0.25, 0.25)
        self.recent = closes.ffill(limit=5).notna()
        traded = closes * prices.pivot(index="date", columns="symbol", values="volume")
        self.model = cache(self._model)
        self.traded = traded.ewm(alpha=0.03, adjust=False, ignore_na=True).mean()

    def _model(self, date):
        """The benchmark's weights, the exposures and the stocks' covariance."""
        known = self.accounts[self.accounts.date <= date].sort_values("period_end")
        latest = known.groupby("symbol").tail(1).set_index("symbol")
        counted = known[known.shares > 0].groupby("symbol").tail(1).set_index("symbol")
        basis = pd.Series({symbol: self.splits[symbol].asof(when) for symbol, when in counted.date.items()})
        cap = (counted.shares / basis * self.adjusted.loc[date]).dropna()
        returns = self.returns.loc[:date].tail(252)
        fresh = (date - latest.period_end).dt.days <= 730
        cap = cap[[self.recent.at[date, s] and returns[s].count() >= 126 and fresh[s] for s in cap.index]]
        latest, returns = latest.loc[cap.index], returns[cap.index]

        def growth(reports):
            years = reports.period_end.diff().dt.days / 365.25
            return (np.log(reports.revenue).diff() / years).clip(-np.log(2), np.log(2)).mean()

        raw = pd.DataFrame(
            {
                "size": np.log(cap),
                "value": latest.book_value / cap,
                "earnings_yield": latest.net_income / cap,
                "growth": known.groupby("symbol").apply(growth).loc[cap.index],
                "leverage": latest.debt / (latest.debt + cap),
                "momentum": np.log1p(returns.iloc[:-21]).sum(),
                "volatility": returns.std(),
                "liquidity": np.log(self.traded.loc[date, cap.index] / cap),
            }
        )
        raw = raw.clip(raw.quantile(0.025), raw.quantile(0.975), axis=1)
        styles = (
            (raw - raw.mul(cap, axis=0).sum() / raw.notna().mul(cap, axis=0).sum()) / raw.std(ddof=0)
        ).fillna(0)
        exposures = styles.join(pd.get_dummies(self.industry[cap.index], dtype=float))
        loadings, factors = exposures.to_numpy(), []
        for day in returns.to_numpy():
            weighted = loadings.T * np.sqrt(cap.to_numpy()) * ~np.isnan(day)
            factors.append(np.linalg.solve(weighted @ loadings, weighted @ np.nan_to_num(day)))
        factors = np.array(factors)
        specific = (252 * (returns - factors @ loadings.T).var()).clip(lower=0.05**2)
        return (
            cap / cap.sum(),
            exposures,
            loadings @ (252 * np.cov(factors.T)) @ loadings.T + np.diag(specific),
        )

    def held(self, event):
        """An event's shares, on the basis of the first day."""
        shares = pd.Series(event["shares"], event["symbols"])
        return shares / self.splits.loc[pd.Timestamp(event["date"]), shares.index]

    def weights(self, event, date):
        values = self.held(event) * self.adjusted.loc[date, event["symbols"]]
        return values / values.sum()


@pytest.fixture(scope="module")
def market(shared):
    return LargeCap(shared / "data/large-cap")


@pytest.fixture(scope="module")
def result(shared):
    return closebell.run(OPTIMISED | {"total_return_id": "RBP-TR"}, shared / "data/large-cap")


def events(result, kind):
    return [event for event in result.events if (event["type"], event["index"]) == (kind, "RBP")]


def test_a_separate_calculation_confirms_every_limit_at_each_rebalance(market, result):
    selections, rebalances = events(result, "selection"), events(result, "constituents")
    assert [str(event["date"]) for event in rebalances] == [
        *("2015-06-19", "2015-09-18", "2015-12-18"),
        *("2016-03-18", "2016-06-17", "2016-09-16", "2016-12-16"),
    ]
    for selection, before, after in zip(selections, [None, *rebalances], rebalances, strict=False):
        date = pd.Timestamp(selection["date"])
        benchmark, exposures, covariance = market.model(date)
        weights = market.weights(after, date)
        assert set(weights.index) <= set(benchmark.index)
        assert weights.min() > 0
        active = weights.sub(benchmark, fill_value=0).loc[benchmark.index]
        found = {
            ("max_tracking_error", ""): (np.sqrt(active @ covariance @ active), 0.03),
            **{
                ("max_factor_exposure" if name in STYLES else "max_industry_exposure", name): (
                    value,
                    0.25 if name in STYLES else 0.02,
                )
                for name, value in (active @ exposures).items()
            },
            **{("max_weight", symbol): (value, 0.05) for symbol, value in weights.items()},
            **{("max_overweight", symbol): (max(value, 0), 0.02) for symbol, value in active.items()},
        }
        if before:
            traded = weights.sub(market.weights(before, date), fill_value=0)
            found["max_turnover", ""] = (traded.abs().sum() / 2, 0.15)
        assert [key for key, (value, limit) in found.items() if abs(value) > limit + 1e-12] == []
        reported = {(each["name"], each["of"]): each["value"] for each in selection["optimisation"]["limits"]}
        assert {name for name, _ in reported} == {name for name, _ in found}
        assert reported == pytest.approx({key: found[key][0] for key in reported}, abs=1e-6)


def test_both_versions_earn_what_their_shares_earn(market, result):
    rebalances = events(result, "constituents")
    price, total = (pd.Series(result.series(name)).rename(pd.Timestamp) for name in ("RBP", "RBP-TR"))
    for event, following in zip(rebalances, [*rebalances[1:], {"date": price.index[-1]}], strict=True):
        span, shares = slice(pd.Timestamp(event["date"]), pd.Timestamp(following["date"])), market.held(event)
        value = market.adjusted.loc[span, shares.index] @ shares
        paid = market.dividends.loc[span, shares.index] @ shares
        for levels, growth in ((price, value / value.shift()), (total, (value + paid) / value.shift())):
            assert list(levels[span].pct_change()[1:] + 1) == pytest.approx(list(growth[1:]), rel=1e-12)


def test_cutting_off_later_data_changes_no_earlier_level(shared, result):
    # Between a reference date and its effective date.
    short = closebell.run(OPTIMISED, shared / "data/large-cap", to="2016-03-16")
    last = max(short.series("RBP"))
    assert str(last) == "2016-03-16"
    assert short.series("RBP") == {
        date: level for date, level in result.series("RBP").items() if date <= last
    }
    assert events(short, "pro_forma") == events(result, "pro_forma")[:3]

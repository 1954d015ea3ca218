"""Simulated option chains on SIM-EQUITY, and a universe of corporate bonds, for the market's last four years."""

import datetime as dt
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace
from scipy.special import ndtr

from closebell.messages.columns import Columns, to_columns
from closebell.messages.records import BondMark
from closebell.quant.calendars import get_calendar
from closebell.quant.day_counts import add_months
from closebell.quant.windows import TRADING_DAYS
from closebell.simulated.market import Market, Series, reverting

UNDERLYING = "SIM-EQUITY"
_YEARS = 4
_DIVIDEND_YIELD = 0.016
_LONG_RUN_VOLATILITY = 0.17
# Far coarser than a real chain, to keep the demo quick.
_STRIKES = np.unique((1.05 ** np.arange(200) / 5).round() * 5)[1:]
_RATINGS = [("AA-", "Aa3"), ("A+", "A1"), ("A", "A3"), ("BBB+", "Baa1"), ("BBB", "Baa2"), ("BBB-", "Baa3")]
# Every third issue has one of these. Most of them keep it out of the basket.
_ODDITIES: list[dict[str, Any]] = [
    {"callable": True},
    {"coupon": 0.0, "coupon_type": "zero"},
    {"country": "CA"},
    {"coupon_type": "step_up"},
    {"par_outstanding": 150e6},
    {"rating_sp": "BB+"},
    {"frequency": 4},
    {"convertible": True},
]


def tables(market: Market) -> dict[str, dict[str, list[Any]]]:
    first = bisect_left(market.dates, dt.date(market.dates[-1].year - _YEARS + 1, 1, 1))
    options: Columns = defaultdict(list)
    for day in range(first, len(market.dates)):
        # Strikes stay listed for as long as a series that was struck near them could run.
        prices = market.equity[max(0, day - 3 * TRADING_DAYS // 2) : day + 1]
        strikes = _STRIKES[slice(*np.searchsorted(_STRIKES, [0.82 * prices.min(), 1.35 * prices.max()]))]
        for name, values in chain(market, day, listed_expiries(market.dates[day]), strikes).items():
            options[name] += values
    marks = sorted(bond_marks(market, first), key=lambda mark: mark.date)
    bonds = {"date": [mark.date for mark in marks], **to_columns(BondMark, marks)}
    return {"options": dict(options), "bonds": bonds}


def listed_expiries(date: dt.date) -> list[dt.date]:
    """The next three months, the March cycle to a year out, two quarter ends and two Januaries."""
    return [expiry for expiry in _cycles(date.replace(day=1)) if expiry > date]


@cache
def _cycles(month: dt.date) -> list[dt.date]:
    calendar, expiries = get_calendar(), []
    for ahead in range(27):
        each = add_months(month, ahead)
        quarterly = each.month % 3 == 0
        if ahead <= 3 or (quarterly and ahead <= 12) or each.month == 1:
            expiries.append(calendar.friday(each.year, each.month, 3))
        if quarterly and ahead < 6:
            expiries.append(calendar.month_end(each.year, each.month))
    return expiries


def chain(market: Market, day: int, expiries: Sequence[dt.date], strikes: Series) -> Columns:
    """Black-Scholes quotes. Volatility is higher for low strikes, and tends to its long-run level with the term."""
    date = market.dates[day]
    years = np.array([[(expiry - date).days / 365] for expiry in expiries])
    rate = market.short_rate[day] / 100
    forward = round(market.equity[day], 2) * np.exp((rate - _DIVIDEND_YIELD) * years)
    fading = -np.expm1(-4 * years) / (4 * years)
    at_the_money = _LONG_RUN_VOLATILITY + (1.1 * market.volatility[day] - _LONG_RUN_VOLATILITY) * fading
    moneyness = np.log(strikes / forward)
    skew = 1 - 0.45 * np.tanh(0.6 * moneyness / (at_the_money * np.sqrt(years)))
    deviation = at_the_money * skew * np.sqrt(years)
    d1 = -moneyness / deviation + deviation / 2
    call = forward * ndtr(d1) - strikes * ndtr(d1 - deviation)
    mids = (np.exp(-rate * years) * np.stack([call, call - forward + strikes])).ravel()
    half_spread = 0.01 + 0.005 * mids
    return {
        "date": [date] * len(mids),
        "underlying": [UNDERLYING] * len(mids),
        "expiry": np.repeat(np.array(expiries, dtype=object), len(strikes)).tolist() * 2,
        "right": ["C"] * call.size + ["P"] * call.size,
        "strike": strikes.tolist() * 2 * len(expiries),
        "bid": np.maximum(mids - half_spread, 0).round(2).tolist(),
        "ask": (mids + half_spread).round(2).tolist(),
    }


def bond_marks(market: Market, first: int = 0, issues_a_month: int = 1) -> Iterator[BondMark]:
    """Bond by bond, from day `first` on. Each is issued for 40 months, and one in ten falls to junk on the way."""
    random, start = market.random("bonds"), add_months(market.dates[first].replace(day=1), -40)
    days = np.array([date.toordinal() for date in market.dates])
    cycle = np.exp(reverting(random.normal(0, 0.01, len(days)), 0.99)) * (market.volatility / 0.14) ** 0.3
    months = (market.dates[-1] - start).days * 12 // 365
    for number in range(months * issues_a_month):
        issued = add_months(start.replace(day=int(random.integers(1, 29))), number // issues_a_month)
        maturity, grade = add_months(issued, 40), int(random.integers(len(_RATINGS)))
        begin, end = max(first, bisect_left(market.dates, issued)), bisect_left(market.dates, maturity)
        par, fallen = 50e6 * int(random.integers(6, 41)), random.random() < 0.1
        if begin >= end:
            continue
        yields = market.short_rate[begin:end] + (0.3 + 0.12 * grade) * cycle[begin:end]
        coupon = max(round(8 * float(yields[0])) / 8, 0.25)
        terms = BondMark(
            issued, f"SIM-{number:04}", 100, coupon, maturity, par, None, *_RATINGS[grade], None, "US"
        )
        terms = replace(terms, **(_ODDITIES[number // 3 % len(_ODDITIES)] if number % 3 == 0 else {}))
        junk_from = bisect_left(market.dates, add_months(issued, 22)) if fallen else end
        yields[max(junk_from - begin, 0) :] += 1.5
        prices = 100 + (terms.coupon - yields) * _annuity(yields, maturity.toordinal() - days[begin:end])
        if terms.coupon_type == "step_up":
            step = add_months(maturity, -12)
            terms = replace(terms, coupon_steps=f"{step}={coupon + 1}")
            prices += _annuity(yields, maturity.toordinal() - days[begin:end])
            prices -= _annuity(yields, np.maximum(step.toordinal() - days[begin:end], 0))
        fields = asdict(terms)
        for day, price, ytm in zip(range(begin, end), prices.round(4), yields.round(4), strict=True):
            # Half of the bonds leave their yield to be solved from the price.
            fields.update(date=market.dates[day], price=float(price), ytm=float(ytm) if number % 2 else None)
            if day >= junk_from:
                fields["rating_moodys"] = "Ba1"
            yield BondMark(*fields.values())


def _annuity(yields: Series, days: Any) -> Series:
    """What 1 a year is worth, paid twice a year for so many days."""
    rate = np.where(abs(yields) < 1e-6, 1e-6, yields) / 100
    return np.asarray((1 - (1 + rate / 2) ** (-2 * days / 365.25)) / rate, dtype=np.float64)

"""The three Exceed indices as an analyst would script them in pandas, sharing no calculation with Closebell.

It takes only clean data, such as the benchmark's. Usage: python -m benchmarks.options_peer FOLDER...
"""

import math
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from closebell.quant.calendars import get_calendar

CALENDAR = get_calendar()
PARTICIPATION = {"EXPROT": 1, "EXHEDG": 1.5, "EXENHA": 2}
JUNK = ["BB+", "Ba1"]


def cents(amount):
    return math.floor(amount * 100 + 0.5 + 1e-7) / 100


def around(points, wanted):
    low, high = points[points <= wanted].max(), points[points >= wanted].min()
    return (
        {low: 1.0}
        if low == high
        else {low: (high - wanted) / (high - low), high: (wanted - low) / (high - low)}
    )


class Chain:
    def __init__(self, quotes):
        self.smiles = {"C": {}, "P": {}}
        quotes = quotes[(quotes.ask > 0) & (quotes.ask >= quotes.bid)].sort_values("strike")
        strikes, mids = quotes.strike.to_numpy(), ((quotes.bid + quotes.ask) / 2).to_numpy()
        for (right, expiry), rows in quotes.groupby(["right", "expiry"], observed=True).indices.items():
            self.smiles[right][pd.Timestamp(expiry).toordinal()] = (strikes[rows], mids[rows])

    def terms(self, right, expiry):
        return around(np.array(list(self.smiles[right])), expiry.toordinal()).items()

    def value(self, leg, expiry, review=True):
        smiles = self.smiles[leg["right"]]
        if review or any(e not in smiles or k not in smiles[e][0] for e, k, _ in leg["bracket"]):
            leg["bracket"] = [
                (e, k, w * v)
                for e, w in self.terms(leg["right"], expiry)
                for k, v in around(smiles[e][0], leg["strike"]).items()
            ]
        leg["value"] = cents(sum(w * np.interp(k, *smiles[e]) for e, k, w in leg["bracket"]))
        return leg

    def strike(self, right, expiry, value):
        total = 0.0
        for listed, weight in self.terms(right, expiry):
            strikes, mids = self.smiles[right][listed]
            gaps = (mids - value).round(9)
            at = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)[0]
            share = gaps[at] / (gaps[at] - gaps[at + 1]) if gaps[at] else 0
            total += weight * (strikes[at] + share * (strikes[at + 1] - strikes[at]))
        return total


def structure(index, chain, expiry, spot, credit):
    def at(right, strike, quantity):
        return chain.value({"right": right, "strike": cents(strike), "quantity": quantity}, expiry)

    def sell(value):
        return [at("C", chain.strike("C", expiry, value), -rate)] if value > 0 else []

    rate = PARTICIPATION[index]
    put, call = at("P", spot * (0.9 if index == "EXHEDG" else 1), -1), at("C", spot, rate)
    if index != "EXPROT":
        return [put, call, *sell(cents(call["value"] - (credit * spot + put["value"]) / rate))]
    floor = at("P", spot * 0.875, 1)
    target = cents(call["value"] + floor["value"] - credit * spot - put["value"])
    if (sold := sell(target)) and sold[0]["strike"] <= spot * 1.15:
        return [put, floor, call, *sold]
    cap = at("C", spot * 1.15, -1)
    raised = at("P", chain.strike("P", expiry, cents(floor["value"] + cap["value"] - target)), 1)
    if raised["strike"] <= put["strike"]:
        return [put, raised, call, cap]
    return [call, *sell(cents(target + put["value"] - floor["value"]))]


def days_360(start, end):
    first = min(start.day, 30)
    last = 30 if (end.day, first) == (31, 30) else end.day
    return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first


def coupon_periods(bond):
    """(start, end, rate) for each period."""
    months = 6 if pd.isna(bond.frequency) else 12 // int(bond.frequency)
    ends = [(pd.Timestamp(bond.maturity) - pd.DateOffset(months=n)).date() for n in range(48, -1, -months)]
    since, stepped = bond.coupon_steps.split("=") if isinstance(bond.coupon_steps, str) else ("9", 0)
    return [
        (start, end, float(stepped) if str(start) >= since else bond.coupon) for start, end in pairwise(ends)
    ]


def solved_yield(periods, date, dirty):
    frequency = 360 / days_360(*periods[0][:2])
    flows = [(days_360(a, b) / 360, rate / frequency) for a, b, rate in periods if b > date]
    gone = next(days_360(a, date) for a, b, _ in periods if b > date) / 360
    years, amounts = np.cumsum([t for t, _ in flows]) - gone, np.array([c for _, c in flows])
    amounts[-1] += 100
    return brentq(
        lambda y: amounts @ (1 + y / frequency) ** (-frequency * years) - dirty, -0.5, 1, xtol=1e-15
    )


def bond_basket(marks):
    """Each date's basket level, and a function that gives its yield."""
    periods = {bond.id: coupon_periods(bond) for bond in marks.drop_duplicates("id").itertuples()}
    units, cash = {}, 100.0
    for text, todays in marks.groupby("date"):
        date, bonds, dirty = pd.Timestamp(text).date(), {b.id: b for b in todays.itertuples()}, {}
        for name, bond in bonds.items():
            for start, end, rate in periods[name]:
                if start <= date < end:
                    dirty[name] = bond.price + rate * days_360(start, date) / 360
                elif CALENDAR.previous(date) < end <= date:
                    cash += units.get(name, 0) * rate * days_360(start, end) / 360
        level = cash + sum(held * dirty[name] for name, held in units.items())
        if not units or CALENDAR.next(date).month != date.month:
            soon, late = (str((pd.Period(text, "M") + n).end_time.date()) for n in (1, 36))
            kept = todays[
                (todays.maturity > soon)
                & (todays.maturity <= late)
                & (todays.country == "US")
                & (todays.par_outstanding >= 250e6)
                & ~todays.rating_sp.isin(JUNK)
                & ~todays.rating_moodys.isin(JUNK)
                & todays.callable.isna()
                & todays.convertible.isna()
            ]
            total = sum(bond.par_outstanding * dirty[bond.id] for bond in kept.itertuples())
            units, cash = {bond.id: level * bond.par_outstanding / total for bond in kept.itertuples()}, 0.0

        def average_yield(date=date, bonds=bonds, dirty=dirty, units=units):
            marked = {name: bonds[name].ytm / 100 for name in units}
            yields = [
                solved_yield(periods[n], date, dirty[n]) if pd.isna(y) else y for n, y in marked.items()
            ]
            return np.average(yields, weights=[held * dirty[name] for name, held in units.items()])

        yield level, average_yield


def levels(folders):
    def read(name, **options):
        return (pd.read_csv(Path(folder) / f"{name}.csv", **options) for folder in folders)

    closes = pd.concat(read("prices")).set_index("date").close
    years = read("options", dtype=dict.fromkeys(["date", "underlying", "expiry", "right"], "category"))
    chains = (chain for quotes in years for chain in quotes.groupby("date", observed=True))
    months = pd.period_range(closes.index[0], periods=len(closes) // 20 + 24, freq="M")
    expirations = sorted(
        [CALENDAR.friday(m.year, m.month, 3) for m in months]
        + [CALENDAR.month_end(m.year, m.month) for m in months if m.month % 3 == 0]
    )
    indices = {index: [{"bonds": 0.25, "shares": 0, "legs": []} for _ in range(4)] for index in PARTICIPATION}
    days = zip(chains, bond_basket(pd.concat(read("bonds"))), strict=True)
    for (text, todays), (basket, average_yield) in days:
        date, spot, chain = pd.Timestamp(text).date(), closes[text], Chain(todays)
        for index, all_series in indices.items():
            for series in all_series:
                for leg in series["legs"]:
                    if series["expiry"] == date:
                        leg["value"] = cents(
                            max((spot - leg["strike"]) * (1 if leg["right"] == "C" else -1), 0)
                        )
                    else:
                        chain.value(leg, series["expiry"], CALENDAR.previous(date) in expirations)
                series["value"] = series["bonds"] * basket + equity(series)
            level = sum(series["value"] for series in all_series)
            yield text, index, level
            due = [series for series in all_series if series.get("expiry", date) == date]
            for series in all_series if any(series["value"] > 0.325 * level for series in due) else ():
                for key in ("bonds", "shares", "value"):
                    series[key] *= level / 4 / series["value"]
            for number, series in enumerate(due, 1):
                term = {"months": 3 * number} if len(due) == 4 and number < 4 else {"years": 1, "days": 1}
                earliest = (pd.Timestamp(date) + pd.DateOffset(**term)).date()
                others = [each["expiry"] for each in all_series if each is not series and "expiry" in each]
                expiry = next(
                    e for e in expirations if e >= earliest and all(abs(e - o).days > 65 for o in others)
                )
                legs = structure(index, chain, expiry, spot, average_yield() * (expiry - date).days / 365)
                series.update(expiry=expiry, legs=legs, shares=series["value"] / spot)
                series["bonds"] = (series["value"] - equity(series)) / basket


def equity(series):
    return series["shares"] * sum(leg["quantity"] * leg["value"] for leg in series["legs"])


if __name__ == "__main__":
    for date, index, level in levels(sys.argv[1:]):
        print(f"{date},{index},{float(level)!r}")

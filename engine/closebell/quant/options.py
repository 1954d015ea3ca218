"""A day's option chain, and linear interpolation across its strikes and expiries."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from math import floor, fsum
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Right = Literal["C", "P"]
BINARY_ERROR = 1e-9


def cents(amount: float) -> float:
    """To two decimals, halves up. A half that binary arithmetic left a hair short still counts as one."""
    return floor((amount + BINARY_ERROR) * 100 + 0.5) / 100


def intrinsic(right: Right, strike: float, price: float) -> float:
    return max(price - strike if right == "C" else strike - price, 0.0)


class Contract(NamedTuple):
    """A listed option, and its weight in a bracket."""

    expiry: dt.date
    strike: float
    weight: float


class Quote(NamedTuple):
    """As it was sent. `dated` is the expiry on the record, which may be a closed day."""

    dated: dt.date
    bid: float
    ask: float


def neighbours(points: Sequence[float], wanted: float) -> list[tuple[int, float]]:
    """The places and weights that average to `wanted` among rising points. Past either end, just the nearest."""
    high = bisect_left(points, wanted - BINARY_ERROR)
    if high == len(points):
        return [(high - 1, 1.0)]
    if high == 0 or points[high] <= wanted + BINARY_ERROR:
        return [(high, 1.0)]
    share = (wanted - points[high - 1]) / (points[high] - points[high - 1])
    return [(high - 1, 1 - share), (high, share)]


class Chain:
    """The usable quotes of one underlying on one day, in an order that does not depend on how they came.

    A quote is usable if its ask is above 0 and not below its bid, and it expires after `today`.
    `last_day` gives the day on which a contract with a given date expires.
    """

    def __init__(
        self,
        quotes: Mapping[str, list[Any]],
        underlying: str,
        today: dt.date,
        last_day: Callable[[dt.date], dt.date],
    ) -> None:
        # Each right's expiries as rising day numbers, and each expiry's span of the arrays.
        self._expiries: dict[Right, list[int]] = {"C": [], "P": []}
        self._spans: dict[tuple[Right, dt.date], slice] = {}
        self._smiles: dict[tuple[Right, dt.date], tuple[list[float], list[float]]] = {}
        if underlying not in quotes.get("underlying", ()):
            return
        dates = sorted(set(quotes["expiry"]))
        dated = _codes(quotes["expiry"], {date: place for place, date in enumerate(dates)})
        expiry = np.array([last_day(date).toordinal() for date in dates])[dated]
        is_put = np.frombuffer("".join(quotes["right"]).encode(), np.uint8) == ord("P")
        strike, bid, ask = (np.array(quotes[name], dtype=np.float64) for name in ("strike", "bid", "ask"))
        usable = (ask > 0) & (ask >= bid) & (expiry > today.toordinal())
        if quotes["underlying"].count(underlying) < len(usable):
            names = {name: int(name == underlying) for name in set(quotes["underlying"])}
            usable &= _codes(quotes["underlying"], names) == 1

        rows = np.flatnonzero(usable)
        if not len(rows):
            return
        group = expiry * 2 + is_put
        rows = rows[np.lexsort((dated[rows], strike[rows], group[rows]))]
        # One contract may be sent under both its Friday and its Saturday. The earlier date stands.
        rows = rows[np.append(True, (np.diff(group[rows]) != 0) | (np.diff(strike[rows]) != 0))]
        self._dates, self._dated = dates, dated[rows]
        self._strike, self._bid, self._ask = strike[rows], bid[rows], ask[rows]
        self._mid = (self._bid + self._ask) / 2
        groups, starts = np.unique(group[rows], return_index=True)
        for code, span in zip(groups.tolist(), pairwise([*starts.tolist(), len(rows)]), strict=True):
            right: Right = "P" if code % 2 else "C"
            self._expiries[right].append(code // 2)
            self._spans[right, dt.date.fromordinal(code // 2)] = slice(*span)

    def __bool__(self) -> bool:
        return bool(self._spans)

    def has(self, right: Right) -> bool:
        return bool(self._expiries[right])

    def bracket(self, right: Right, expiry: dt.date, strike: float) -> list[Contract]:
        """The one to four listed contracts that stand for this option. Empty if none of its right is usable."""
        contracts = []
        for listed, weight in self._terms(right, expiry):
            strikes, _ = self._smile(right, listed)
            contracts += [Contract(listed, strikes[at], weight * w) for at, w in neighbours(strikes, strike)]
        return contracts

    def value(self, right: Right, bracket: Sequence[Contract]) -> float | None:
        """The weighted mid, unrounded. None if the bracket is empty, or a contract has no usable quote."""
        parts = []
        for expiry, strike, weight in bracket:
            strikes, mids = self._smile(right, expiry)
            at = bisect_left(strikes, strike)
            if at == len(strikes) or strikes[at] != strike:
                return None
            parts.append(weight * mids[at])
        return fsum(parts) if parts else None

    def strikes_for(self, right: Right, expiry: dt.date, value: float) -> list[Contract]:
        """For each listed expiry that brackets `expiry`, its weight and the strike that is worth `value`."""
        return [
            Contract(listed, _strike_worth(*self._smile(right, listed), value), weight)
            for listed, weight in self._terms(right, expiry)
        ]

    def quote(self, right: Right, contract: Contract) -> Quote:
        strikes, _ = self._smile(right, contract.expiry)
        row = self._spans[right, contract.expiry].start + strikes.index(contract.strike)
        return Quote(self._dates[self._dated[row]], float(self._bid[row]), float(self._ask[row]))

    def _terms(self, right: Right, expiry: dt.date) -> list[tuple[dt.date, float]]:
        listed = self._expiries[right]
        around = neighbours(listed, expiry.toordinal()) if listed else []
        return [(dt.date.fromordinal(listed[at]), weight) for at, weight in around]

    def _smile(self, right: Right, expiry: dt.date) -> tuple[list[float], list[float]]:
        """One expiry's strikes and mids. Few are ever asked for, and a list is quicker to search than an array."""
        key = (right, expiry)
        if key not in self._smiles:
            span = self._spans.get(key)
            self._smiles[key] = (self._strike[span].tolist(), self._mid[span].tolist()) if span else ([], [])
        return self._smiles[key]


def _codes(values: list[Any], codes: Mapping[Any, int]) -> NDArray[np.int64]:
    return np.fromiter(map(codes.__getitem__, values), np.int64, len(values))


def _strike_worth(strikes: list[float], mids: list[float], value: float) -> float:
    """Real mids are not monotonic, so take the first pair from the lowest strike that encloses the value."""
    # Without this, a mid of (0.1 + 0.2) / 2 would not enclose 0.15.
    gaps = [round(mid - value, 9) for mid in mids]
    for at, (low, high) in enumerate(pairwise(gaps)):
        if low == 0:
            return strikes[at]
        if low * high < 0:
            return strikes[at] + (strikes[at + 1] - strikes[at]) * (value - mids[at]) / (
                mids[at + 1] - mids[at]
            )
    return strikes[min(range(len(gaps)), key=lambda at: abs(gaps[at]))]

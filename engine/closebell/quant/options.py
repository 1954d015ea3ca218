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


class _Smile(NamedTuple):
    """One expiry's calls or puts by rising strike, in lists, which are quicker to search than arrays."""

    strikes: list[float]
    mids: list[float]
    rows: list[int]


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
    """The usable quotes of one underlying on one day. No answer depends on the order in which they came.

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
        self._quotes = quotes
        # Each right's expiries as rising day numbers, and each expiry's rows.
        self._expiries: dict[Right, list[int]] = {"C": [], "P": []}
        self._rows: dict[tuple[Right, dt.date], NDArray[np.intp]] = {}
        self._smiles: dict[tuple[Right, dt.date], _Smile] = {}
        names = quotes.get("underlying", [])
        if not (count := names.count(underlying)):
            return
        dates = sorted(set(quotes["expiry"]))
        self._dated = _codes(quotes["expiry"], {date: place for place, date in enumerate(dates)})
        expiry = np.array([last_day(date).toordinal() for date in dates])[self._dated]
        is_put = np.frombuffer("".join(quotes["right"]).encode(), np.uint8) == ord("P")
        bid, ask = (np.fromiter(quotes[name], np.float64, len(names)) for name in ("bid", "ask"))
        self._mid = (bid + ask) / 2
        usable = (ask > 0) & (ask >= bid) & (expiry > today.toordinal())
        if count < len(names):
            usable &= _codes(names, {name: int(name == underlying) for name in set(names)}) == 1

        group, rows = expiry * 2 + is_put, np.flatnonzero(usable)
        rows = rows[np.argsort(group[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
        for start, end in pairwise([*starts.tolist(), len(rows)]):
            day, put = divmod(int(group[rows[start]]), 2)
            right: Right = "P" if put else "C"
            self._expiries[right].append(day)
            self._rows[right, dt.date.fromordinal(day)] = rows[start:end]

    def __bool__(self) -> bool:
        return bool(self._rows)

    def has(self, right: Right) -> bool:
        return bool(self._expiries[right])

    def bracket(self, right: Right, expiry: dt.date, strike: float) -> list[Contract]:
        """The one to four listed contracts that stand for this option. Empty if none of its right is usable."""
        contracts = []
        for listed, weight in self._terms(right, expiry):
            strikes = self._smile(right, listed).strikes
            contracts += [Contract(listed, strikes[at], weight * w) for at, w in neighbours(strikes, strike)]
        return contracts

    def value(self, right: Right, bracket: Sequence[Contract]) -> float | None:
        """The weighted mid, unrounded. None if the bracket is empty, or a contract has no usable quote."""
        parts = []
        for expiry, strike, weight in bracket:
            strikes, mids, _ = self._smile(right, expiry)
            at = bisect_left(strikes, strike)
            if at == len(strikes) or strikes[at] != strike:
                return None
            parts.append(weight * mids[at])
        return fsum(parts) if parts else None

    def strikes_for(self, right: Right, expiry: dt.date, value: float) -> list[Contract]:
        """For each listed expiry that brackets `expiry`, its weight and the strike that is worth `value`."""
        return [
            Contract(listed, _strike_worth(self._smile(right, listed), value), weight)
            for listed, weight in self._terms(right, expiry)
        ]

    def quote(self, right: Right, contract: Contract) -> Quote:
        strikes, _, rows = self._smile(right, contract.expiry)
        row = rows[strikes.index(contract.strike)]
        return Quote(*(self._quotes[name][row] for name in ("expiry", "bid", "ask")))

    def _terms(self, right: Right, expiry: dt.date) -> list[tuple[dt.date, float]]:
        listed = self._expiries[right]
        around = neighbours(listed, expiry.toordinal()) if listed else []
        return [(dt.date.fromordinal(listed[at]), weight) for at, weight in around]

    def _smile(self, right: Right, expiry: dt.date) -> _Smile:
        """Few of a chain's expiries are ever asked for, so each is put in order only then."""
        key = (right, expiry)
        if key not in self._rows:
            return _Smile([], [], [])
        if key not in self._smiles:
            # One contract may be sent under both its Friday and its Saturday. The earlier date stands.
            latest_first = self._rows[key][np.argsort(-self._dated[self._rows[key]])].tolist()
            by_strike = dict(
                zip(map(self._quotes["strike"].__getitem__, latest_first), latest_first, strict=True)
            )
            strikes = sorted(by_strike)
            rows = list(map(by_strike.__getitem__, strikes))
            self._smiles[key] = _Smile(strikes, self._mid[rows].tolist(), rows)
        return self._smiles[key]


def _codes(values: list[Any], codes: Mapping[Any, int]) -> NDArray[np.int64]:
    return np.fromiter(map(codes.__getitem__, values), np.int64, len(values))


def _strike_worth(smile: _Smile, value: float) -> float:
    """Real mids are not monotonic, so take the first pair from the lowest strike that encloses the value."""
    strikes, mids, _ = smile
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

"""A day's option chain, and linear interpolation across its strikes and expiries."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, pairwise
from math import floor, fsum, prod
from statistics import median
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from closebell.quant.arrays import mapped, vector
from closebell.quant.impossible_quotes import out_of_bounds, out_of_line

Right = Literal["C", "P"]
RIGHTS: tuple[Right, Right] = ("C", "P")
BINARY_ERROR = 1e-9
_DAYS_A_YEAR = 365
# The median of fewer strikes would follow one bad quote.
_LEAST_PAIRS = 3
# A strike's parity is judged by so many strikes on each side.
_NEIGHBOURS = 3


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


class Implied(NamedTuple):
    """The underlying's price by put-call parity, before the interest and dividends of so many years."""

    spot: float
    years: float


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

    A quote is usable if its ask is above 0 and not below its bid, it expires after `today`, and it is not
    plainly impossible. `last_day` gives the day on which a contract with a given date expires. `close` is the
    underlying's, if it has one that day.
    """

    def __init__(
        self,
        quotes: Mapping[str, list[Any]],
        underlying: str,
        today: dt.date,
        last_day: Callable[[dt.date], dt.date],
        close: float | None = None,
    ) -> None:
        self._quotes, self._today, self._close = quotes, today.toordinal(), close or 0.0
        # Each right's expiries that have a usable quote, as rising day numbers.
        self.expiries: dict[Right, list[int]] = {"C": [], "P": []}
        self.implied: Implied | None = None
        self._impossible = self._unusable = np.zeros(0, np.intp)
        # Each row's smile: twice its expiry's day number, and one more for a put.
        self._group = np.zeros(0, np.int64)
        self._spans: dict[int, NDArray[np.intp]] = {}
        self._smiles: dict[int, _Smile] = {}
        self._gaps: dict[tuple[dt.date, float], float] = {}
        if underlying in quotes.get("underlying", ()):
            self._screen(self._read(underlying, last_day), close)

    def __bool__(self) -> bool:
        return bool(self._spans)

    def has(self, right: Right) -> bool:
        return bool(self.expiries[right])

    def bracket(self, right: Right, expiry: dt.date, strike: float) -> list[Contract]:
        """The one to four listed contracts that stand for this option. Empty if none of its right is usable."""
        contracts = []
        for listed, weight in self._terms(right, expiry):
            strikes = self._smile(right, listed).strikes
            contracts += [Contract(listed, strikes[at], weight * w) for at, w in neighbours(strikes, strike)]
        return contracts

    def mid(self, right: Right, expiry: dt.date, strike: float) -> float | None:
        """None if the contract has no usable quote."""
        strikes, mids, _ = self._smile(right, expiry)
        at = bisect_left(strikes, strike)
        return mids[at] if at < len(strikes) and strikes[at] == strike else None

    def value(self, right: Right, bracket: Sequence[Contract]) -> float | None:
        """The weighted mid, unrounded. None if the bracket is empty, or a contract has no usable quote."""
        parts = []
        for expiry, strike, weight in bracket:
            if (mid := self.mid(right, expiry, strike)) is None:
                return None
            parts.append(weight * mid)
        return fsum(parts) if parts else None

    def strikes_for(self, right: Right, expiry: dt.date, value: float) -> list[Contract]:
        """For each listed expiry that brackets `expiry`, its weight and the strike that is worth `value`.

        Real mids may cross a value twice, so walk outward from the close: out of the money, then into it.
        """

        def outward(strike: float) -> tuple[float, float]:
            return intrinsic(right, strike, self._close), abs(strike - self._close)

        return [
            Contract(listed, min(self.crossings(right, listed, value), key=outward), weight)
            for listed, weight in self._terms(right, expiry)
        ]

    def crossings(self, right: Right, listed: dt.date, value: float) -> list[float]:
        """The strikes at which one expiry's mids cross `value`, or else those with the nearest mid."""
        strikes, mids, _ = self._smile(right, listed)
        # Without this, a mid of (0.1 + 0.2) / 2 would not enclose 0.15.
        gaps = [round(mid - value, 9) for mid in mids]
        found = [strike for strike, gap in zip(strikes, gaps, strict=True) if gap == 0]
        found += [
            strikes[at] + (strikes[at + 1] - strikes[at]) * (value - mids[at]) / (mids[at + 1] - mids[at])
            for at, (low, high) in enumerate(pairwise(gaps))
            if low * high < 0
        ]
        if not found:
            least = min(map(abs, gaps))
            found = [strike for strike, gap in zip(strikes, gaps, strict=True) if abs(gap) == least]
        return found

    def parity_gap(self, listed: dt.date, strike: float) -> float:
        """How much dearer a strike's call is beside its put than the strikes around it imply. 0 if unknown.

        Call less put is a straight line in the strike, whatever the volatility. Of the lines through any two
        neighbours the nearest counts, so that one bad neighbour does not put the blame here.
        """
        if (listed, strike) not in self._gaps:
            strikes, calls, _ = self._smile("C", listed)
            at = bisect_left(strikes, strike)
            near = slice(max(at - _NEIGHBOURS, 0), at + _NEIGHBOURS + 1)
            spreads = {
                each: call - put
                for each, call in zip(strikes[near], calls[near], strict=True)
                if (put := self.mid("P", listed, each)) is not None
            }
            own = spreads.pop(strike, None)
            gaps = [
                own - spreads[low] - (spreads[high] - spreads[low]) * (strike - low) / (high - low)
                for low, high in combinations(spreads, 2)
                if own is not None
            ]
            self._gaps[listed, strike] = min(gaps, key=abs, default=0.0)
        return self._gaps[listed, strike]

    def kink(self, right: Right, contract: Contract) -> float:
        """How far a usable mid is from the curve through its four nearest neighbours."""
        strikes, mids, _ = self._smile(right, contract.expiry)
        own = strikes.index(contract.strike)
        around = sorted(range(len(strikes)), key=lambda at: abs(at - own))[1:5]
        curve = fsum(
            mids[at]
            * prod((strikes[own] - strikes[by]) / (strikes[at] - strikes[by]) for by in around if by != at)
            for at in around
        )
        return abs(mids[own] - curve)

    def slope(self, right: Right, contract: Contract) -> float:
        """By how much a usable mid changes for each unit of strike. 1, the most it can be, with no neighbour."""
        strikes, mids, _ = self._smile(right, contract.expiry)
        at = max(strikes.index(contract.strike), 1)
        return abs(mids[at] - mids[at - 1]) / (strikes[at] - strikes[at - 1]) if len(mids) > 1 else 1.0

    def quote(self, right: Right, contract: Contract) -> Quote:
        strikes, _, rows = self._smile(right, contract.expiry)
        return self._as_sent(rows[strikes.index(contract.strike)])

    def impossible(self, right: Right, listed: dt.date) -> dict[float, Quote]:
        """One expiry's quotes that were set aside as plainly impossible, by strike."""
        rows = self._impossible[self._group[self._impossible] == _group_of(right, listed)].tolist()
        return {self._quotes["strike"][row]: self._as_sent(row) for row in rows}

    def passes_over(self, right: Right, listed: dt.date, strike: float) -> bool:
        """Whether a contract that would be in this strike's bracket came with a quote that cannot be used."""
        rows = self._unusable[self._group[self._unusable] == _group_of(right, listed)]
        unusable = set(self._strike[rows].tolist()).difference(usable := self._smile(right, listed).strikes)
        strikes = sorted([*usable, *unusable])
        return any(strikes[at] in unusable for at, _ in neighbours(strikes, strike))

    def _terms(self, right: Right, expiry: dt.date) -> list[tuple[dt.date, float]]:
        """The listed expiries that bracket `expiry`, with their weights."""
        listed = self.expiries[right]
        around = neighbours(listed, expiry.toordinal()) if listed else []
        return [(dt.date.fromordinal(listed[at]), weight) for at, weight in around]

    def _smile(self, right: Right, listed: dt.date) -> _Smile:
        """Few of a chain's expiries are ever asked for, so each becomes lists only then."""
        group = _group_of(right, listed)
        if group not in self._smiles:
            if (rows := self._spans.get(group)) is None:
                return _Smile([], [], [])
            self._smiles[group] = _Smile(self._strike[rows].tolist(), self._mid[rows].tolist(), rows.tolist())
        return self._smiles[group]

    def _read(self, underlying: str, last_day: Callable[[dt.date], dt.date]) -> NDArray[np.intp]:
        """Gives the rows of the underlying's live contracts, by expiry, right, strike and the date they bear."""
        quotes, names = self._quotes, self._quotes["underlying"]
        dates = sorted(set(quotes["expiry"]))
        dated = mapped({date: place for place, date in enumerate(dates)}.__getitem__, quotes["expiry"])
        expiry = np.array([last_day(date).toordinal() for date in dates])[dated]
        is_put = np.frombuffer("".join(quotes["right"]).encode(), np.uint8) == ord("P")
        self._strike, self._bid, self._ask = (vector(quotes[name]) for name in ("strike", "bid", "ask"))
        self._group, self._mid = expiry * 2 + is_put, (self._bid + self._ask) / 2
        live = expiry > self._today
        if names.count(underlying) < len(names):
            live &= mapped({name: int(name == underlying) for name in set(names)}.__getitem__, names) == 1
        rows = np.flatnonzero(live)
        return rows[np.lexsort((dated[rows], self._strike[rows], self._group[rows]))]

    def _screen(self, live: NDArray[np.intp], close: float | None) -> None:
        two_way = (self._ask[live] > 0) & (self._ask[live] >= self._bid[live])
        rows = live[two_way]
        # One contract may be sent under both its Friday and its Saturday. The earlier date stands.
        rows = rows[
            (np.diff(self._group[rows], prepend=0) != 0) | (np.diff(self._strike[rows], prepend=0) != 0)
        ]
        self.implied = self._implied_by(rows[self._bid[rows] > 0])

        # A quote must fail at both the close and the chain's own spot, or a wrong close would void good quotes.
        spots = [spot for spot in (close, self.implied and self.implied.spot) if spot]
        group, strike = self._group[rows], self._strike[rows]
        is_put, years = group % 2 == 1, (group // 2 - self._today) / _DAYS_A_YEAR
        wrong = out_of_bounds(is_put, strike, self._bid[rows], self._ask[rows], years, spots)
        rest = ~wrong
        wrong[rest] = out_of_line(group[rest], is_put[rest], strike[rest], self._mid[rows[rest]])

        self._impossible = rows[wrong]
        self._unusable = np.concatenate((live[~two_way], self._impossible))
        self._spans = self._by_smile(rows[~wrong])
        for each in self._spans:
            self.expiries[RIGHTS[each % 2]].append(each // 2)

    def _by_smile(self, rows: NDArray[np.intp]) -> dict[int, NDArray[np.intp]]:
        groups = self._group[rows]
        starts = np.flatnonzero(np.diff(groups, prepend=0)).tolist()
        return {groups.item(start): rows[start:end] for start, end in pairwise([*starts, len(rows)])}

    def _implied_by(self, rows: NDArray[np.intp]) -> Implied | None:
        """The median of call - put + strike, in the first expiry that has a few strikes with both."""
        smiles = self._by_smile(rows)
        for group, calls in smiles.items():
            if group % 2 == 0 and (puts := smiles.get(group + 1)) is not None:
                put_mids = dict(zip(self._strike[puts].tolist(), self._mid[puts].tolist(), strict=True))
                pairs = zip(self._strike[calls].tolist(), self._mid[calls].tolist(), strict=True)
                spots = [mid - put_mids[strike] + strike for strike, mid in pairs if strike in put_mids]
                if len(spots) >= _LEAST_PAIRS:
                    return Implied(median(spots), (group // 2 - self._today) / _DAYS_A_YEAR)
        return None

    def _as_sent(self, row: int) -> Quote:
        return Quote(*(self._quotes[name][row] for name in ("expiry", "bid", "ask")))


def _group_of(right: Right, expiry: dt.date) -> int:
    return expiry.toordinal() * 2 + (right == "P")

"""The stocks that an index follows, what it holds of each, and its divisor."""

import datetime as dt
from collections.abc import Iterable
from itertools import repeat
from math import fsum
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from closebell.families.day import Day

Vector = NDArray[np.float64]
_VECTORS = ("price", "dated", "shares", "pending", "reported", "implied")
# A remainder of shares that is smaller than this share of them is rounding.
_ROUNDING = 1e-9


def _empty() -> Vector:
    return np.zeros(0)


class Positions(NamedTuple):
    """Some holdings, in the order of their symbols."""

    symbols: list[str]
    shares: list[float]
    prices: list[float]
    weights: list[float]


class Stake(NamedTuple):
    """A child that its parent's price still includes, as neither has had a close since the spin-off."""

    parent: int
    child: int
    # The child's shares in one of the parent's.
    ratio: float
    since: dt.date

    def sell(self, shares: Vector, sold: float) -> None:
        """Take from the child's `shares` those that go with so many of the parent's."""
        left = shares[self.child] - self.ratio * sold
        shares[self.child] = left if left > _ROUNDING * shares[self.child] else 0.0


class Portfolio(Struct):
    """Each stock has a slot in every vector, and keeps it through changes of ticker. Zero means none."""

    symbols: list[str] = field(default_factory=list)
    slots: dict[str, int] = field(default_factory=dict)
    # The slots of tickers that have been given up.
    former: dict[str, int] = field(default_factory=dict)
    # The last close, adjusted for the actions since, and the ordinal of its date.
    price: Vector = field(default_factory=_empty)
    dated: Vector = field(default_factory=_empty)
    shares: Vector = field(default_factory=_empty)
    # The shares that a selection has fixed for the coming rebalance.
    pending: Vector = field(default_factory=_empty)
    # The company's own shares: by its accounts, and by the market cap in the universe's list.
    reported: Vector = field(default_factory=_empty)
    implied: Vector = field(default_factory=_empty)
    # Spun-off stocks that are held only until they have a close.
    passing: list[int] = field(default_factory=list)
    # Spun-off stocks that have yet to pass a selection's screen.
    young: list[int] = field(default_factory=list)
    stakes: list[Stake] = field(default_factory=list)
    # Whether the shares, and the pending ones, were set by price weighting. They outlast a changed definition.
    by_price: bool = False
    pending_by_price: bool = False
    # For withholding tax. A stock keeps its country when it leaves the list.
    countries: dict[int, str] = field(default_factory=dict)
    divisor: float = 0.0
    # As `Day.exchange_rates`, at the last close. Market caps and accounts come in each stock's own currency.
    exchange_rates: dict[str, float] = field(default_factory=dict)

    def follow(self, symbols: Iterable[str]) -> None:
        """Give a slot to each symbol that has none. They are sorted, so the records' order leaves no trace."""
        if new := sorted(set(symbols).difference(self.slots)):
            self.slots.update(zip(new, range(len(self.symbols), len(self.symbols) + len(new)), strict=True))
            self.symbols += new
            for name in _VECTORS:
                setattr(self, name, np.concatenate((getattr(self, name), np.zeros(len(new)))))

    def find(self, symbols: Iterable[str], day: Day) -> list[int]:
        """The slots of the symbols in reference data, which is often slow to take up a new ticker."""
        symbols = list(symbols)
        # An old ticker that has a close has gone to another company.
        self.follow(symbol for symbol in symbols if symbol not in self.former or symbol in day.prices)
        return [self.slots[symbol] if symbol in self.slots else self.former[symbol] for symbol in symbols]

    def mark(self, closes: Vector, day: Day) -> NDArray[np.bool_]:
        """Take the day's closes, and give which stocks had one. The others are carried, at today's exchange rates."""
        traded = closes > 0
        if day.exchange_rates or self.exchange_rates:
            self.exchange_rates = dict(day.exchange_rates)
            self.price *= self.drift(day)
        np.copyto(self.price, closes, where=traded)
        np.copyto(self.dated, float(day.date.toordinal()), where=traded)
        return traded

    def drift(self, day: Day) -> Vector:
        return np.fromiter(map(day.drift.get, self.symbols, repeat(1.0)), np.float64, len(self.symbols))

    def exchange_rate(self, slot: int) -> float:
        return self.exchange_rates.get(self.symbols[slot], 1.0)

    def matters(self, slot: int) -> bool:
        """Whether the stock is held, or is about to be."""
        return bool(self.shares[slot] or self.pending[slot])

    def buy(self, shares: Vector, slot: int, count: float) -> None:
        """Add to `shares` a stock, with any child that its price still includes."""
        shares[slot] += count
        for stake in self.stakes:
            if stake.parent == slot:
                shares[stake.child] += stake.ratio * count

    def unvalued(self) -> Vector:
        """The shares of children that have no price yet, and that no parent's price includes any more.

        Nobody can trade them. So they must stay worth the same index points when the divisor changes.
        """
        shares = np.where(self.price > 0, 0.0, self.shares)
        for stake in self.stakes:
            stake.sell(shares, self.shares.item(stake.parent))
        return shares

    def value(self) -> float:
        return fsum((self.shares * self.price).data)

    def weights(self, shares: Vector) -> Vector:
        values = shares * self.price
        return values / (fsum(values.tolist()) or 1.0)

    def in_order(self, slots: Iterable[int]) -> list[int]:
        return sorted(slots, key=self.symbols.__getitem__)

    def positions(self, shares: Vector) -> Positions:
        slots = self.in_order(np.flatnonzero(shares).tolist())
        return Positions(
            [self.symbols[slot] for slot in slots],
            shares[slots].tolist(),
            self.price[slots].tolist(),
            self.weights(shares)[slots].tolist(),
        )

    def copy(self) -> "Portfolio":
        names = ("symbols", "slots", "former", "passing", "young", "stakes", "countries", *_VECTORS)
        return replace(self, **{name: getattr(self, name).copy() for name in names})

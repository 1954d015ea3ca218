"""Turns a day's closes and cash amounts into the index's currency."""

import datetime as dt
from collections.abc import Iterable, Mapping
from functools import partial

from msgspec import Struct

from closebell.families import Day
from closebell.foreign.hedge import Rates
from closebell.foreign.routes import Board, Quoted, Route, dated, post, rate, route
from closebell.messages.columns import Columns, pick
from closebell.messages.records import Action, Price, Record
from closebell.quant.currencies import Unit, pair_of, unit_of


class Premium(Struct, array_like=True):
    """A forward over its spot rate. A missing forward is carried so, since a carried outright would hedge nothing."""

    ratio: float
    way: Route


class Seen(Struct):
    """The exchange rates that an index has seen."""

    spot: Board = {}
    forward: Board = {}
    # By currency, at the last close.
    routes: dict[str, Route] = {}
    premiums: dict[str, Premium] = {}
    # Every currency that a route has needed or passed through.
    touched: list[str] = []


class Converter:
    def __init__(self, currency: str, seen: Seen, *, hedged: bool) -> None:
        self.own, self._seen, self._hedged = unit_of(currency), seen, hedged

    def advance(self, date: dt.date, quoted: Iterable[Quoted], labels: Iterable[str]) -> dict[str, float]:
        """Take the rates up to a close. Gives each currency's rise since the last, as a factor."""
        seen, own = self._seen, self.own.currency
        post(seen.spot, seen.forward, quoted)
        before, seen.routes = seen.routes, {}
        touched = {own, *seen.touched}
        for currency in sorted({unit_of(label).currency for label in labels}.union(before) - {own}):
            touched.add(currency)
            spot = route(seen.spot, currency, own, date)
            forward = route(seen.forward, currency, own, date) if self._hedged else None
            if spot and forward and (dated(spot) == dated(forward) or currency not in seen.premiums):
                seen.premiums[currency] = Premium(rate(spot) / rate(forward), forward)
            if spot and (forward or not self._hedged):
                seen.routes[currency] = spot
                touched.update(
                    side for q in (*spot, *(forward or ())) for side in (pair_of(q.symbol) or ())[:2]
                )
        seen.touched = sorted(touched)
        return {currency: rate(seen.routes[currency]) / rate(way) for currency, way in before.items()}

    def factor(self, unit: Unit) -> float | None:
        """What one of a unit is worth in the index's. None if there has been no rate."""
        if unit.currency == self.own.currency:
            return self.own.parts / unit.parts
        way = self._seen.routes.get(unit.currency)
        return rate(way) * self.own.parts / unit.parts if way else None

    def spot_route(self, currency: str) -> Route:
        return self._seen.routes.get(currency, [])

    def forward_route(self, currency: str) -> Route:
        premium = self._seen.premiums.get(currency)
        return premium.way if premium else []

    def hedge_rates(self) -> dict[str, Rates]:
        seen = self._seen
        spots = {currency: 1 / rate(way) for currency, way in seen.routes.items()}
        return {
            currency: Rates(spot, spot * seen.premiums[currency].ratio) for currency, spot in spots.items()
        }

    def lacking(self, currency: str) -> str:
        """The name of a pair that would give a currency its rate."""
        has_spot = route(self._seen.spot, currency, self.own.currency, dt.date.max)
        return f"{currency}{self.own.currency}{'1M' if has_spot else ''}"

    def could_use(self, symbol: str) -> bool:
        """Whether a correction to this price could have changed a rate."""
        pair = pair_of(symbol)
        if pair is None or (pair.forward and not self._hedged):
            return False
        seen, sides = self._seen, {pair.base, pair.quote}
        unrouted = set(seen.touched) - {self.own.currency, *seen.routes, *_through(seen)}
        return sides <= set(seen.touched) or bool(unrouted and sides & {self.own.currency, *unrouted})

    def day(
        self,
        day: Day,
        closes: Mapping[str, float],
        labels: Mapping[str, str],
        rises: Mapping[str, float],
        *,
        unpaid: str | None = None,
    ) -> Day:
        """The day as its family sees it. An input with no rate has no close. `unpaid` loses its dividends."""
        units = {label: unit_of(label) for label in set(labels.values())}
        by_label = {label: self.factor(unit) for label, unit in units.items()}
        factors = {symbol: by_label[label] for symbol, label in labels.items()}
        prices = {
            symbol: close * factor for symbol, close in closes.items() if (factor := factors.get(symbol, 1))
        }
        left_out = {symbol for symbol, label in labels.items() if units[label].currency == unpaid}
        converted = day.revalued(prices, partial(_converted, factors, left_out))
        converted.drift = {
            symbol: rise for symbol, label in labels.items() if (rise := rises.get(units[label].currency))
        }
        converted.exchange_rates = {
            symbol: factor * units[labels[symbol]].parts for symbol, factor in factors.items() if factor
        }
        return converted


def _through(seen: Seen) -> set[str]:
    ways = (*seen.routes.values(), *(premium.way for premium in seen.premiums.values()))
    return {side for way in ways for quote in way for side in (pair_of(quote.symbol) or ())[:2]}


def _converted(
    factors: Mapping[str, float | None],
    unpaid: set[str],
    kind: type[Record],
    columns: Columns,
) -> Columns:
    if kind is Price:
        kept = pick(columns, [row for row, symbol in enumerate(columns["symbol"]) if factors.get(symbol, 1)])
        closes = [
            close * (factors.get(symbol) or 1)
            for symbol, close in zip(kept["symbol"], kept["close"], strict=True)
        ]
        return kept | {"close": closes} if closes else {}
    if kind is Action and "amount" in columns:
        rows = zip(columns["symbol"], columns["action"], columns["amount"], strict=True)
        amounts = [
            0.0
            if action == "dividend" and symbol in unpaid
            else amount and amount * (factors.get(symbol) or 1)
            for symbol, action, amount in rows
        ]
        return columns | {"amount": amounts}
    return columns

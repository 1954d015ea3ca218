"""One index's foreign inputs, through a close: `open` before its family's step, and `close` after it."""

import datetime as dt
from collections.abc import Collection, Mapping
from functools import partial
from math import fsum
from typing import Any

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from closebell.errors import CalculationError
from closebell.families import Close, Day, Workings
from closebell.families.base import AnyFamily
from closebell.families.terms import Terms
from closebell.foreign.basket import Held, held_abroad
from closebell.foreign.converter import Converter, Seen
from closebell.foreign.exchanges import Exchanges, Sent
from closebell.foreign.explain import cite_as_sent, explain_rates
from closebell.foreign.hedge import Hedge
from closebell.foreign.labels import Known, Labels
from closebell.foreign.routes import pairs_in
from closebell.foreign.sources import Sources, Upstream
from closebell.messages.events import Alert
from closebell.messages.journal import NewerFormat
from closebell.messages.records import Price
from closebell.quant.calendars import ONE_DAY
from closebell.quant.currencies import unit_of

FOREIGN_FORMAT = 1


class _State(Struct):
    format: int = FOREIGN_FORMAT
    known: Known = field(default_factory=Known)
    seen: Seen = field(default_factory=Seen)
    hedge: Hedge | None = None
    # The family's own level at the last close, before any hedge.
    unhedged: float | None = None
    # The labels of the foreign inputs that the last close relied on.
    in_use: list[str] = []


class ForeignInputs:
    def __init__(
        self, family: AnyFamily, terms: Terms, upstream: Mapping[str, Upstream], saved: bytes = b""
    ) -> None:
        self._family, self._terms, self._upstream = family, terms, upstream
        self._state = state = msgspec.msgpack.decode(saved, type=_State) if saved else _State()
        if state.format > FOREIGN_FORMAT:
            raise NewerFormat("An index's exchange rates", state.format, FOREIGN_FORMAT)
        self._labels = Labels(terms, family.needs(), upstream, state.known)
        self._converter = Converter(terms.currency or "", state.seen, hedged=bool(terms.hedge))
        # It lasts from `open` to `close`.
        self._unseen: dict[str, Sent] = {}

    def saved(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def open(self, day: Day, sources: Sources, state: Any = None) -> Day:
        """The day as the family is to see it. `state` is the family's at the last close, if its level counts."""
        labels = self._labels
        were = labels.foreign()
        turned = self._turned(labels.follow(day), were, state, day.date)
        closed = sources.prices(day.previous + ONE_DAY, day.date - ONE_DAY) if day.days > 1 else []
        dated = [*closed, (day.date, day.columns(Price))]
        for pair in dated:
            labels.take(*pair)
        traded = {symbol for _, columns in closed for symbol in labels.among(columns["symbol"])}
        self._unseen = (
            self._exchanges(sources).unseen(day, {*traded, *self._upstream}) if day.days > 1 else {}
        )
        if not (foreign := labels.foreign()) and not self._unseen and not self._state.seen.routes:
            return day
        quoted = [
            each for pair in dated for each in day.shared((pairs_in, pair[0]), partial(pairs_in, *pair))
        ]
        rises = self._converter.advance(day.date, quoted, set(foreign.values()))
        closes = {symbol: day.prices[symbol] for symbol in labels.among(day.prices)}
        closes |= {symbol: sent.close for symbol, sent in self._unseen.items()}
        converted = self._converter.day(day, closes, foreign, rises)
        if turned:
            # A close that the family carries from before must be brought into the new unit too.
            now = self.factors()
            changes = {symbol: (now.get(symbol) or 1.0) / before for symbol, before in turned.items()}
            converted.drift = {**converted.drift, **changes}
        return converted

    def ahead(self, next_day: Day, *, unpaid: str | None = None) -> Day:
        """The next day's actions, at the last close's rates."""
        foreign = self._labels.ahead(next_day).foreign()
        return self._converter.day(next_day, {}, foreign, {}, unpaid=unpaid) if foreign else next_day

    def close(self, day: Day, sources: Sources, state: Any, close: Close, workings: Workings | None) -> Close:
        """The family's close, hedged, and with its carried inputs judged by their own exchanges."""
        if close.level is None:
            return close
        foreign, exchanges = self._relied_on(state, day.date), self._exchanges(sources)
        self._check(foreign, day.date)
        first, self._state.unhedged = self._state.unhedged is None, close.level
        self._state.in_use = sorted(set(foreign.values()))
        carried = {*close.stale, *(symbol for symbol, dated in self.pairs().items() if dated != day.date)}
        stale = {symbol for symbol in carried if not exchanges.is_excused(symbol, day.date)}
        stale.update(symbol for symbol, sent in self._unseen.items() if sent.stale)
        if workings:
            if self._upstream.keys() & {*self._unseen, *(carried - stale)}:
                workings.corrected(
                    "an index whose exchange is closed stands at its last close, and is not stale"
                )
            own = self._terms.currency or ""
            cite_as_sent(workings, day, self._labels.foreign(), own, exchanges)
            explain_rates(workings, day, self._state.in_use, own, self._converter)
        level = self._hedged(day, state, close.level, workings) if self._terms.hedge else close.level
        events = [*close.events, *self._unmatched(day)] if first else close.events
        return replace(close, level=level, stale=sorted(stale), events=events)

    def held(self, state: Any, next_day: Day) -> Held:
        """The family's holdings in the terms in which their symbols trade, with any hedge."""

        def constant_without(currency: str) -> float:
            return self._family.holdings(state, self.ahead(next_day, unpaid=currency)).constant

        holdings = self._family.holdings(state, self.ahead(next_day))
        return held_abroad(
            holdings,
            next_day,
            self._labels.ahead(next_day),
            self._converter,
            self._state.hedge,
            constant_without,
        )

    def take_over(self, outgoing: "ForeignInputs | None", state: Any, day: Day, level: float) -> None:
        """A changed definition's family stands at `level`. A hedge that is running runs on to the month's end."""
        mine, theirs = self._state, outgoing._state if outgoing else _State()
        foreign = self._relied_on(state, day.date)
        self._check(foreign, day.date)
        mine.unhedged, mine.in_use, mine.hedge = level, sorted(set(foreign.values())), None
        if not self._terms.hedge:
            return
        same = outgoing and outgoing._terms.currency == self._terms.currency
        if same and theirs.hedge and theirs.unhedged and theirs.hedge.sales.keys() <= mine.seen.routes.keys():
            mine.hedge = replace(theirs.hedge, unhedged=theirs.hedge.unhedged * level / theirs.unhedged)
        else:
            self._strike(day, state, level, level)

    def factors(self) -> dict[str, float | None]:
        """What each foreign input's closes were last multiplied by."""
        return {
            symbol: self._converter.factor(unit_of(label)) for symbol, label in self._labels.foreign().items()
        }

    def pairs(self) -> dict[str, dt.date]:
        """The exchange rates that the last close used, each with its date."""
        converter, hedge = self._converter, self._state.hedge
        currencies = {
            *(unit_of(label).currency for label in self._state.in_use),
            *(hedge.sales if hedge else ()),
        }
        ways = (
            way
            for each in sorted(currencies)
            for way in (converter.spot_route(each), converter.forward_route(each))
        )
        return {quote.symbol: quote.dated for way in ways for quote in way}

    def could_use(self, symbol: str) -> bool:
        return self._converter.could_use(symbol)

    def was_open(self, symbol: str, date: dt.date, sources: Sources) -> bool:
        """Whether a symbol's own exchange is known to have traded on a date."""
        return self._exchanges(sources).last_session(symbol, date) == date

    def missing(self, state: Any, date: dt.date) -> list[str]:
        """A pair for each currency that the index needs, and that has had no rate."""
        return list(self._unrouted(self._relied_on(state, date)))

    def _exchanges(self, sources: Sources) -> Exchanges:
        return Exchanges(self._labels, self._upstream, sources)

    def _turned(
        self, taken_in: set[str], were: Mapping[str, str], state: Any, date: dt.date
    ) -> dict[str, float]:
        """Those whose unit has changed, each with what its last close was multiplied by."""
        now, own = self._labels.foreign(), self._terms.currency or ""
        units = {symbol: unit_of(were.get(symbol, own)) for symbol in sorted(taken_in)}
        turned = [symbol for symbol, unit in units.items() if unit_of(now.get(symbol, own)) != unit]
        if turned and state is not None and self._state.unhedged is not None:
            for symbol in sorted(set(turned).intersection(self._family.relies_on(state, Price, date) or ())):
                raise CalculationError(
                    f"{symbol} is in {now.get(symbol, own)} by today's list, but has been held as if in"
                    f" {were.get(symbol, own)}. Send a list dated on or before the day that it was first held, or"
                    " name it in `currencies`."
                )
        return {symbol: self._converter.factor(units[symbol]) or 1.0 for symbol in turned}

    def _relied_on(self, state: Any, date: dt.date) -> dict[str, str]:
        foreign = self._labels.foreign()
        used: Collection[str] | None = self._family.relies_on(state, Price, date) if foreign else None
        return foreign if used is None else {symbol: foreign[symbol] for symbol in used if symbol in foreign}

    def _unrouted(self, foreign: Mapping[str, str]) -> dict[str, str]:
        """Each pair that is lacking, with the first of the inputs that need it."""
        lacking = {label for label in set(foreign.values()) if self._converter.factor(unit_of(label)) is None}
        return {
            self._converter.lacking(unit_of(foreign[symbol]).currency): symbol
            for symbol in sorted(foreign if lacking else (), reverse=True)
            if foreign[symbol] in lacking
        }

    def _check(self, foreign: Mapping[str, str], date: dt.date) -> None:
        for pair, symbol in sorted(self._unrouted(foreign).items()):
            raise CalculationError(
                f"{symbol} is in {foreign[symbol]}, and there has been no price of {pair}. Send it, either way"
                " round or as two pairs with a common currency, or give a later `base_date`."
            )
        for symbol in sorted(foreign.keys() & self._labels.late(date)):
            raise CalculationError(
                f"{symbol} is in {foreign[symbol]}, but its earlier closes gave no currency, and were taken for"
                f" {self._terms.currency}. Send those again with their currency, or name it in `currencies`."
            )

    def _unmatched(self, day: Day) -> list[Alert]:
        if not (names := self._labels.unmatched()):
            return []
        message = f"`currencies` names {', '.join(names[:10])}, which it has not met. Check the spelling."
        return [
            Alert(index=self._family.definition.id, date=day.date, code="currency_unmatched", message=message)
        ]

    def _hedged(self, day: Day, state: Any, unhedged: float, workings: Workings | None) -> float:
        hedge, level = self._state.hedge, unhedged
        if hedge:
            if workings:
                if workings.steps and workings.steps[-1].name == "Level":
                    workings.steps[-1] = replace(workings.steps[-1], name="Unhedged level")
                workings.section("Currency hedge")
            level = hedge.level(day, unhedged, self._converter.hedge_rates(), workings)
        if hedge is None or hedge.has_run_out(day):
            self._strike(day, state, level, unhedged)
        return level

    def _strike(self, day: Day, state: Any, level: float, unhedged: float) -> None:
        # Tomorrow's actions may not all have come, so they must not count.
        holdings = self._family.holdings(state, Day(day.next, day.calendar, lambda _: []))
        foreign, own = self._labels.foreign(), self._converter.own.currency
        if foreign and not holdings.intraday:
            raise CalculationError(
                "Its level is no sum of holdings, so its weight in each currency is not known. Define it in its"
                " inputs' own currency, and put `hedge` on a basket that reads it."
            )
        values: dict[str, list[float]] = {}
        for symbol, units, price in zip(holdings.symbols, holdings.units, holdings.prices, strict=True):
            if units * price and (currency := unit_of(foreign.get(symbol, own)).currency) != own:
                values.setdefault(currency, []).append(units * price)
        weights = {each: self._terms.hedge_ratio * fsum(values[each]) / unhedged for each in values}
        self._state.hedge = Hedge.strike(day, level, unhedged, weights, self._converter.hedge_rates())

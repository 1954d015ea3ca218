"""What each input is quoted in, and where it trades."""

import datetime as dt
from collections.abc import Collection, Mapping
from copy import deepcopy

from msgspec import Struct

from closebell.families import Day, Needs
from closebell.families.day import R
from closebell.families.terms import Terms
from closebell.foreign.sources import Upstream
from closebell.messages.columns import Columns
from closebell.messages.records import Action, Contract, Member, Price
from closebell.quant.currencies import HOME_EXCHANGES, pair_of, unit_of

# The label of a symbol that has had closes, but no currency.
UNLABELLED = ""
_LONGEST_LOOK_BACK = dt.timedelta(days=400)
_BEQUESTS = ("rename", "spinoff")


class Known(Struct):
    # The latest `currency` of each symbol's prices.
    sent: dict[str, str] = {}
    # The name under which the definition speaks of a symbol: its root, its universe, or a former ticker.
    named: dict[str, str] = {}
    # Tickers that its named inputs have taken since.
    renamed: list[str] = []
    # When each symbol turned foreign after closes that gave no currency.
    late: dict[str, dt.date] = {}
    started: bool = False


class Labels:
    def __init__(self, terms: Terms, needs: Needs, upstream: Mapping[str, Upstream], known: Known) -> None:
        self._terms, self._needs, self._upstream, self._known = terms, needs, upstream, known
        # The symbols that the family names, or None if it may read any.
        named = needs.records.get(Price, ())
        self._inputs = None if named is None else sorted({*named, *needs.prices})
        self._keys = {*terms.currencies, *terms.calendars}
        # Most days bring the same symbols and labels as the last, and change nothing.
        self._taken: tuple[object, object] = (None, None)
        self._foreign: dict[str, str] | None = None

    def follow(self, day: Day) -> set[str]:
        """A contract takes what is said of its root, a stock of its universe, and a new ticker of the old.

        Gives the symbols that have had closes, and that a root or a universe takes in only today.
        """
        known = self._known
        contracts = (
            self._records(day, Contract)
            if known.started or Contract not in self._needs.records
            else day.so_far(Contract)
        )
        known.started = True
        groups = [(each.root, each.symbol) for each in contracts]
        groups += [(each.universe, each.symbol) for each in self._records(day, Member)]
        joined = {symbol: group for group, symbol in sorted(groups) if group in self._keys}
        taken_in = {
            symbol for symbol in joined.keys() & known.sent if known.named.get(symbol) != joined[symbol]
        }
        known.named |= joined
        heirs = [
            (action, known.sent.get(action.symbol), self._key(action.symbol))
            for action in sorted(self._records(day, Action), key=lambda each: (each.date, each.identity))
            if action.action in _BEQUESTS and self._is_input(action.symbol)
        ]
        if joined or heirs:
            self._taken, self._foreign = (None, None), None
        for action, label, key in heirs:
            heir = action.other or action.symbol
            if action.action == "spinoff" and heir in known.sent:
                # It has traded already, and keeps its own label. With none, it goes with its parent's universe.
                if key and key not in known.sent and not (known.sent[heir] or self._key(heir)):
                    known.named[heir] = key
                    taken_in.add(heir)
                continue
            taken_in.discard(heir)
            if self._inputs is not None and action.action == "rename" and heir not in known.renamed:
                known.renamed.append(heir)
            if label:
                known.sent[heir] = label
            if key:
                known.named[heir] = key
        return taken_in

    def ahead(self, next_day: Day) -> "Labels":
        """As they will be once the next day's new tickers have come. These are left as they are."""
        if not any(each.action in _BEQUESTS for each in self._records(next_day, Action)):
            return self
        labels = Labels(self._terms, self._needs, self._upstream, deepcopy(self._known))
        labels.follow(next_day)
        return labels

    def take(self, date: dt.date, columns: Columns) -> None:
        """Note the currencies of a date's prices."""
        sent = self._known.sent
        symbols, labels = columns.get("symbol", []), columns.get("currency")
        if (symbols, labels) == self._taken:
            return
        self._taken, self._foreign = (symbols, labels), None
        given = dict(zip(symbols, labels or [None] * len(symbols), strict=True))
        for symbol in self.among(given):
            if label := given[symbol]:
                if (
                    sent.get(symbol) == UNLABELLED
                    and self._declared(symbol) is None
                    and self._is_foreign(label)
                ):
                    self._known.late[symbol] = date
                sent[symbol] = label
            else:
                sent.setdefault(symbol, UNLABELLED)

    def late(self, date: dt.date) -> list[str]:
        """The symbols that leapt into their currency so lately that a window may still hold the leap."""
        return [symbol for symbol, turned in self._known.late.items() if date - turned < _LONGEST_LOOK_BACK]

    def among(self, symbols: Collection[str]) -> Collection[str]:
        """Those of `symbols` that the index may read."""
        if self._inputs is None:
            return symbols
        return [symbol for symbol in (*self._inputs, *self._known.renamed) if symbol in symbols]

    def foreign(self) -> dict[str, str]:
        """The label of each known input that is not quoted in the index's own unit."""
        if self._foreign is None:
            symbols = {*self._known.sent, *self._known.named, *self._terms.currencies, *self._upstream}
            labels = ((symbol, self.of(symbol)) for symbol in sorted(symbols))
            self._foreign = {symbol: label for symbol, label in labels if label and self._is_foreign(label)}
        return self._foreign

    def of(self, symbol: str) -> str | None:
        """The definition's word outranks the vendor's, so that a wrong label can be put right."""
        if declared := self._declared(symbol):
            return declared
        return self._upstream[symbol].currency if symbol in self._upstream else self._known.sent.get(symbol)

    def exchange(self, symbol: str) -> str | None:
        """The name of its own calendar, if that is known."""
        if symbol in self._upstream:
            return self._upstream[symbol].calendar
        calendars = self._terms.calendars
        if named := calendars.get(symbol) or calendars.get(self._known.named.get(symbol, "")):
            return named
        if pair := pair_of(symbol):
            # A fixing's calendar may be given under either way round, and holds for its forward too.
            named = calendars.get(pair.base + pair.quote) or calendars.get(pair.quote + pair.base)
            if named or not self.of(symbol):
                return named
        label = self.of(symbol)
        currency = unit_of(label or self._terms.currency or "").currency
        home = HOME_EXCHANGES.get(currency) if label and self._terms.currency else None
        return calendars.get(currency, home)

    def unmatched(self) -> list[str]:
        """The keys of `currencies` that have named no input so far."""
        known = self._known
        return sorted(self._terms.currencies.keys() - {*known.sent, *known.named.values(), *self._upstream})

    def _records(self, day: Day, kind: type[R]) -> list[R]:
        """Only the kinds that the index waits for are sure to be whole."""
        return day.records(kind) if kind in self._needs.records else []

    def _key(self, symbol: str) -> str | None:
        return symbol if symbol in self._keys else self._known.named.get(symbol)

    def _declared(self, symbol: str) -> str | None:
        currencies = self._terms.currencies
        return currencies.get(symbol) or currencies.get(self._known.named.get(symbol, ""))

    def _is_input(self, symbol: str) -> bool:
        return self._inputs is None or symbol in self._inputs or symbol in self._known.renamed

    def _is_foreign(self, label: str) -> bool:
        return self._terms.currency is not None and unit_of(label) != unit_of(self._terms.currency)

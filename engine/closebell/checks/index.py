"""The checks of one index: a day and its level go in, and doubts come out."""

import datetime as dt
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache, partial
from math import log
from typing import Any, NamedTuple

from closebell.checks.finding import Finding
from closebell.checks.level import LevelOn, jumped_level
from closebell.checks.market import Market
from closebell.checks.prices import PriceReview, Verdict
from closebell.checks.rates import HORIZON, Silence, is_calm, silence, stopped, wild_value
from closebell.checks.screen import Suspects, screen
from closebell.families import Close, Day
from closebell.families.base import AnyFamily
from closebell.families.limits import Limits
from closebell.messages.events import Doubt
from closebell.messages.records import Action, Price, Rate, Record

_NO_VERDICT = Verdict([], 0.0)


class Screened(NamedTuple):
    """What stands out on one day."""

    prices: Suspects | None
    wild: dict[str, Finding]
    silent: dict[str, Silence]


class Lead(NamedTuple):
    """That, and the prices which an index relied on going into the day. None stands for all."""

    screened: Screened
    held: Collection[str] | None


_NO_LEAD = Lead(Screened(None, {}, {}), ())


class _Plan:
    """What is screened, and at what limits. Indices alike in these share a plan, and so the day's work."""

    def __init__(
        self, limits: Limits, prices: bool, actions: bool, feeds: bool, rates: frozenset[str] | None
    ) -> None:
        self.limits, self.prices, self.actions, self.feeds, self.rates = limits, prices, actions, feeds, rates

    def suspects(self, market: Market, day: Day) -> Suspects | None:
        return day.shared(
            (screen, self.limits, self.actions),
            lambda: screen(market, day, self.limits, actions=self.actions, feeds=self.feeds),
        )

    def screened(self, market: Market, day: Day) -> Screened | None:
        limits, suspects = self.limits, self.suspects(market, day) if self.prices else None
        wild, silent = {}, {}
        for symbol in day.rates if self.rates is None else self.rates:
            if is_calm(market, day, symbol, limits):
                continue
            if symbol in day.rates and (found := wild_value(market, symbol, day.previous, day.date, limits)):
                wild[symbol] = found
            elif quiet := silence(market, symbol, day.previous, day.date, limits):
                silent[symbol] = quiet
        return Screened(suspects, wild, silent) if suspects or wild or silent else None


_plan = lru_cache(maxsize=1024)(_Plan)


class IndexChecks:
    """Call `lead` before the family's step, and `doubts` after it.

    `doubts` may be passed over on a day with no lead and no doubt of the family's, if the level has moved by
    no more than `level_move`.
    """

    __slots__ = ("_family", "_pairs", "_upstream", "level_move", "plan")

    def __init__(
        self,
        family: AnyFamily,
        records: Mapping[type[Record], Collection[str] | None],
        upstream: Collection[str],
        pairs: Callable[[], Collection[str]] = tuple,
    ) -> None:
        """`records` is what it reads from the market, and `upstream` the indices that it reads.

        `pairs` gives the exchange rates that its last close used.
        """
        self._family, self._upstream, self._pairs = family, upstream, pairs
        limits = family.definition.limits()
        self.level_move = limits.of("level_move")
        if limits.all_off:
            records = {}
        rates = records.get(Rate, ())
        feeds = len(family.definition.feeds_of(Price.topic)) > 1
        self.plan = _plan(
            limits, Price in records, Action in records, feeds, None if rates is None else frozenset(rates)
        )

    def lead(self, market: Market, day: Day, state: Any) -> Lead | None:
        """None on a quiet day, which costs all but the first index one look-up."""
        plan = self.plan
        if market.quiet.get(plan) is day:
            return None
        if (screened := day.shared(plan, partial(plan.screened, market, day))) is None:
            market.quiet[plan] = day
            return None
        held = self._family.relies_on(state, Price, day.date) if screened.prices else ()
        return Lead(screened, None if held is None else tuple(held))

    def doubts(
        self,
        market: Market,
        day: Day,
        state: Any,
        lead: Lead | None,
        close: Close,
        last: float | None,
        level_on: LevelOn,
    ) -> list[Doubt]:
        """The day's doubts, with the family's own among them. `last` is the level at the close before."""
        definition, limits = self._family.definition, self.plan.limits
        own = [each for each in close.doubts if limits.is_on(each.check, each.symbol)]
        # An input from long before the base date is in no window that counts.
        if definition.base_date and day.date < definition.base_date - HORIZON:
            return own
        screened, held = lead or _NO_LEAD
        verdict = self._prices(market, day, state, screened.prices, held) if screened.prices else _NO_VERDICT
        findings = verdict.findings
        if screened.wild or screened.silent:
            findings = [*findings, *self._rates(market, day, state, screened, close.level, last)]
        level = close.level
        if level and last and abs(level - last) > self.level_move * last and not (own or findings):
            findings = self._level(market, day, level, last, level_on, verdict)
        # A family knows more of its own inputs, so where both doubt a symbol, its reason is the one given.
        told = {each.symbol for each in own}
        return [*(each.doubt(definition.id, day.date) for each in findings if each.symbol not in told), *own]

    def inherited(
        self, market: Market, day: Day, state: Any, outgoing: Collection[str] | None
    ) -> list[Doubt]:
        """At a change of definition: the stopped rates that the outgoing one did not rely on."""
        lead = self.lead(market, day, state)
        if lead is None or outgoing is None:
            return []
        new = sorted(self._relied_on(state, lead.screened.silent, day.date).difference(outgoing))
        findings = (stopped(market, symbol, day.date) for symbol in new)
        return [each.doubt(self._family.definition.id, day.date) for each in findings if each]

    def _prices(
        self, market: Market, day: Day, state: Any, suspects: Suspects, held: Collection[str] | None
    ) -> Verdict:
        now = self._family.relies_on(state, Price, day.date)
        if held is None or now is None:
            held, now = market.today(day).symbols.names, ()
        if pairs := self._pairs():
            now = (*now, *pairs)
        if suspects.symbols.isdisjoint(held) and suspects.symbols.isdisjoint(now):
            return _NO_VERDICT
        plan, symbols = self.plan, frozenset(held).union(now).difference(self._upstream)
        return day.shared(
            (PriceReview, plan.limits, plan.actions, symbols),
            lambda: PriceReview(market, day, plan.limits, symbols, actions=plan.actions).verdict(suspects),
        )

    def _rates(
        self,
        market: Market,
        day: Day,
        state: Any,
        screened: Screened,
        level: float | None,
        last: float | None,
    ) -> Iterator[Finding]:
        for symbol in sorted(self._relied_on(state, screened.wild, day.date)):
            yield screened.wild[symbol]
        if level is None or not (silent := self._relied_on(state, screened.silent, day.date)):
            return
        # A stopped rate is doubted when it goes silent, and when an index starts, goes live or passes to it.
        definition = self._family.definition
        starting = last is None or definition.is_launched(day.date) != definition.is_launched(day.previous)
        known = set() if starting else self._relied_on(state, silent, day.previous)
        for symbol in sorted(silent):
            if (screened.silent[symbol].new or symbol not in known) and (
                found := day.shared((stopped, symbol), partial(stopped, market, symbol, day.date))
            ):
                yield found

    def _relied_on(self, state: Any, rates: Collection[str], date: dt.date) -> set[str]:
        used = self._family.relies_on(state, Rate, date) if rates else ()
        return set(rates) if used is None else set(rates).intersection(used)

    def _level(
        self, market: Market, day: Day, level: float, last: float, level_on: LevelOn, verdict: Verdict
    ) -> list[Finding]:
        plan, excused = self.plan, verdict.excused
        # A wild rate, doubted on its own day, accrues on the next.
        eve = day.calendar.previous(day.previous)
        if any(wild_value(market, symbol, eve, day.previous, plan.limits) for symbol in plan.rates or ()):
            return []
        # An index that this one reads has had its own checks, and perhaps an approval.
        for index in self._upstream:
            if (now := level_on(index, day.date)) and (before := level_on(index, day.previous)):
                excused = max(excused, abs(log(now) - log(before)))
        own, verdict = self._family.definition.id, verdict._replace(excused=excused)
        found = jumped_level(own, day, level, last, level_on, plan.limits, verdict)
        return [found] if found else []

"""The day of a `defined-outcome` index: value every series, then rebalance, reset and roll."""

import datetime as dt
from collections.abc import Callable, Collection, Mapping
from math import fsum
from typing import Any

from closebell.errors import CalculationError
from closebell.families.base import AnyFamily, Close, Family, Holdings, Needs
from closebell.families.day import Day
from closebell.families.defined_outcome.bond_doubts import BondChecks
from closebell.families.defined_outcome.dates import is_expiration_date
from closebell.families.defined_outcome.definition import DefinedOutcomeDefinition
from closebell.families.defined_outcome.eligibility import Screen
from closebell.families.defined_outcome.market import Market, Underlying, split_ratio
from closebell.families.defined_outcome.option_doubts import OptionChecks
from closebell.families.defined_outcome.rolls import Roller
from closebell.families.defined_outcome.series import Series
from closebell.families.defined_outcome.state import DefinedOutcomeState
from closebell.families.defined_outcome.take_over import series_of
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Doubt, Event
from closebell.messages.records import Action, BondMark, OptionQuote, Price, Record

# An ordinary dividend is in the options' prices already.
_UNDERSTOOD = ("rename", "split", "dividend")
# By the keys of the state's underlyings.
Markets = Mapping[str, Market]


class DefinedOutcome(Family[DefinedOutcomeDefinition, DefinedOutcomeState]):
    definition_type = DefinedOutcomeDefinition
    state_type = DefinedOutcomeState
    state_format = 3

    def __init__(self, definition: DefinedOutcomeDefinition) -> None:
        super().__init__(definition)
        self._limits = definition.limits()

    def needs(self) -> Needs:
        rules = self.definition
        taken_over = (series.underlying for series in rules.start.series) if rules.start else ()
        symbols = tuple(dict.fromkeys(filter(None, (rules.underlying, *taken_over))))
        return Needs({Price: symbols, Action: symbols, OptionQuote: symbols, BondMark: None}, symbols)

    def reads(self, state: DefinedOutcomeState, kind: type[Record]) -> Collection[str] | None:
        if kind not in (Price, Action, OptionQuote):
            return super().reads(state, kind)
        return [name for underlying in state.underlyings.values() for name in underlying.price.names]

    def relies_on(self, state: DefinedOutcomeState, kind: type[Record], date: dt.date) -> Collection[str]:
        in_use = state.in_use(self.definition.underlying) if kind is Price else ()
        return [state.underlyings[key].price.symbol for key in in_use]

    def start(self) -> DefinedOutcomeState:
        return DefinedOutcomeState({symbol: Underlying.named(symbol) for symbol in self.needs().prices})

    def step(self, state: DefinedOutcomeState, day: Day, workings: Workings | None) -> Close | None:
        rules, basket = self.definition, state.basket
        if workings and state.inherited:
            workings.corrected("a changed definition governs each series from its next roll")
        state.inherited = False
        markets = {
            key: state.underlyings[key].advance(day, workings) for key in state.in_use(rules.underlying)
        }
        marks, bonds = basket.marks, basket.units
        events = basket.advance(rules.id, day, workings)
        if state.series:
            close = self._close(state, day, markets, workings)
        elif self._is_ready(state, day, markets[rules.underlying]):
            close = self._launch(state, day, markets, workings)
        else:
            basket.forget_old_marks(Screen(rules, day.date, day.date))
            return None
        close.events = [*events, *close.events, *self._bracket_alerts(state, day)]
        close.doubts = self._doubts(state, day, markets, marks, bonds)
        return close

    def holdings(self, state: DefinedOutcomeState, next_day: Day) -> Holdings:
        """The options, at their last values. The bonds are the constant."""
        units: dict[str, float] = {}
        prices: dict[str, float] = {}
        for _, options in state.running():
            opening = state.underlyings[options.underlying].price.opening(next_day)
            ratio = split_ratio(opening.actions)
            for leg in options.legs:
                name = f"{opening.symbol} {options.expiry} {leg.right} {leg.strike / ratio:.10g}"
                units[name] = units.get(name, 0.0) + options.shares * ratio * leg.quantity
                prices[name] = leg.value / ratio
        bonds = fsum(series.bond_shares * state.basket.level for series in state.series)
        return Holdings(bonds, list(units), list(units.values()), list(prices.values()), intraday=False)

    def inherit(
        self, outgoing: AnyFamily, held: Any, day: Day, warmed_up: Callable[[], DefinedOutcomeState]
    ) -> DefinedOutcomeState | None:
        """Running series and the bond basket stay as they are. The new keys govern each roll and rebalance."""
        if not isinstance(held, DefinedOutcomeState):
            return None
        rules, before = self.definition, outgoing.definition
        if len(rules.launch_months) not in (len(before.launch_months), len(held.series) - 1):
            raise CalculationError(
                f"Its new definition cannot take over: `launch_months` asks for {len(rules.launch_months) + 1}"
                f" series, and {len(held.series)} are running. Define it again with that many, or launch a new index."
            )
        held.follow(rules.underlying, held.in_use(before.underlying))
        held.inherited = True
        return held

    def rebase(self, state: DefinedOutcomeState, level: float) -> None:
        factor = level / fsum(state.values())
        for series in state.series:
            series.scale(factor)

    def taking_over(self, state: DefinedOutcomeState, date: dt.date) -> list[Event]:
        return [state.terms(self.definition.id, date, series, "definition") for series, _ in state.running()]

    def missing(self, state: DefinedOutcomeState) -> list[str]:
        price = state.underlyings[self.definition.underlying].price
        return [] if price.close else [price.symbol]

    def lacks(self, state: DefinedOutcomeState) -> str:
        price = state.underlyings[self.definition.underlying].price
        inputs = {
            f"a first close of {price.symbol}": bool(price.close),
            f"a first usable option quote on {price.symbol}": state.had_chain,
            "a first bond mark": state.had_bonds,
        }
        absent = [name for name, had in inputs.items() if not had]
        return " and ".join(absent) or f"its base date, {self.definition.base_date}"

    def _is_ready(self, state: DefinedOutcomeState, day: Day, market: Market) -> bool:
        # Series that are taken over may come with their own values.
        state.had_chain |= bool(market.chain or self.definition.start)
        state.had_bonds |= bool(state.basket.marks)
        return bool(market.spot and state.had_chain and state.had_bonds and self.may_start(day))

    def _launch(
        self, state: DefinedOutcomeState, day: Day, markets: Markets, workings: Workings | None
    ) -> Close:
        rules, basket, start = self.definition, state.basket, self.definition.start
        level, count = start.level if start else rules.base_value, len(rules.launch_months) + 1
        events: list[Event] = []
        if start and (start.bonds or start.cash):
            basket.hold(start.bonds, start.cash, day)
        else:
            events += basket.rebalance(rules, day, workings)
        if start:
            state.series = series_of(rules, start, basket.level, markets, workings)
            events += self.taking_over(state, day.date)
        else:
            # 2: every series starts with an equal part of the level, in fixed income until it rolls.
            state.series = [Series(n + 1, level / count / basket.level) for n in range(count)]
        stale = self._carried(state, day, markets)
        due = [] if start else state.series
        events += Roller(rules, state, day, workings).roll(due, markets[rules.underlying])
        if workings:
            _explain_level(level, "as `start` gives it" if start else "the base value", workings)
        return Close(level, stale, events)

    def _close(
        self, state: DefinedOutcomeState, day: Day, markets: Markets, workings: Workings | None
    ) -> Close:
        """1: the level is that of what was held through the day. Nothing after that moves it."""
        rules, basket = self.definition, state.basket
        expiring = self._value_series(state, day, markets, workings)
        values, stale = state.values(), self._carried(state, day, markets)

        roller, events = Roller(rules, state, day, workings), self._action_events(state, day, markets)
        if day.next > basket.due:
            events += basket.rebalance(rules, day, workings)
        events += roller.reset(expiring)
        for series in expiring:
            series.bond_shares, series.options = series.value(basket.level) / basket.level, None
        events += roller.roll(expiring, markets[rules.underlying])
        if workings:
            _explain_level(fsum(values), f"(1) {' + '.join(map(str, values))}", workings)
        return Close(fsum(values), stale, events)

    def _value_series(
        self, state: DefinedOutcomeState, day: Day, markets: Markets, workings: Workings | None
    ) -> list[Series]:
        """8: value every leg. Gives the series that expire today."""
        review = day.shared(is_expiration_date, lambda: is_expiration_date(day.calendar, day.previous))
        expiring = []
        for series in state.series:
            if options := series.options:
                market = markets[options.underlying]
                if (ratio := split_ratio(market.actions)) != 1:
                    options.split(ratio)
                # A closure moves an expiry to the day before, or to the day after if it was declared too late.
                options.expiry = max(day.calendar.on_or_before(options.expiry), day.date)
                if workings:
                    workings.section(f"Series {series.number}, {options.struck} to {options.expiry}")
                if options.expiry == day.date:
                    market.require_close(f"Series {series.number} settles today", workings)
                    expiring.append(series)
                for leg in options.legs:
                    # 15: brackets are chosen anew after every Expiration Date, at the first chain.
                    leg.due |= review
                    if options.expiry == day.date:
                        leg.expire(market, workings)
                    else:
                        leg.mark(market, options.expiry, workings)
            elif workings:
                workings.section(f"Series {series.number}, waiting in fixed income")
            if workings:
                series.explain(state.basket.level, workings)
        return expiring

    def _carried(self, state: DefinedOutcomeState, day: Day, markets: Markets) -> list[str]:
        stale = []
        for key, market in markets.items():
            legs = [
                leg for _, options in state.running() if options.underlying == key for leg in options.legs
            ]
            # A changed definition's underlying counts from the first roll to it.
            if legs or not all(series.options for series in state.series):
                stale += [market.symbol] if market.carried else []
                if not market.chain or any(leg.valued != day.date for leg in legs):
                    stale.append(f"{market.symbol} options")
        return stale + state.basket.carried(day.date)

    def _action_events(self, state: DefinedOutcomeState, day: Day, markets: Markets) -> list[Event]:
        events: list[Event] = [
            state.terms(self.definition.id, day.date, series, "split")
            for series, options in state.running()
            if split_ratio(markets[options.underlying].actions) != 1
        ]
        for action in (action for market in markets.values() for action in market.actions):
            if action.action not in _UNDERSTOOD:
                message = (
                    f"{action.symbol} has a {action.action}, and the series' strikes are not adjusted for it."
                    " If the exchange adjusted its contracts by a ratio, send that as a split."
                )
                events.append(self._alert(day, "action_not_applied", message))
        return events

    def _bracket_alerts(self, state: DefinedOutcomeState, day: Day) -> list[Event]:
        legs = [
            f"series {series.number}'s {leg.name} ({options.expiry}, {leg.strike:.10g})"
            for series, options in state.running()
            for leg in options.legs
            if leg.chosen == day.date and leg.is_one_sided(options.expiry)
        ]
        if not legs:
            return []
        message = (
            f"The chain does not reach both sides of {', '.join(legs)}."
            " The nearest contracts stand in. If quotes are missing, send them."
        )
        return [self._alert(day, "one_sided_bracket", message)]

    def _doubts(
        self,
        state: DefinedOutcomeState,
        day: Day,
        markets: Markets,
        marks: Mapping[str, BondMark],
        bonds: Mapping[str, float],
    ) -> list[Doubt]:
        """`marks` and `bonds` are the basket's marks and units as they stood at the last close."""
        index, running, units = self.definition.id, state.running(), state.basket.units
        if self._limits.all_off:
            return []
        checks = BondChecks(index, self._limits, day.date, state.basket, marks)
        doubts = checks.marks(bonds.keys() | units.keys(), rebalanced=units is not bonds)
        if not doubts and any(options.struck == day.date for _, options in running):
            doubts = checks.yields()
        for key, market in markets.items():
            on_it = [pair for pair in running if pair[1].underlying == key]
            doubts += OptionChecks(index, self._limits, market, on_it).doubts()
        return doubts

    def _alert(self, day: Day, code: str, message: str) -> Event:
        return Alert(index=self.definition.id, date=day.date, code=code, message=message)


def _explain_level(level: float, how: str, workings: Workings) -> None:
    workings.section("Level")
    workings.step("Level", level, how)

"""The day of a `defined-outcome` index: value every series, then rebalance, reset and roll."""

import datetime as dt
from collections.abc import Collection
from math import fsum

from msgspec import Struct, field

from closebell.errors import CalculationError
from closebell.families.base import Close, Family, Holdings, Needs
from closebell.families.daily.legs import Leg
from closebell.families.day import Day
from closebell.families.defined_outcome.basket import BondBasket
from closebell.families.defined_outcome.dates import is_expiration_date, series_expiry
from closebell.families.defined_outcome.definition import DefinedOutcomeDefinition
from closebell.families.defined_outcome.eligibility import Screen
from closebell.families.defined_outcome.legs import Market
from closebell.families.defined_outcome.series import Options, Series
from closebell.families.defined_outcome.structures import Structurer
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Event
from closebell.messages.events.defined_outcome import Roll, RollCause, SeriesReset
from closebell.messages.records import Action, BondMark, OptionQuote, Price, Record
from closebell.quant.calendars import ONE_DAY
from closebell.quant.day_counts import add_months
from closebell.quant.options import Chain

# An ordinary dividend is in the options' prices already.
_UNDERSTOOD = ("rename", "split", "dividend")


class DefinedOutcomeState(Struct):
    underlying: Leg
    basket: BondBasket = field(default_factory=BondBasket)
    # Empty until the first level.
    series: list[Series] = field(default_factory=list)
    had_chain: bool = False
    had_bonds: bool = False

    def running(self) -> list[tuple[Series, Options]]:
        return [(series, series.options) for series in self.series if series.options]

    def values(self) -> list[float]:
        return [series.value(self.basket.level) for series in self.series]


class DefinedOutcome(Family[DefinedOutcomeDefinition, DefinedOutcomeState]):
    definition_type = DefinedOutcomeDefinition
    state_type = DefinedOutcomeState

    def needs(self) -> Needs:
        symbol = (self.definition.underlying,)
        return Needs({Price: symbol, Action: symbol, OptionQuote: symbol, BondMark: None}, symbol)

    def reads(self, state: DefinedOutcomeState, kind: type[Record]) -> Collection[str] | None:
        return state.underlying.names if kind in (Price, Action, OptionQuote) else super().reads(state, kind)

    def start(self) -> DefinedOutcomeState:
        symbol = self.definition.underlying
        return DefinedOutcomeState(Leg(symbol, dividends=False, names=[symbol]))

    def step(self, state: DefinedOutcomeState, day: Day, workings: Workings | None) -> Close | None:
        rules, basket = self.definition, state.basket
        market, actions = self._follow_underlying(state, day, workings)
        basket.advance(day, workings)
        launching = not state.series
        if launching and not self._launch(state, day, market):
            return None

        # 1: the level is that of what was held through the day. Nothing after this moves it.
        expiring = [] if launching else self._value_series(state, day, market, workings)
        values = state.values()
        level = rules.base_value if launching else fsum(values)
        stale = self._carried(state, market)

        events = [] if launching else self._action_events(state, day, actions)
        if launching or day.next > basket.due:
            events += basket.rebalance(rules, day, workings)
        if launching:
            stale += basket.carried(day.date)
        else:
            events += self._reset(state, day, expiring, workings)
        for series in expiring:
            series.bond_shares, series.options = series.value(basket.level) / basket.level, None
        events += self._roll_waiting(state, day, market, state.series if launching else expiring, workings)
        events += self._bracket_alerts(state, day)
        if workings:
            workings.section("Level")
            how = "the base value" if launching else f"(1) {' + '.join(map(str, values))}"
            workings.step("Level", level, how)
        return Close(level, stale, events)

    def holdings(self, state: DefinedOutcomeState, next_day: Day) -> Holdings:
        """The options, at their last values. The bonds are the constant."""
        symbol, _, _, actions = state.underlying.opening(next_day)
        ratio = _split_ratio(actions)
        units: dict[str, float] = {}
        prices: dict[str, float] = {}
        for _, options in state.running():
            for leg in options.legs:
                name = f"{symbol} {options.expiry} {leg.right} {leg.strike / ratio:.10g}"
                units[name] = units.get(name, 0.0) + options.shares * ratio * leg.quantity
                prices[name] = leg.value / ratio
        bonds = fsum(series.bond_shares * state.basket.level for series in state.series)
        return Holdings(bonds, list(units), list(units.values()), list(prices.values()), intraday=False)

    def rebase(self, state: DefinedOutcomeState, level: float) -> None:
        factor = level / fsum(state.values())
        for series in state.series:
            series.scale(factor)

    def taking_over(self, state: DefinedOutcomeState, date: dt.date) -> list[Event]:
        return [self._terms(state, series, date, "definition") for series, _ in state.running()]

    def missing(self, state: DefinedOutcomeState) -> list[str]:
        return [] if state.underlying.close else [state.underlying.symbol]

    def lacks(self, state: DefinedOutcomeState) -> str:
        symbol = state.underlying.symbol
        inputs = {
            f"a first close of {symbol}": bool(state.underlying.close),
            f"a first usable option quote on {symbol}": state.had_chain,
            "a first bond mark": state.had_bonds,
        }
        absent = [name for name, had in inputs.items() if not had]
        return " and ".join(absent) or f"its base date, {self.definition.base_date}"

    def _follow_underlying(
        self, state: DefinedOutcomeState, day: Day, workings: Workings | None
    ) -> tuple[Market, list[Action]]:
        underlying = state.underlying
        actions = underlying.opening(day).actions if day.actions else []
        underlying.advance(day)
        symbol = underlying.symbol
        chain = day.shared(
            (Chain, symbol),
            lambda: Chain(day.columns(OptionQuote), symbol, day.date, day.calendar.on_or_before),
        )
        if (ratio := _split_ratio(actions)) != 1:
            for _, options in state.running():
                options.split(ratio)
        for action in actions:
            if workings and action.action in ("split", "rename"):
                key, value = action.identity, action.ratio or action.other
                workings.input(f"underlying, {action.action}", Action, key, action.date, value)
        if workings:
            note = "" if underlying.dated == day.date else "carried"
            workings.input("underlying, close", Price, (symbol,), underlying.dated, underlying.close, note)
        return Market(day.date, symbol, underlying.close, chain), actions

    def _action_events(self, state: DefinedOutcomeState, day: Day, actions: list[Action]) -> list[Event]:
        events: list[Event] = []
        if _split_ratio(actions) != 1:
            events += [self._terms(state, series, day.date, "split") for series, _ in state.running()]
        for action in actions:
            if action.action not in _UNDERSTOOD:
                message = (
                    f"{action.symbol} has a {action.action}, and the series' strikes are not adjusted for it."
                    " If the exchange adjusted its contracts by a ratio, send that as a split."
                )
                events.append(self._alert(day, "action_not_applied", message))
        return events

    def _launch(self, state: DefinedOutcomeState, day: Day, market: Market) -> bool:
        """2: every series starts with an equal part of the base value, in fixed income until it rolls."""
        rules, basket = self.definition, state.basket
        state.had_chain |= bool(market.chain)
        state.had_bonds |= bool(basket.marks)
        if not (market.spot and state.had_chain and state.had_bonds and self.may_start(day)):
            basket.forget_old_marks(Screen(rules, day.date, day.date))
            return False
        count = len(rules.launch_months) + 1
        state.series = [Series(n + 1, rules.base_value / count / basket.level) for n in range(count)]
        return True

    def _value_series(
        self, state: DefinedOutcomeState, day: Day, market: Market, workings: Workings | None
    ) -> list[Series]:
        """8: value every leg. Gives the series that expire today."""
        review = day.shared(is_expiration_date, lambda: is_expiration_date(day.calendar, day.previous))
        expiring = []
        for series in state.series:
            if options := series.options:
                # A closure moves an expiry to the day before, or to the day after if it was declared too late.
                options.expiry = max(day.calendar.on_or_before(options.expiry), day.date)
                if workings:
                    workings.section(f"Series {series.number}, {options.struck} to {options.expiry}")
                for leg in options.legs:
                    # 15: brackets are chosen anew after every Expiration Date, at the first chain.
                    if review:
                        leg.bracket = []
                    if options.expiry == day.date:
                        leg.expire(market, workings)
                    else:
                        leg.mark(market, options.expiry, workings)
                if options.expiry == day.date:
                    expiring.append(series)
            elif workings:
                workings.section(f"Series {series.number}, waiting in fixed income")
            if workings:
                series.explain(state.basket.level, workings)
        return expiring

    def _carried(self, state: DefinedOutcomeState, market: Market) -> list[str]:
        stale = [] if state.underlying.dated == market.date else [market.symbol]
        legs = (leg for _, options in state.running() for leg in options.legs)
        if not market.chain or any(leg.valued != market.date for leg in legs):
            stale.append(f"{market.symbol} options")
        return stale + state.basket.carried(market.date)

    def _reset(
        self, state: DefinedOutcomeState, day: Day, expiring: list[Series], workings: Workings | None
    ) -> list[Event]:
        """9.a and 12, and the one-off of 2.e. Each series keeps its mix, at today's values."""
        rules = self.definition
        scheduled = any(day.previous < date <= day.date for date in rules.rebalance_on)
        if not (expiring or scheduled):
            return []
        values = [self._worth(state, series) for series in state.series]
        level = fsum(values)
        weights = [value / level for value in values]
        heaviest = max((weights[series.number - 1] for series in expiring), default=0.0)
        # Binary error must not tip a series that stands exactly at the threshold.
        above = round(heaviest, 10) > rules.rebalance_above
        if workings:
            workings.section("Series reset")
            how = f"{'above' if above else 'not above'} {rules.rebalance_above}"
            if expiring:
                workings.step("Expiring series' weight", heaviest, how)
        if not (above or scheduled):
            return []
        for series, value in zip(state.series, values, strict=True):
            factor = level / len(values) / value
            series.scale(factor)
            if workings:
                workings.step(f"Series {series.number} scale", factor, f"{level} / {len(values)} / {value}")
        return [
            SeriesReset(
                index=rules.id, date=day.date, cause="threshold" if above else "scheduled", weights=weights
            )
        ]

    def _roll_waiting(
        self,
        state: DefinedOutcomeState,
        day: Day,
        market: Market,
        due: list[Series],
        workings: Workings | None,
    ) -> list[Event]:
        """Roll every series that has no options. Those not `due` today have been waiting for a chain."""
        waiting = [series for series in state.series if not series.options]
        if not waiting:
            return []
        if not (market.chain.has("P") and market.chain.has("C")):
            lacking = "options" if not market.chain else "calls" if market.chain.has("P") else "puts"
            why = f"{market.symbol} has no usable {lacking}. It waits in fixed income, and rolls when there are."
            return [
                self._alert(day, "roll_delayed", f"Series {each.number} cannot roll: {why}") for each in due
            ]
        bond_yield = state.basket.average_yield(day.date, workings)
        events: list[Event] = []
        for series in waiting:
            on_time: RollCause = "launch" if series.launching else "expiry"
            self._roll(state, series, day, market, bond_yield, workings)
            roll = self._terms(state, series, day.date, on_time if series in due else "delayed")
            events.append(roll)
            if workings:
                _explain_roll(roll, workings)
        return events

    def _roll(
        self,
        state: DefinedOutcomeState,
        series: Series,
        day: Day,
        market: Market,
        bond_yield: float,
        workings: Workings | None,
    ) -> None:
        """9.b and 9.c."""
        rules, value = self.definition, self._worth(state, series)
        if series.launching and series.number <= len(rules.launch_months):
            earliest = add_months(day.date, rules.launch_months[series.number - 1])
        else:
            earliest = add_months(day.date, rules.term_months) + ONE_DAY
        others = [options.expiry for _, options in state.running()]
        expiry = series_expiry(day.calendar, earliest, others, rules.spacing_days)
        days = (expiry - day.date).days
        credit = bond_yield * days / rules.day_count  # (10)
        if workings:
            workings.section(f"Roll of series {series.number}")
            how = f"the first Expiration Date from {earliest} over {rules.spacing_days} days from the others"
            workings.step("Expiry", expiry, how)
            workings.step("Credit", credit, f"(10) {bond_yield} × {days} / {rules.day_count}")
        legs = Structurer(rules, market, expiry, credit, workings).legs()
        shares = value / market.spot  # (12)
        series.options = Options(day.date, expiry, market.spot, bond_yield, credit, legs, shares)
        series.launching = False
        # Equation 11 would spend exactly the credit. Taking what the options leave keeps the level where it is.
        series.bond_shares = (value - series.equity()) / state.basket.level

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
            " The nearest contracts stand in until the next review. If quotes are missing, send them."
        )
        return [self._alert(day, "one_sided_bracket", message)]

    def _worth(self, state: DefinedOutcomeState, series: Series) -> float:
        value = series.value(state.basket.level)
        if value <= 0:
            raise CalculationError(
                f"Series {series.number} is worth {value}, so it cannot be reset or rolled."
                " Check the day's close, quotes and marks."
            )
        return value

    def _terms(self, state: DefinedOutcomeState, series: Series, date: dt.date, cause: RollCause) -> Roll:
        return series.terms(self.definition, date, state.underlying.symbol, state.basket.level, cause)

    def _alert(self, day: Day, code: str, message: str) -> Event:
        return Alert(index=self.definition.id, date=day.date, code=code, message=message)


def _split_ratio(actions: list[Action]) -> float:
    ratio = 1.0
    for action in actions:
        if action.action == "split" and action.ratio:
            ratio *= action.ratio
    return ratio


def _explain_roll(roll: Roll, workings: Workings) -> None:
    workings.step("EShares", roll.equity_shares, f"(12) {roll.value} / {roll.spot}")
    workings.step("FI", roll.fixed_income, f"{roll.value} less the options' value")
    how = f"(18) {roll.participation} × (OTM call strike / {roll.spot} - 1)"
    workings.step("Cap", roll.cap, "no call is sold" if roll.cap is None else how)
    if roll.floor is not None:
        workings.step("Floor", roll.floor, f"(19) 1 - OTM put strike / {roll.spot}")

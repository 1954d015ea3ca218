"""What follows the day's level: the 25% reset, and the roll of each series that has no options (section 9)."""

from collections.abc import Sequence
from math import fsum

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.families.defined_outcome.dates import series_expiry
from closebell.families.defined_outcome.definition import DefinedOutcomeDefinition
from closebell.families.defined_outcome.legs import SHORT_CHAIN
from closebell.families.defined_outcome.market import Market
from closebell.families.defined_outcome.series import Options, Series
from closebell.families.defined_outcome.state import DefinedOutcomeState
from closebell.families.defined_outcome.structures import Structurer
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Event
from closebell.messages.events.defined_outcome import Roll, RollCause, SeriesReset
from closebell.quant.calendars import ONE_DAY
from closebell.quant.day_counts import add_months
from closebell.quant.options import BINARY_ERROR, RIGHTS


class Roller:
    """Nothing that it does moves the level."""

    def __init__(
        self, rules: DefinedOutcomeDefinition, state: DefinedOutcomeState, day: Day, workings: Workings | None
    ) -> None:
        self._rules, self._state, self._day, self._workings = rules, state, day, workings

    def reset(self, expiring: Sequence[Series]) -> list[Event]:
        """9.a and 12, and the one-off of 2.e. Each series keeps its mix, at today's values."""
        rules, state, day, workings = self._rules, self._state, self._day, self._workings
        scheduled = any(day.previous < date <= day.date for date in rules.rebalance_on)
        if not (expiring or scheduled):
            return []
        values = [self._worth(series) for series in state.series]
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

    def roll(self, due: Sequence[Series], market: Market) -> list[Event]:
        """Roll every series that has no options. Those not `due` today have been waiting for a chain."""
        state, workings = self._state, self._workings
        waiting = [series for series in state.series if not series.options]
        if not waiting:
            return []
        if not all(map(market.chain.has, RIGHTS)):
            lacking = "options" if not market.chain else "calls" if market.chain.has("P") else "puts"
            return [self._delayed(series, f"{market.symbol} has no usable {lacking}") for series in due]
        market.require_close(f"Series {waiting[0].number} is due to be struck", workings)
        bond_yield = state.basket.average_yield(market.date, workings)
        events: list[Event] = []
        for series in waiting:
            on_time: RollCause = "launch" if series.launching else "expiry"
            if obstacle := self._strike(series, market, bond_yield):
                events += [self._delayed(series, obstacle)] if series in due else []
                if workings:
                    workings.step("Not rolled", obstacle)
                continue
            roll = state.terms(self._rules.id, market.date, series, on_time if series in due else "delayed")
            events.append(roll)
            if workings:
                _explain_roll(roll, workings)
        return events

    def _strike(self, series: Series, market: Market, bond_yield: float) -> str | None:
        """9.b and 9.c. Gives the reason if it cannot be done today."""
        rules, state, day, workings = self._rules, self._state, self._day, self._workings
        value, months = self._worth(series), rules.term_months
        if series.launching and series.number <= len(rules.launch_months):
            months = rules.launch_months[series.number - 1]
        earliest = add_months(day.date, months)
        if months == rules.term_months:
            earliest += ONE_DAY
        others = [options.expiry for _, options in state.running()]
        expiry = series_expiry(day.calendar, earliest, others, rules.spacing_days)
        days = (expiry - day.date).days
        credit = bond_yield * days / rules.day_count  # (10)
        if workings:
            workings.section(f"Roll of series {series.number}")
            how = f"the first Expiration Date from {earliest} over {rules.spacing_days} days from the others"
            workings.step("Expiry", expiry, how)
            workings.step("Credit", credit, f"(10) {bond_yield} × {days} / {rules.day_count}")
        if any(market.came_short(right, expiry) for right in RIGHTS):
            if workings:
                workings.corrected(SHORT_CHAIN)
            return f"{market.symbol}'s chain lacks the expiries around {expiry} that it has had"
        legs = Structurer(rules, market, expiry, credit, workings).legs()
        if legs[-1].role == "otm_call" and legs[-1].strike < market.spot - BINARY_ERROR:
            if workings:
                workings.corrected("a negative cap is never struck")
            return (
                f"its cap would be negative, since a call that fetches {legs[-1].target} is struck at"
                f" {legs[-1].strike}, below {market.symbol}'s close of {market.spot}"
            )
        shares = value / market.spot  # (12)
        series.options = Options(
            rules.underlying, rules.shape, day.date, expiry, market.spot, bond_yield, credit, legs, shares
        )
        series.launching = False
        # Equation 11 would spend exactly the credit. Taking what the options leave keeps the level where it is.
        series.bond_shares = (value - series.equity()) / state.basket.level
        return None

    def _worth(self, series: Series) -> float:
        value = series.value(self._state.basket.level)
        if value <= 0:
            raise CalculationError(
                f"Series {series.number} is worth {value}, so it cannot be reset or rolled."
                " Check the day's close, quotes and marks."
            )
        return value

    def _delayed(self, series: Series, why: str) -> Event:
        message = (
            f"Series {series.number} cannot roll: {why}. It waits in fixed income, and rolls on the first day"
            " that it can. If quotes are missing or wrong, send them."
        )
        return Alert(index=self._rules.id, date=self._day.date, code="roll_delayed", message=message)


def _explain_roll(roll: Roll, workings: Workings) -> None:
    workings.step("EShares", roll.equity_shares, f"(12) {roll.value} / {roll.spot}")
    workings.step("FI", roll.fixed_income, f"{roll.value} less the options' value")
    how = f"(18) {roll.participation} × (OTM call strike / {roll.spot} - 1)"
    workings.step("Cap", roll.cap, "no call is sold" if roll.cap is None else how)
    if roll.floor is not None:
        workings.step("Floor", roll.floor, f"(19) 1 - OTM put strike / {roll.spot}")

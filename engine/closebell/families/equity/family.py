"""The day of an equity index: actions, closes, the level, and then any review."""

import datetime as dt
from collections.abc import Collection
from math import fsum
from typing import NamedTuple

import numpy as np

from closebell.errors import CalculationError
from closebell.families.base import Close, Family, Holdings, Needs
from closebell.families.day import Day
from closebell.families.equity.actions import Actions, actions_of
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.explain import explain_actions, explain_level, explain_value
from closebell.families.equity.history import History
from closebell.families.equity.portfolio import Portfolio
from closebell.families.equity.schedule import Review
from closebell.families.equity.screen import Screen
from closebell.families.equity.selection import select
from closebell.families.equity.state import EquityState
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Constituents, Event, Rebalance
from closebell.messages.events.equity import ProForma, Selection
from closebell.messages.records import (
    Action,
    Exposure,
    FactorCovariance,
    Fundamental,
    Member,
    Price,
    Record,
    SpecificRisk,
)


class Marked(NamedTuple):
    """A day as far as its closes."""

    actions: Actions
    # Whether the universe has a new list.
    listed: bool


class Equity(Family[EquityDefinition, EquityState]):
    definition_type = EquityDefinition
    state_type = EquityState

    def __init__(self, definition: EquityDefinition) -> None:
        super().__init__(definition)
        self._optimised = definition.weighting == "optimised"
        # These weightings need a company's past on the day that it joins, so they follow every stock.
        self._sized = self._optimised or definition.weighting == "market-cap"

    def needs(self) -> Needs:
        rules = self.definition
        records: dict[type[Record], Collection[str] | None] = {Price: None, Action: None}
        records[Member] = [rules.universe]
        if self._sized:
            records[Fundamental] = None
        if rules.risk_model:
            records |= dict.fromkeys((Exposure, FactorCovariance, SpecificRisk), (rules.risk_model,))
        return Needs(records)

    def reads(self, state: EquityState, kind: type[Record]) -> Collection[str] | None:
        if (kind is Price and not self._optimised) or (kind is Action and not self._sized):
            return [
                *state.stocks.slots,
                *(old for old in state.stocks.former if old not in state.stocks.slots),
            ]
        return super().reads(state, kind)

    def start(self) -> EquityState:
        estimated = self._optimised and not self.definition.risk_model
        days = self.definition.risk_window if estimated else 0
        return EquityState(history=History(np.zeros((days, 0), np.float32)))

    def step(self, state: EquityState, day: Day, workings: Workings | None) -> Close | None:
        stocks = state.stocks

        # Step 1. The day's actions adjust the prior closes, and then the closes come.
        actions, listed = self.mark(state, day)
        if state.level is None:
            self._remove_leavers(state, actions)
            return self._launch(state, day, workings) if self.may_start(day) else None
        opening = len(actions.events)
        if workings:
            explain_actions("Before the open", actions.events, day, workings)
            explain_value(stocks, day, workings)

        # Step 2. The level. With dividends, this is TR(t-1) × (PR(t) + dividend points) / PR(t-1).
        value, cash, divisor = stocks.value(), actions.cash(), stocks.divisor
        state.level = level = (value + cash) / divisor
        stale = _carried(stocks, day)

        # Step 3. After the close, dividends are reinvested, and merged and deleted stocks leave.
        actions.reinvest(value)
        self._remove_leavers(state, actions)
        events: list[Event] = [*actions.events]
        if workings:
            explain_actions("After the close", actions.events[opening:], day, workings)

        # Step 4. The review.
        if state.review:
            events += self._review(state, state.review, day, workings)
        elif listed:
            events += self._reselect(state, day, day.date, workings)
            events += self._rebalance(state, day, workings)
        if not stocks.divisor or not value:
            raise CalculationError(
                "It has no constituent of any value left. Correct the day's actions, or retire the index."
            )
        if workings:
            explain_level(level, value, cash, divisor, workings)
        return Close(level, stale, events)

    def mark(self, state: EquityState, day: Day) -> Marked:
        """Bring the holdings to the day's closes, before anything that happens after them."""
        rules, stocks, universe = self.definition, state.stocks, state.universe
        # A report's share count is on the basis of its own date, so only a later split adjusts it.
        accounts = day.records(Fundamental) if self._sized else []
        if earlier := [each for each in accounts if each.date < day.date]:
            universe.take_accounts(earlier, stocks, day, keep=self._optimised)
        actions = Actions(rules, stocks, day)
        actions.open()
        for old, slot in actions.displaced.items():
            if old in universe.members:
                universe.members[slot] = universe.members.pop(old)
        if todays := [each for each in accounts if each.date == day.date]:
            universe.take_accounts(todays, stocks, day, keep=self._optimised)
        listed = universe.take_list(rules.universe, stocks, day)
        if rules.risk_model:
            state.supplied.take(rules.risk_model, stocks, day)
        if self._optimised and not day.prices.keys() <= stocks.slots.keys():
            stocks.follow(day.prices)

        prior = stocks.price.copy()
        actions.settle(stocks.mark(day))
        if listed and self._sized:
            universe.imply_shares(stocks)
        if self._optimised:
            state.history.add(stocks, prior, actions.paid, day)
        return Marked(actions, listed)

    def opening(self, state: EquityState, next_day: Day) -> tuple[Portfolio, float]:
        """The portfolio after the next day's opening actions, and the dividends that will count that day."""
        # Dividends alone change nothing in it.
        changes = any(action.action != "dividend" for action in actions_of(next_day))
        stocks = state.stocks.copy() if changes else state.stocks
        actions = Actions(self.definition, stocks, next_day)
        try:
            actions.open()
        except CalculationError:
            # Tomorrow's bad action must not cost today's level. It halts the index if it is still there then.
            return state.stocks, 0.0
        return stocks, actions.cash()

    def holdings(self, state: EquityState, next_day: Day) -> Holdings:
        stocks, cash = self.opening(state, next_day)
        held = np.flatnonzero(stocks.shares)
        return Holdings(
            cash / stocks.divisor,
            [stocks.symbols[slot] for slot in held.tolist()],
            (stocks.shares[held] / stocks.divisor).tolist(),
            stocks.price[held].tolist(),
        )

    def rebase(self, state: EquityState, level: float) -> None:
        state.level, state.stocks.divisor = level, state.stocks.value() / level

    def taking_over(self, state: EquityState, date: dt.date) -> list[Event]:
        symbols, shares, _, weights = state.stocks.positions(state.stocks.shares)
        return [
            Constituents(index=self.definition.id, date=date, symbols=symbols, shares=shares, weights=weights)
        ]

    def missing(self, state: EquityState) -> list[str]:
        model = self.definition.risk_model
        absent = [] if state.universe.listed_on else [self.definition.universe]
        return [*absent, model] if model and not state.supplied.factors else absent

    def lacks(self, state: EquityState) -> str:
        rules = self.definition
        if state.universe.listed_on is None:
            return f"a list of the universe {rules.universe}"
        if state.shortfall:
            return f"enough members of {rules.universe} with data: {state.shortfall}"
        return f"its base date, {rules.base_date}"

    def _remove_leavers(self, state: EquityState, actions: Actions) -> None:
        for slot in actions.close():
            state.universe.members.pop(slot, None)

    def _launch(self, state: EquityState, day: Day, workings: Workings | None) -> Close | None:
        """Select and apply at the one close."""
        rules, members = self.definition, state.universe.members
        # Left to choose its own day, it does not start on the first few stocks that have data.
        needed = 1 if rules.base_date else max((len(members) + 1) // 2, 1)
        screen = Screen(state.stocks, list(members), needed)
        if (selection := self._select(state, screen, day, day.date, workings)) is None:
            state.shortfall = screen.summary()
            return None
        state.level = rules.base_value
        events = [selection, *self._rebalance(state, day, workings)]
        if rules.schedule == "quarterly":
            state.review = Review.after(day.date, day.calendar)
        if workings:
            explain_value(state.stocks, day, workings)
            workings.section("Level")
            workings.step("Level", state.level, "the base value")
        return Close(state.level, _carried(state.stocks, day), events)

    def _review(self, state: EquityState, review: Review, day: Day, workings: Workings | None) -> list[Event]:
        """The quarterly cycle: select on the reference date, announce pro forma, apply on the effective date."""
        events: list[Event] = []
        if review.selected_on is None and day.date < review.reference(day.calendar):
            return events
        effective = max(review.effective(day.calendar), day.date)
        if review.selected_on is None:
            review.selected_on = day.date
            events += self._reselect(state, day, effective, workings)
        if not review.announced and day.date >= review.pro_forma(day.calendar):
            review.announced = True
            symbols, shares, _, weights = state.stocks.positions(state.stocks.pending)
            if symbols:
                events.append(
                    ProForma(
                        index=self.definition.id,
                        date=day.date,
                        reference=review.selected_on,
                        effective=effective,
                        symbols=symbols,
                        shares=shares,
                        weights=weights,
                    )
                )
        if day.date == effective:
            events += self._rebalance(state, day, workings)
            state.review = review.following()
        return events

    def _reselect(
        self, state: EquityState, day: Day, effective: dt.date, workings: Workings | None
    ) -> list[Event]:
        screen = Screen(state.stocks, list(state.universe.members), 1)
        if selection := self._select(state, screen, day, effective, workings):
            return [selection]
        message = f"No stock could be selected ({screen.summary()}). The index keeps its holdings."
        return [Alert(index=self.definition.id, date=day.date, code="nothing_eligible", message=message)]

    def _select(
        self, state: EquityState, screen: Screen, day: Day, effective: dt.date, workings: Workings | None
    ) -> Selection | None:
        if workings:
            workings.section(f"Selection for {effective}")
        if (chosen := select(self.definition, state, screen, day, workings)) is None:
            return None
        state.stocks.pending, optimisation = chosen
        selected = int(np.count_nonzero(state.stocks.pending))
        if workings:
            for reason, symbols in screen.left_out.items():
                workings.step("Left out", symbols, reason)
            how = f"{self.definition.weighting} weighting, from the list of {state.universe.listed_on}"
            workings.step("Stocks selected", selected, how)
        return Selection(
            index=self.definition.id,
            date=day.date,
            effective=effective,
            members=len(state.universe.members),
            selected=selected,
            left_out=screen.left_out,
            optimisation=optimisation,
        )

    def _rebalance(self, state: EquityState, day: Day, workings: Workings | None) -> list[Event]:
        """The pending shares become the holdings, and the divisor keeps the level where it is."""
        stocks, index = state.stocks, self.definition.id
        assert state.level is not None
        if not (stocks.pending * stocks.price).any():
            stocks.pending[:] = 0.0
            return []
        before, divisor = stocks.shares * stocks.price / (stocks.value() or 1.0), stocks.divisor
        stocks.shares, stocks.pending, stocks.passing = stocks.pending, np.zeros_like(stocks.pending), []
        value = stocks.value()
        stocks.divisor = value / state.level
        signals = {"divisor": stocks.divisor}
        if divisor:
            traded = np.abs(stocks.shares * stocks.price / value - before)
            signals |= {"divisor_before": divisor, "turnover": fsum(traded.tolist()) / 2}
        if workings:
            workings.section("Rebalance")
            workings.step("New divisor", stocks.divisor, f"new market value {value} / {state.level}")
        symbols, shares, _, weights = stocks.positions(stocks.shares)
        by_symbol = dict(zip(symbols, weights, strict=True))
        return [
            Rebalance(index=index, date=day.date, effective=day.next, weights=by_symbol, signals=signals),
            Constituents(index=index, date=day.date, symbols=symbols, shares=shares, weights=weights),
        ]


def _carried(stocks: Portfolio, day: Day) -> list[str]:
    slots = np.flatnonzero((stocks.dated != day.date.toordinal()) & (stocks.shares > 0))
    return sorted(stocks.symbols[slot] for slot in slots.tolist())

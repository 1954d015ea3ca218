"""The day of an equity index: actions, closes, the level, and then any review."""

import datetime as dt
from collections.abc import Callable, Collection
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from closebell.errors import CalculationError
from closebell.families.base import AnyFamily, Close, Family, Holdings, Needs
from closebell.families.day import Day
from closebell.families.equity import binding, handover
from closebell.families.equity.actions import Actions, actions_of
from closebell.families.equity.closes import SlotCloses
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.explain import explain_actions, explain_level, explain_value
from closebell.families.equity.history import History
from closebell.families.equity.leavers import remove_leavers
from closebell.families.equity.newcomers import catch_up
from closebell.families.equity.portfolio import Portfolio, Vector
from closebell.families.equity.reviews import Reviewer, constituents
from closebell.families.equity.state import EquityState
from closebell.families.equity.universe import new_list
from closebell.families.workings import Workings
from closebell.messages.events import Event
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
    state_format = 2
    keeps_holdings = True

    def __init__(self, definition: EquityDefinition) -> None:
        super().__init__(definition)
        self._optimised = definition.weighting == "optimised"
        # A market cap needs a company's past on the day that it joins, so such an index follows every stock.
        self._sized = definition.is_sized
        self._closes = SlotCloses()
        self._held: list[str] = []
        self._units: list[float] = []
        self._basis = (0.0, b"")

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

    def relies_on(self, state: EquityState, kind: type[Record], date: dt.date) -> Collection[str] | None:
        if kind is not Price:
            return ()
        stocks = state.stocks
        slots = set(np.flatnonzero(stocks.shares + stocks.pending).tolist())
        # The optimiser reads its members' past. Any other weighting reads only the closes that it selects at.
        may_select = state.level is None and (self._optimised or date >= (self.definition.base_date or date))
        if may_select or state.selected_on == date:
            slots.update(state.universe.members)
        return {stocks.symbols[slot] for slot in slots}

    def start(self) -> EquityState:
        estimated = self._optimised and not self.definition.risk_model
        days = self.definition.risk_window if estimated else 0
        return EquityState(history=History(np.zeros((days, 0), np.float32)))

    def step(self, state: EquityState, day: Day, workings: Workings | None) -> Close | None:
        stocks = state.stocks

        # Step 1. The day's actions adjust the prior closes, and then the closes come.
        actions, listed = self.mark(state, day)
        record, reviewer = actions.record, Reviewer(self.definition, state, day, workings)
        if state.level is None:
            self._remove_leavers(state, actions, workings)
            return self._launch(state, reviewer, day, workings) if self.may_start(day) else None
        opening = len(record.events)
        if workings:
            explain_actions("Before the open", record.events, day, workings)
            explain_value(stocks, day, workings)

        # Step 2. The level. With dividends, this is TR(t-1) × (PR(t) + dividend points) / PR(t-1).
        value, cash, divisor = stocks.value(), actions.dividends.cash(), stocks.divisor
        state.level = level = (value + cash) / divisor
        stale = _carried(stocks, day)

        # Step 3. After the close, dividends are reinvested, and merged and deleted stocks leave.
        actions.dividends.reinvest(value, record)
        self._remove_leavers(state, actions, workings)
        if workings:
            explain_actions("After the close", record.events[opening:], day, workings)

        # Step 4. The review.
        reviewer.events += record.events
        reviewer.review(listed=listed)
        if not stocks.divisor or not value:
            raise CalculationError(
                "It has no constituent of any value left. Correct the day's actions, or retire the index."
            )
        if workings:
            explain_level(level, value, cash, divisor, workings)
        return reviewer.close(level, stale)

    def mark(self, state: EquityState, day: Day) -> Marked:
        """Bring the holdings to the day's closes, before anything that happens after them."""
        rules, stocks, universe = self.definition, state.stocks, state.universe
        actions = Actions(rules, stocks, day)
        if state.inherited:
            state.inherited = False
            actions.record.corrected.append("a changed definition keeps the holdings until its next review")
        # A report's share count is on the basis of its own date, so only a later split adjusts it.
        accounts = day.records(Fundamental) if self._sized else []
        if earlier := [each for each in accounts if each.date < day.date]:
            universe.take_accounts(earlier, stocks, day, keep=self._optimised)

        # The market caps of a list that is dated on a closed day go with the closes before it.
        lines, given = new_list(rules.universe, day), self._given_shares(state, day)
        early = self._sized and any(line.date < day.date and line.market_cap for line in lines)
        if lines or given:
            joining = [*(line.symbol for line in lines), *given]
            if catch_up(rules, stocks, joining, day, everyone=early) and not early:
                actions.record.corrected.append("a new member can be selected at its last close")
        before = stocks.price.copy() if early else None

        actions.open()
        for old, slot in actions.displaced.items():
            if old in universe.members:
                universe.members[slot] = universe.members.pop(old)
        if todays := [each for each in accounts if each.date == day.date]:
            universe.take_accounts(todays, stocks, day, keep=self._optimised)
        listed = universe.take_list(rules.universe, stocks, day)
        if listed and isinstance(rules.withholding, dict):
            stocks.countries |= {
                slot: each.country for slot, each in universe.members.items() if each.country
            }
        if given:
            stocks.find(given, day)
        if rules.risk_model:
            state.supplied.take(rules.risk_model, stocks, day)
        if self._optimised and not day.prices.keys() <= stocks.slots.keys():
            stocks.follow(day.prices)

        prior = stocks.price.copy() if self._optimised else None
        actions.settle(stocks.mark(self._closes.of(stocks.symbols, day), day))
        if listed and self._sized:
            universe.imply_shares(stocks, stocks.price if before is None else _closes_before(before, actions))
        if prior is not None:
            state.history.add(stocks, prior, actions.paid, day)
        return Marked(actions, listed)

    def opening(self, state: EquityState, next_day: Day) -> Actions | None:
        """The next day's opening actions, applied to a portfolio of their own. None if they cannot be right."""
        # Dividends alone change nothing in it.
        changes = any(action.action != "dividend" for action in actions_of(next_day))
        actions = Actions(self.definition, state.stocks.copy() if changes else state.stocks, next_day)
        try:
            actions.open()
        except CalculationError:
            # Tomorrow's bad action must not cost today's level. It halts the index if it is still there then.
            return None
        return actions

    def holdings(self, state: EquityState, next_day: Day) -> Holdings:
        actions = self.opening(state, next_day) if actions_of(next_day) else None
        stocks, cash = (actions.stocks, actions.dividends.cash()) if actions else (state.stocks, 0.0)
        symbols, shares, prices = stocks.symbols, stocks.shares, stocks.price.copy()
        for slot, amount in actions.dividends.due.items() if actions else ():
            prices[slot] = max(prices[slot] - amount, 0.0)
        if np.count_nonzero(shares) < len(shares):
            held = shares != 0
            symbols, shares, prices = list(compress(symbols, held.tobytes())), shares[held], prices[held]
        # Most days' are those of the day before. As the same lists, they are also encoded only once.
        if symbols != self._held:
            self._held = symbols.copy()
        if (basis := (stocks.divisor, shares.tobytes())) != self._basis:
            self._basis, self._units = basis, (shares / stocks.divisor).tolist()
        return Holdings(cash / stocks.divisor, self._held, self._units, prices.tolist())

    def inherit(
        self, outgoing: AnyFamily, held: Any, day: Day, warmed_up: Callable[[], EquityState]
    ) -> EquityState | None:
        if not isinstance(held, EquityState):
            return None
        state = warmed_up()
        handover.carry_on(self.definition, state, held, day)
        return state

    def rebase(self, state: EquityState, level: float) -> None:
        state.level, state.stocks.divisor = level, state.stocks.value() / level

    def taking_over(self, state: EquityState, date: dt.date) -> list[Event]:
        return [constituents(self.definition.id, state.stocks, date)]

    def missing(self, state: EquityState) -> list[str]:
        model = self.definition.risk_model
        absent = [] if state.universe.listed_on or self.definition.start else [self.definition.universe]
        return [*absent, model] if model and not state.supplied.factors else absent

    def lacks(self, state: EquityState) -> str:
        rules = self.definition
        if state.universe.listed_on is None and not rules.start:
            return f"a list of the universe {rules.universe}"
        if state.shortfall:
            return f"enough members of {rules.universe} with data: {state.shortfall}"
        return f"its base date, {rules.base_date}"

    def _given_shares(self, state: EquityState, day: Day) -> list[str]:
        """The stocks whose shares at this close are not for a selection to choose."""
        start = self.definition.start
        if start and state.level is None and self.may_start(day):
            return [*start.shares, *(start.pending or ())]
        bound = binding.announced(day)
        return list(bound.shares) if bound else []

    def _remove_leavers(self, state: EquityState, actions: Actions, workings: Workings | None) -> None:
        for slot in remove_leavers(actions):
            state.universe.members.pop(slot, None)
        if workings:
            for rule in actions.record.corrected:
                workings.corrected(rule)

    def _launch(
        self, state: EquityState, reviewer: Reviewer, day: Day, workings: Workings | None
    ) -> Close | None:
        rules = self.definition
        if rules.start:
            reviewer.doubts += handover.take_over(rules, rules.start, state, day)
            reviewer.events.append(constituents(rules.id, state.stocks, day.date))
        elif not reviewer.launch():
            return None
        assert state.level is not None
        if workings:
            explain_value(state.stocks, day, workings)
            workings.section("Level")
            workings.step(
                "Level", state.level, "taken over, from `start`" if rules.start else "the base value"
            )
        return reviewer.close(state.level, _carried(state.stocks, day))


def _closes_before(before: Vector, actions: Actions) -> Vector:
    """The closes from `before` the day's actions, for a share as it is now. Today's serves where there was none."""
    closes, drift = actions.stocks.price.copy(), actions.stocks.drift(actions.day)
    for slot in np.flatnonzero(before).tolist():
        closes[slot] = before[slot] * drift[slot] / actions.splits.get(slot, 1.0)
    if (closes != actions.stocks.price).any():
        actions.record.corrected.append("a list dated on a closed day goes with the closes before it")
    return closes


def _carried(stocks: Portfolio, day: Day) -> list[str]:
    (slots,) = (stocks.dated != float(day.date.toordinal())).nonzero()
    if not len(slots):
        return []
    return sorted(stocks.symbols[slot] for slot in slots[stocks.shares[slots] > 0].tolist())

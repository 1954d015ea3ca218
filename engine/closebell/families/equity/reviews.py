"""What follows a close: selecting stocks, announcing their shares, and applying them."""

import datetime as dt
from math import fsum

import numpy as np

from closebell.errors import CalculationError
from closebell.families.base import Close
from closebell.families.day import Day
from closebell.families.equity import binding
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.doubts import selection_doubts
from closebell.families.equity.portfolio import Portfolio
from closebell.families.equity.schedule import Review
from closebell.families.equity.screen import Screen
from closebell.families.equity.selection import select
from closebell.families.equity.state import EquityState
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Constituents, Doubt, Event, Rebalance
from closebell.messages.events.equity import ProForma, Selection


class Reviewer:
    """One index at one close. Call `launch` or `review`, and then `close`."""

    def __init__(
        self, rules: EquityDefinition, state: EquityState, day: Day, workings: Workings | None
    ) -> None:
        self._rules, self._state, self._day, self._workings = rules, state, day, workings
        self._bound = binding.announced(day)
        self._announced: bytes | None = None
        self.events: list[Event] = []
        self.doubts: list[Doubt] = []

    def close(self, level: float, stale: list[str]) -> Close:
        return Close(level, stale, self.events, self.doubts, self._announced)

    def launch(self) -> bool:
        """Select and apply at the one close, if enough members have data."""
        rules, state, day = self._rules, self._state, self._day
        # Left to choose its own day, it does not start on the first few stocks that have data.
        needed = 1 if rules.base_date else max((len(state.universe.members) + 1) // 2, 1)
        screen = Screen(state.stocks, list(state.universe.members), needed)
        if not self._select(screen, day.date):
            state.shortfall = screen.summary()
            return False
        state.level = rules.base_value
        self.doubts += selection_doubts(rules, state, screen, day)
        self._fix(day.date)
        self._rebalance()
        state.review = next_review(rules, day)
        return True

    def review(self, *, listed: bool) -> None:
        """`listed` says whether the universe has a new list."""
        rules, state, day = self._rules, self._state, self._day
        on_change = rules.schedule == "on-change"
        asked = (on_change and listed) or any(day.previous < date <= day.date for date in rules.rebalance_on)
        state.rebalance_due |= asked
        # A review that is under way comes first.
        if state.review and (state.review.selected_on or day.date >= state.review.reference(day.calendar)):
            self._cycle(state.review)
        elif self._bound and self._bound.effective != day.date:
            if asked:
                message = (
                    f"A rebalance at the close of {day.date} was asked for after that close was published. The"
                    f" shares stand, and it is made at the next new close. {binding.remedy(rules.id, day.date)}"
                )
                self._alert("shares_kept", message)
        elif self._bound or state.rebalance_due:
            state.rebalance_due = False
            self._reselect(day.date)
            self._fix(day.date)
            self._rebalance()
        elif on_change and rules.is_launched(day.date):
            self._announced = binding.NO_CHANGE

    def _cycle(self, review: Review) -> None:
        """Select on the reference date, announce pro forma, and apply on the effective date."""
        rules, state, day = self._rules, self._state, self._day
        effective = max(review.effective(day.calendar), day.date)
        if review.selected_on is None:
            review.selected_on = day.date
            self._reselect(effective)
        if not review.announced and day.date >= review.pro_forma(day.calendar):
            review.announced = True
            self._fix(effective)
            symbols, shares, _, weights = state.stocks.positions(state.stocks.pending)
            if symbols:
                self.events.append(
                    ProForma(
                        index=rules.id,
                        date=day.date,
                        reference=review.selected_on,
                        effective=effective,
                        symbols=symbols,
                        shares=shares,
                        weights=weights,
                    )
                )
        elif day.date == effective and not rules.is_launched(review.pro_forma(day.calendar)):
            # It went live after the pro forma, so these shares are the first that bind.
            self._fix(effective)
        if day.date == effective:
            self._rebalance()
            state.review = review.following(rules.review_months) if rules.schedule == "quarterly" else None

    def _reselect(self, effective: dt.date) -> None:
        rules, state = self._rules, self._state
        if state.universe.listed_on is None:
            raise CalculationError(
                f"It has a review, but {rules.universe} has no list. Send one dated {self._day.date} or earlier,"
                " or correct `universe`."
            )
        screen = Screen(state.stocks, list(state.universe.members), 1)
        if not self._select(screen, effective):
            message = f"No stock could be selected ({screen.summary()}). The index keeps its holdings."
            self._alert("nothing_eligible", message)
        self.doubts += selection_doubts(rules, state, screen, self._day)

    def _select(self, screen: Screen, effective: dt.date) -> bool:
        rules, state, workings = self._rules, self._state, self._workings
        if workings:
            workings.section(f"Selection for {effective}")
        state.selected_on, state.stocks.pending_by_price = self._day.date, rules.weighting == "price"
        if (chosen := select(rules, state, screen, self._day, workings)) is None:
            return False
        state.stocks.pending = chosen.shares
        selected = int(np.count_nonzero(chosen.shares))
        if workings:
            for reason, symbols in screen.left_out.items():
                workings.step("Left out", symbols, reason)
            how = f"{rules.weighting} weighting, from the list of {state.universe.listed_on}"
            workings.step("Stocks selected", selected, how)
        self.events.append(
            Selection(
                index=rules.id,
                date=self._day.date,
                effective=effective,
                members=len(state.universe.members),
                selected=selected,
                left_out=screen.left_out,
                optimisation=chosen.optimisation,
            )
        )
        if chosen.caps_raised > 1:
            message = (
                f"{selected} stocks cannot fill the index within its caps, so every cap is multiplied by"
                f" {chosen.caps_raised:.6g}. Widen the universe or the caps."
            )
            self._alert("caps_relaxed", message)
        return True

    def _fix(self, effective: dt.date) -> None:
        """The pending shares go out, and from now on they bind."""
        rules, stocks, day = self._rules, self._state.stocks, self._day
        if self._bound and self._bound.effective:
            if self._workings:
                self._workings.step("Binding shares", self._bound.shares, "as first announced at this close")
            if message := binding.bind(rules.id, stocks, self._bound, day):
                self._alert("shares_kept", message)
        if rules.is_launched(day.date):
            self._announced = binding.announce(stocks, effective)

    def _rebalance(self) -> None:
        """The pending shares become the holdings, and the divisor keeps the level where it is."""
        stocks, level, day, workings = self._state.stocks, self._state.level, self._day, self._workings
        assert level is not None
        selected, stocks.pending = stocks.pending, np.zeros_like(stocks.pending)
        shares = np.where(stocks.price > 0, selected, 0.0)
        if not shares.any():
            return
        before, divisor, value = (
            stocks.weights(stocks.shares),
            stocks.divisor,
            fsum((shares * stocks.price).tolist()),
        )
        stocks.divisor, stocks.by_price = value / level, stocks.pending_by_price
        kept = stocks.unvalued() * (stocks.divisor / divisor if divisor else 0.0)
        for stake in stocks.stakes:
            kept[stake.child] += stake.ratio * shares[stake.parent]
        unpriced = np.flatnonzero(kept).tolist()
        stocks.shares = shares = shares + kept
        stocks.passing = [
            slot
            for slot in unpriced
            if stocks.by_price or not (selected[slot] or slot in self._state.universe.members)
        ]
        signals = {"divisor": stocks.divisor}
        if divisor:
            traded = np.abs(stocks.weights(shares) - before)
            signals |= {"divisor_before": divisor, "turnover": fsum(traded.tolist()) / 2}
        if workings:
            workings.section("Rebalance")
            workings.step("New divisor", stocks.divisor, f"new market value {value} / {level}")
            for slot in unpriced:
                workings.step(
                    f"{stocks.symbols[slot]} shares", shares.item(slot), "kept until it has a close"
                )
            if unpriced or (selected != shares).any():
                workings.corrected("a spun-off stock is not removed until it has a price")
        held = constituents(self._rules.id, stocks, day.date)
        weights = dict(zip(held.symbols, held.weights, strict=True))
        self.events += [
            Rebalance(
                index=self._rules.id, date=day.date, effective=day.next, weights=weights, signals=signals
            ),
            held,
        ]

    def _alert(self, code: str, message: str) -> None:
        self.events.append(Alert(index=self._rules.id, date=self._day.date, code=code, message=message))


def next_review(rules: EquityDefinition, day: Day) -> Review | None:
    return (
        Review.after(day.date, day.calendar, rules.review_months) if rules.schedule == "quarterly" else None
    )


def constituents(index: str, stocks: Portfolio, date: dt.date) -> Constituents:
    symbols, shares, _, weights = stocks.positions(stocks.shares)
    return Constituents(index=index, date=date, symbols=symbols, shares=shares, weights=weights)

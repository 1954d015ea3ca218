"""Notes what each corporate action did, and keeps the level where it was."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager

from closebell.families.equity.portfolio import Portfolio
from closebell.messages.events.equity import CorporateAction
from closebell.messages.records import Action


class Recorder:
    """One day's events of one portfolio."""

    def __init__(self, index: str, stocks: Portfolio, date: dt.date) -> None:
        self._index, self._stocks, self._date = index, stocks, date
        self.events: list[CorporateAction] = []
        # The rules that came into play, of those that an earlier release had wrong.
        self.corrected: list[str] = []

    @contextmanager
    def change(self, slot: int, action: Action, *, revalues: bool) -> Iterator[CorporateAction | None]:
        """Note a stock before and after the block. If that `revalues` the index, the divisor follows."""
        stocks, event = self._stocks, self.event(slot, action)
        before = stocks.value() if revalues and stocks.shares[slot] else 0.0
        yield event
        if before:
            stocks.divisor *= (scale := stocks.value() / before)
            # One that is deleted at zero today has been valued.
            unvalued = stocks.unvalued() * (stocks.dated != self._date.toordinal())
            if scale != 1 and unvalued.any():
                stocks.shares += unvalued * (scale - 1)
                self.corrected.append("a spun-off stock with no price keeps its index points")
        if event:
            event.price_after, event.shares_after = stocks.price.item(slot), stocks.shares.item(slot)
            event.divisor_after, event.pending_after = stocks.divisor, stocks.pending.item(slot)

    def event(self, slot: int, action: Action) -> CorporateAction | None:
        """The event of an action that has changed nothing yet, if the index holds the stock or is about to."""
        stocks = self._stocks
        if not stocks.matters(slot):
            return None
        price, shares = stocks.price.item(slot), stocks.shares.item(slot)
        event = CorporateAction(
            index=self._index,
            date=self._date,
            symbol=stocks.symbols[slot],
            action=action.action,
            ratio=action.ratio,
            amount=action.amount,
            other=action.other,
            price_before=price,
            price_after=price,
            shares_before=shares,
            shares_after=shares,
            divisor_before=stocks.divisor,
            divisor_after=stocks.divisor,
            pending_after=stocks.pending.item(slot),
        )
        self.events.append(event)
        return event

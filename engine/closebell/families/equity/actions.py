"""Corporate actions. None moves the level: a change of market value goes into the divisor."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from math import fsum
from typing import NamedTuple

from numpy import bool_
from numpy.typing import NDArray

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.portfolio import Portfolio
from closebell.messages.events.equity import CorporateAction
from closebell.messages.records import Action
from closebell.messages.records.market import in_order


class Dividend(NamedTuple):
    slot: int
    action: Action
    # What the index's shares earn.
    cash: float


def actions_of(day: Day) -> list[Action]:
    """All the day's actions, in the order in which they apply."""
    return day.shared("equity actions", lambda: in_order(day.records(Action)))


class Actions:
    """One day's actions on one portfolio. Call `open`, then `settle` and `close` once it has been marked."""

    def __init__(self, rules: EquityDefinition, portfolio: Portfolio, day: Day) -> None:
        self._rules, self._stocks, self._day = rules, portfolio, day
        self._by_price = rules.weighting == "price"
        self._renamed: dict[str, int] = {}
        self._spinoffs: list[tuple[int, int, float]] = []
        self._leaving: list[tuple[int, Action]] = []
        self.dividends: list[Dividend] = []
        # What a share of each stock paid out, in cash or in a child's shares.
        self.paid: dict[int, float] = {}
        # The slots that a new ticker displaced, each with the slot that has the ticker now.
        self.displaced: dict[int, int] = {}
        self.events: list[CorporateAction] = []

    def open(self) -> None:
        """Renames, splits, special dividends, rights, spin-offs and dividends, against the prior close."""
        stocks, actions = self._stocks, actions_of(self._day)
        for _, renames in groupby((a for a in actions if a.action == "rename"), key=lambda a: a.date):
            self._rename([action for action in renames if action.symbol in stocks.slots])
        done = set()
        for action in actions:
            # On the day of a rename, an action may come under either ticker, or both.
            slot = stocks.slots.get(action.symbol, self._renamed.get(action.symbol))
            if slot is None or (slot, action.date, action.identity[1:]) in done:
                continue
            done.add((slot, action.date, action.identity[1:]))
            ratio, amount = action.ratio or 0.0, action.amount or 0.0
            match action.action:
                case "dividend":
                    self.dividends.append(Dividend(slot, action, stocks.shares.item(slot) * amount))
                    self.paid[slot] = self.paid.get(slot, 0.0) + amount
                case "split":
                    with self._recorded(slot, action, revalues=self._by_price):
                        self._reprice(slot, stocks.price[slot] / ratio, ratio)
                        stocks.reported[slot] *= ratio
                        stocks.implied[slot] *= ratio
                case "special_dividend":
                    with self._recorded(slot, action, revalues=True):
                        self._deduct(slot, action, amount)
                case "rights":
                    with self._recorded(slot, action, revalues=self._by_price):
                        if amount < (prior := stocks.price[slot]):
                            ex_rights = (prior + ratio * amount) / (1 + ratio)
                            self._reprice(slot, ex_rights, prior / ex_rights)
                case "spinoff":
                    self._spin_off(slot, action, ratio)
                case "merger" | "delete":
                    self._leaving.append((slot, action))

    def settle(self, traded: NDArray[bool_]) -> None:
        """Finish the day's closes: a deletion's own price, and a parent that is carried past its spin-off."""
        stocks = self._stocks
        for parent, child, ratio in self._spinoffs:
            worth = ratio * stocks.price.item(child)
            if traded[parent]:
                self.paid[parent] = self.paid.get(parent, 0.0) + worth
            elif worth < stocks.price[parent]:
                stocks.price[parent] -= worth
        for slot, action in self._leaving:
            if action.action == "delete" and action.amount is not None:
                stocks.price[slot], stocks.dated[slot] = action.amount, self._day.date.toordinal()

    def cash(self) -> float:
        """The dividends that count toward the level."""
        return fsum([each.cash for each in self.dividends]) if self._rules.returns == "total" else 0.0

    def reinvest(self, value: float) -> None:
        """A total-return index puts its dividends back into all its stocks, which are worth `value`."""
        stocks, cash = self._stocks, self.cash()
        divisor, waiting = stocks.divisor, [each.cash for each in self.dividends]
        for number, (slot, action, earned) in enumerate(self.dividends, 1):
            if event := self._event(slot, action):
                if cash:
                    stocks.divisor = divisor * ((value + fsum(waiting[number:])) / (value + cash))
                event.divisor_after, event.points = stocks.divisor, earned / divisor

    def close(self) -> list[int]:
        """Mergers and deletions, after the close. Gives the slots of the stocks that have gone."""
        stocks = self._stocks
        for slot in [slot for slot in stocks.passing if stocks.price[slot]]:
            stocks.passing.remove(slot)
            with self._recorded(slot, Action(self._day.date, stocks.symbols[slot], "delete"), revalues=True):
                stocks.shares[slot] = 0.0
        for slot, action in self._leaving:
            with self._recorded(slot, action, revalues=True) as event:
                other = action.other or ""
                acquirer = stocks.slots.get(other, self._renamed.get(other))
                if action.action == "merger" and acquirer is not None and not self._by_price:
                    ratio = action.ratio or 0.0
                    if event and stocks.shares[acquirer]:
                        event.other_shares = ratio * event.shares_before
                    for shares in (stocks.shares, stocks.pending):
                        if shares[acquirer]:
                            shares[acquirer] += ratio * shares[slot]
                stocks.shares[slot] = stocks.pending[slot] = 0.0
        gone = [slot for slot, _ in self._leaving]
        for slot in gone:
            stocks.price[slot] = 0.0
        stocks.passing = [slot for slot in stocks.passing if slot not in gone]
        return gone

    def _rename(self, renames: list[Action]) -> None:
        # All at once, since one company may take the ticker that another gives up.
        stocks = self._stocks
        moving = [(stocks.slots.pop(action.symbol), action) for action in renames]
        for slot, action in moving:
            new = action.other or action.symbol
            if (taken := stocks.slots.get(new)) is not None:
                if stocks.shares[taken]:
                    raise CalculationError(
                        f"{action.symbol} is renamed {new}, which is another constituent's ticker."
                        " Correct the rename, or send a merger."
                    )
                if stocks.pending[taken]:
                    stocks.pending[slot] = stocks.pending[slot] or stocks.pending[taken]
                stocks.symbols[taken], stocks.pending[taken], stocks.price[taken] = "", 0.0, 0.0
                self.displaced[taken] = slot
            self._event(slot, action)
            stocks.symbols[slot], stocks.slots[new] = new, slot
            self._renamed[action.symbol] = stocks.former[action.symbol] = slot

    def _spin_off(self, parent: int, action: Action, ratio: float) -> None:
        stocks, name = self._stocks, action.other or ""
        stocks.follow([name])
        child = stocks.slots[name]
        if child == parent:
            if stocks.shares[parent] or stocks.pending[parent]:
                raise CalculationError(
                    f"{name} spins off itself. Name the child in `other`, or send a split."
                )
            return
        known = stocks.shares[child] or stocks.pending[child]
        trades = bool(
            stocks.price[child] and (known or stocks.dated[child] == self._day.previous.toordinal())
        )
        with self._recorded(parent, action, revalues=self._by_price and trades) as event:
            if trades:
                # Its value is known already, and comes out of the parent's prior close.
                self._deduct(parent, action, ratio * stocks.price.item(child))
            else:
                stocks.price[child] = 0.0
                self._spinoffs.append((parent, child, ratio))
            if self._by_price and trades:
                return
            gained = ratio * stocks.shares.item(parent)
            stocks.shares[child] += gained
            if not self._by_price:
                stocks.pending[child] += ratio * stocks.pending[parent]
            elif gained and child not in stocks.passing:
                stocks.passing.append(child)
            if event:
                event.other_shares = gained

    def _reprice(self, slot: int, price: float, factor: float) -> None:
        """A new prior close, and shares that hold the weight. A price-weighted index keeps its one share."""
        stocks = self._stocks
        stocks.price[slot] = price
        if not self._by_price or slot in stocks.passing:
            stocks.shares[slot] *= factor
            stocks.pending[slot] *= factor

    def _deduct(self, slot: int, action: Action, amount: float) -> None:
        stocks = self._stocks
        prior = stocks.price.item(slot)
        if 0 < prior <= amount and (stocks.shares[slot] or stocks.pending[slot]):
            raise CalculationError(
                f"The {action.action} of {action.symbol} is worth {amount} a share, which is not below its"
                f" last close, {prior}. Correct the action or the close."
            )
        stocks.price[slot] = max(prior - amount, 0.0)

    @contextmanager
    def _recorded(self, slot: int, action: Action, *, revalues: bool) -> Iterator[CorporateAction | None]:
        """Note a stock before and after the block. If that `revalues` the index, the divisor follows."""
        stocks, event = self._stocks, self._event(slot, action)
        before = stocks.value() if revalues and stocks.shares[slot] else 0.0
        yield event
        if before:
            stocks.divisor *= stocks.value() / before
        if event:
            event.price_after, event.shares_after = stocks.price.item(slot), stocks.shares.item(slot)
            event.divisor_after, event.pending_after = stocks.divisor, stocks.pending.item(slot)

    def _event(self, slot: int, action: Action) -> CorporateAction | None:
        """The event of an action that has changed nothing yet, if the index holds the stock or is about to."""
        stocks = self._stocks
        price, shares, pending = stocks.price.item(slot), stocks.shares.item(slot), stocks.pending.item(slot)
        if not (shares or pending):
            return None
        event = CorporateAction(
            index=self._rules.id,
            date=self._day.date,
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
            pending_after=pending,
        )
        self.events.append(event)
        return event

"""The corporate actions that come before the open. None moves the level: see `Recorder`.

The test of each rule is a holder's wealth. If prices move just as the actions imply, total return is flat, with
or without a close, and whatever the tickers are called.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

from numpy import bool_
from numpy.typing import NDArray

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.dividends import Dividends
from closebell.families.equity.portfolio import Portfolio, Stake
from closebell.families.equity.recorder import Recorder
from closebell.messages.records import Action
from closebell.messages.records.market import in_order


def actions_of(day: Day) -> list[Action]:
    """All the day's actions, by date and then by kind."""
    records = day.records(Action)
    return records and day.shared("equity actions", lambda: in_order(records))


def _groups(day: Day) -> list[tuple[str, list[Action]]]:
    """The same, as a list for each date and kind."""

    def make() -> list[tuple[str, list[Action]]]:
        return [
            (kind, list(alike)) for (_, kind), alike in groupby(actions_of(day), lambda a: (a.date, a.action))
        ]

    return day.shared("equity action groups", make) if day.records(Action) else []


def givers_first(actions: Sequence[Action], company: Callable[[str], object]) -> list[Action]:
    """Spin-offs or mergers, each after those that hand out its stock's shares. Any circle is cut."""
    givers: dict[object, list[int]] = {}
    for number, action in enumerate(actions):
        givers.setdefault(company(action.other or ""), []).append(number)
    ordered, seen, stack = [], set(), [(number, False) for number in reversed(range(len(actions)))]
    while stack:
        number, ready = stack.pop()
        if ready:
            ordered.append(actions[number])
        elif number not in seen:
            seen.add(number)
            earlier = givers.get(company(actions[number].symbol), [])
            stack += [(number, True), *((each, False) for each in reversed(earlier))]
    return ordered


class Actions:
    """One day's actions on one portfolio. Call `open`, and then `settle` once it has been marked."""

    def __init__(self, rules: EquityDefinition, portfolio: Portfolio, day: Day) -> None:
        self.stocks, self.day = portfolio, day
        self.record = Recorder(rules.id, portfolio, day.date)
        self.dividends = Dividends(rules, portfolio)
        # Mergers and deletions, which wait for the close.
        self.leaving: list[tuple[int, Action]] = []
        # What a share of each stock paid out, in cash or in a child's shares.
        self.paid: dict[int, float] = {}
        # Each stock's new shares for one old, by splits alone.
        self.splits: dict[int, float] = {}
        # The slots that a new ticker displaced, each with the slot that has the ticker now.
        self.displaced: dict[int, int] = {}
        self._renamed: dict[str, int] = {}
        # By slot and date, the shares that one became through that date's rights.
        self._subscribed: dict[tuple[int, dt.date], float] = {}

    def slot_of(self, symbol: str) -> int | None:
        """On the day of a rename, an action may come under either ticker, or both."""
        return self.stocks.slots.get(symbol, self._renamed.get(symbol))

    def company(self, symbol: str) -> int | str:
        """The same for both of a stock's tickers."""
        slot = self.slot_of(symbol)
        return symbol if slot is None else slot

    def open(self) -> None:
        """Renames, splits, special dividends, rights, spin-offs and dividends, against the prior close."""
        slots, groups = self.stocks.slots, _groups(self.day)
        for kind, renames in groups:
            if kind == "rename":
                self._rename([action for action in renames if action.symbol in slots])
        for kind, given in groups:
            if kind == "spinoff":
                # A child that is followed only from today may have one of its own.
                alike = givers_first(given, self.company)
            else:
                alike = [each for each in given if each.symbol in slots or each.symbol in self._renamed]
            for slot, action in self._once(alike) if alike else ():
                if kind == "spinoff" and alike != given and self.stocks.matters(slot):
                    self.record.corrected.append("a parent's spin-off comes before its child's")
                self._apply(slot, action)
        for slot, amount in self.dividends.due.items():
            self._require_below_price(slot, "dividend", amount)

    def settle(self, traded: NDArray[bool_]) -> None:
        """Finish the day's closes. A deletion may set one, and a carried one loses what was paid out."""
        stocks, due, closed = self.stocks, self.dividends.due, traded.copy()
        for slot, action in self.leaving:
            if action.action == "delete" and action.amount is not None:
                stocks.price[slot], stocks.dated[slot] = action.amount, self.day.date.toordinal()
                closed[slot] = True
        self.paid |= due
        for slot, amount in due.items():
            if not closed[slot] and stocks.price[slot]:
                self._deduct(slot, "dividend", amount)
                self.record.corrected.append("a carried price goes ex-dividend")
        for parent, child, ratio, since in stocks.stakes:
            worth = ratio * (stocks.price.item(child) + due.get(child, 0.0))
            if closed[parent]:
                self.paid[parent] = self.paid.get(parent, 0.0) + worth
            elif worth:
                self._deduct(parent, "spinoff", worth)
                if since < self.day.date:
                    self.record.corrected.append(
                        "a carried parent loses its child's value at its first close"
                    )
        stocks.stakes = [each for each in stocks.stakes if not (closed[each.parent] or closed[each.child])]

    def _once(self, actions: Iterable[Action]) -> Iterable[tuple[int, Action]]:
        """Those of one date and kind that are on a stock that is followed, as each comes to be applied."""
        done: dict[int, list[tuple[str, ...]]] = {}
        for action in actions:
            slot, identity = self.slot_of(action.symbol), action.identity[1:]
            if slot is None or identity in done.setdefault(slot, []):
                continue
            if done[slot] and action.action == "spinoff":
                self.record.corrected.append("each of a day's spin-offs counts")
            done[slot].append(identity)
            yield slot, action

    def _apply(self, slot: int, action: Action) -> None:
        stocks, ratio, amount = self.stocks, action.ratio or 0.0, action.amount or 0.0
        # What adjusts the prior close is converted at that close's exchange rate.
        against_prior = amount / self.day.drift.get(stocks.symbols[slot], 1.0)
        match action.action:
            case "split":
                with self.record.change(slot, action, revalues=stocks.by_price):
                    self._reprice(slot, stocks.price[slot] / ratio, ratio, ratio)
                stocks.reported[slot] *= ratio
                stocks.implied[slot] *= ratio
                self.splits[slot] = self.splits.get(slot, 1.0) * ratio
            case "special_dividend":
                self.require_price(slot, action)
                with self.record.change(slot, action, revalues=True) as event:
                    self._deduct(slot, action.action, against_prior)
                if event and (tax := self.dividends.withhold(slot, amount)):
                    event.points = -tax / stocks.divisor
            case "rights":
                self.require_price(slot, action)
                with self.record.change(slot, action, revalues=stocks.by_price):
                    self._subscribe(slot, action, ratio, against_prior)
            case "spinoff":
                self._spin_off(slot, action, ratio)
            case "dividend":
                self.dividends.pay(slot, action, amount / self._subscribed.get((slot, action.date), 1.0))
            case "merger" | "delete":
                self.leaving.append((slot, action))

    def require_price(self, slot: int, action: Action) -> None:
        """A child that stands at zero has a value that nobody knows, and the divisor cannot allow for that."""
        if self.stocks.shares[slot] and not self.stocks.price[slot]:
            leaves = action.action in ("merger", "delete")
            remedy = "a `delete` with an `amount`" if leaves else "a cancellation of the action"
            raise CalculationError(
                f"{action.symbol} has had no close since it was spun off, so its {action.action} cannot be"
                f" applied. Send its close of {self.day.date if leaves else self.day.previous}, or {remedy}."
            )

    def _rename(self, renames: list[Action]) -> None:
        # All at once, since one company may take the ticker that another gives up.
        stocks = self.stocks
        last = {action.symbol: action for action in renames}
        moving = [(stocks.slots.pop(symbol), action) for symbol, action in last.items()]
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
                if taken in stocks.countries:
                    stocks.countries.setdefault(slot, stocks.countries[taken])
                stocks.symbols[taken], stocks.pending[taken], stocks.price[taken] = "", 0.0, 0.0
                self.displaced[taken] = slot
            self.record.event(slot, action)
            stocks.symbols[slot], stocks.slots[new] = new, slot
            self._renamed[action.symbol] = stocks.former[action.symbol] = slot

    def _subscribe(self, slot: int, action: Action, ratio: float, price: float) -> None:
        """Take up rights that are in the money. The new shares come without the day's dividend."""
        prior, key = self.stocks.price.item(slot), (slot, action.date)
        alongside = {
            each.id: each.amount or 0.0
            for each in actions_of(self.day)
            if (each.action, each.date) == ("dividend", action.date) and self.slot_of(each.symbol) == slot
        }
        dividend = self.dividends.due.get(slot, 0.0) + sum(alongside.values()) / self._subscribed.get(
            key, 1.0
        )
        if dividend and price < prior:
            self.record.corrected.append("shares from a day's rights earn no dividend")
        if price < prior - dividend:
            ex_rights = (prior + ratio * price) / (1 + ratio)
            self._reprice(slot, ex_rights, 1 + ratio, prior / ex_rights)
            self._subscribed[key] = self._subscribed.get(key, 1.0) * (1 + ratio)

    def _spin_off(self, parent: int, action: Action, ratio: float) -> None:
        stocks, name = self.stocks, action.other or ""
        # After a closed day, the child's ticker may have changed already.
        for later in actions_of(self.day) if action.date < self.day.date else ():
            if (later.action, later.symbol) == ("rename", name) and later.date > action.date:
                name = later.other or name
        stocks.follow([name])
        child = stocks.slots[name]
        if name != action.other:
            self._renamed[action.other or ""] = child
        if child == parent:
            if stocks.matters(parent):
                raise CalculationError(
                    f"{name} spins off itself. Name the child in `other`, or send a split."
                )
            return
        if not stocks.matters(child) and child not in stocks.young:
            stocks.young.append(child)
        if parent in stocks.countries:
            stocks.countries.setdefault(child, stocks.countries[parent])
        is_current = stocks.matters(child) or stocks.dated[child] == self.day.previous.toordinal()
        trades = bool(stocks.price[child] and is_current)
        # The prices that include the child. A parent that has none yet may be within its own parent's.
        within = [(each.parent, each.ratio * ratio) for each in stocks.stakes if each.child == parent]
        owners = [(parent, ratio)] if stocks.price[parent] else within
        if trades and stocks.by_price and not owners:
            self.require_price(parent, action)
        with self.record.change(parent, action, revalues=stocks.by_price and trades) as event:
            if trades:
                # Its value is known already, and comes out of the prior close.
                worth = stocks.price.item(child) - self.dividends.due.get(child, 0.0)
                for owner, shares in owners:
                    self._deduct(owner, action.action, shares * worth)
            else:
                stocks.price[child] = 0.0
                stocks.stakes += [Stake(owner, child, shares, self.day.date) for owner, shares in owners]
            if not stocks.pending_by_price:
                stocks.pending[child] += ratio * stocks.pending[parent]
            if stocks.by_price and trades:
                return
            gained = ratio * stocks.shares.item(parent)
            stocks.shares[child] += gained
            if gained and stocks.by_price and child not in stocks.passing:
                stocks.passing.append(child)
            if event:
                event.other_shares = gained

    def _reprice(self, slot: int, price: float, ratio: float, factor: float) -> None:
        """Each share becomes `ratio` shares at `price`, and `factor` times the index's shares hold the weight.

        Under price weighting a stock keeps its one share.
        """
        stocks, held = self.stocks, self.stocks.shares.item(slot)
        stocks.price[slot] = price
        if not stocks.pending_by_price:
            stocks.pending[slot] *= factor
        if stocks.by_price and slot not in stocks.passing:
            factor = 1.0
        stocks.shares[slot] *= factor
        # What the prior close still includes is spread over the new shares.
        if slot in self.dividends.due and held and factor != ratio:
            self.record.corrected.append("a dividend is spread over the shares that a later action brings")
        self.dividends.dilute(slot, ratio, factor)
        for number, stake in enumerate(stocks.stakes):
            if stake.parent == slot:
                stocks.shares[stake.child] += stake.ratio * held * (factor / ratio - 1)
                stocks.stakes[number] = stake._replace(ratio=stake.ratio / ratio)
            elif stake.child == slot:
                stocks.stakes[number] = stake._replace(ratio=stake.ratio * ratio)

    def _deduct(self, slot: int, kind: str, amount: float) -> None:
        self._require_below_price(slot, kind, amount)
        self.stocks.price[slot] = max(self.stocks.price.item(slot) - amount, 0.0)

    def _require_below_price(self, slot: int, kind: str, amount: float) -> None:
        prior = self.stocks.price.item(slot)
        if 0 < prior <= amount and self.stocks.matters(slot):
            raise CalculationError(
                f"The {kind} of {self.stocks.symbols[slot]} is worth {amount} a share, which is not below its"
                f" last close, {prior}. It may be in another unit, such as pence for pounds. Correct the action"
                " or the close."
            )

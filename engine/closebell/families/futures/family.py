"""The day of a futures index: settlements, the level, and then the roll."""

import datetime as dt
from collections.abc import Callable, Collection
from math import fsum
from typing import Any

from msgspec import Struct, field

from closebell.errors import CalculationError
from closebell.families.base import AnyFamily, Close, Family, Holdings, Needs
from closebell.families.day import Day
from closebell.families.futures.chain import Listed, Unlisted, relisted
from closebell.families.futures.collateral import Collateral, Fixings
from closebell.families.futures.definition import FuturesDefinition
from closebell.families.futures.rolls import ROLLS, Target
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Doubt, Event, Rebalance
from closebell.messages.records import Contract, Price, Rate, Record


class Position(Struct):
    """One contract's share of the contracts held, and its last settlement."""

    contract: Listed
    share: float
    price: float
    dated: dt.date


class FuturesState(Struct, kw_only=True):
    started: bool = False
    chain: list[Listed] = field(default_factory=list)
    held: list[Position] = field(default_factory=list)
    fixings: Fixings = field(default_factory=dict)
    level: float | None = None
    # Each contract that the rule has called for, with its expiry and the first day that it did.
    sought: dict[str, tuple[dt.date, dt.date]] = field(default_factory=dict)
    # The contracts that it called for at the last close, and the next trading day.
    target: list[str] = field(default_factory=list)
    effective: dt.date = dt.date.min
    rolled_on: dt.date = dt.date.min
    # Why there is no first level.
    lack: str = ""


class Futures(Family[FuturesDefinition, FuturesState]):
    definition_type = FuturesDefinition
    state_type = FuturesState

    def __init__(self, definition: FuturesDefinition) -> None:
        super().__init__(definition)
        self._collateral = Collateral(definition)

    def needs(self) -> Needs:
        records: dict[type[Record], Collection[str] | None] = {Price: None, Contract: [self.definition.root]}
        if self._collateral.symbols:
            records[Rate] = self._collateral.symbols
        return Needs(records)

    def start(self) -> FuturesState:
        return FuturesState()

    def step(self, state: FuturesState, day: Day, workings: Workings | None) -> Close | None:
        listed = day.records(Contract) if state.started else day.so_far(Contract)
        state.started = True
        if contracts := [each for each in listed if each.root == self.definition.root]:
            self._list(state, contracts)
        if state.level is None:
            self._collateral.fix(state.fixings, day)
            return self._launch(state, day, workings) if self.may_start(day) else None

        # Step 1. The contracts held since the last close earn their return, and the collateral its interest.
        before = _worth(state.held)
        stale = self._settle(state, day, workings)
        after, last = _worth(state.held), state.level
        if workings:
            workings.step("Contract return", after / before - 1, f"{after} / {before} - 1")
        interest = self._collateral.interest(state.fixings, day, workings)
        self._collateral.fix(state.fixings, day)
        state.level = last * (after / before + interest)

        # Step 2. After the close, the roll.
        doubts = [self._unsettled(each, day) for each in state.held if _expires_unsettled(each, day)]
        events = self._roll(state, day, workings)
        if any(each.contract.expiry < day.date for each in state.held):
            # The level stands still on an expired contract, for want of the next one's settlements.
            stale = sorted({*stale, *(symbol for symbol in state.target if symbol not in day.prices)})
        if workings:
            workings.section("Level")
            workings.step("Level", state.level, f"{last} × ({after} / {before} + {interest})")
        return Close(state.level, stale, events, doubts)

    def holdings(self, state: FuturesState, next_day: Day) -> Holdings:
        assert state.level is not None
        lots = state.level / _worth(state.held)
        try:
            interest = self._collateral.interest(state.fixings, next_day)
        except CalculationError:
            # Tomorrow's fault must not cost today's level. It halts the index if it is still there then.
            interest = 0.0
        return Holdings(
            state.level * interest,
            [each.contract.symbol for each in state.held],
            [lots * each.share for each in state.held],
            [each.price for each in state.held],
        )

    def rebase(self, state: FuturesState, level: float) -> None:
        state.level = level

    def inherit(
        self, outgoing: AnyFamily, held: Any, day: Day, warmed_up: Callable[[], FuturesState]
    ) -> FuturesState | None:
        """Keep what is held, unless the new rule calls for other contracts and they can be traded at this close."""
        if not isinstance(outgoing, Futures) or outgoing.definition.root != self.definition.root:
            return None
        state: FuturesState = held
        shares = self._target(state, day).shares
        if shares != _shares(state) and not _awaited(state, shares, day):
            return None
        if not set(self._collateral.symbols) <= set(outgoing._collateral.symbols):
            state.fixings = warmed_up().fixings
        return state

    def taking_over(self, state: FuturesState, date: dt.date) -> list[Event]:
        return [] if state.rolled_on == date else [self._rebalance(state, date)]

    def lacks(self, state: FuturesState) -> str:
        if not state.chain:
            return f"the contracts of {self.definition.root}" + (
                "" if state.started else ", and their settlements"
            )
        base_date = self.definition.base_date
        return state.lack or (f"its base date, {base_date}" if base_date else "a first settlement")

    def missing(self, state: FuturesState) -> list[str]:
        rates = [] if state.fixings else self._collateral.symbols[:1]
        return [*(state.target if state.chain else [self.definition.root]), *rates]

    def reads(self, state: FuturesState, kind: type[Record]) -> Collection[str] | None:
        return state.sought if kind is Price else super().reads(state, kind)

    def relies_on(self, state: FuturesState, kind: type[Record], date: dt.date) -> Collection[str] | None:
        if kind is Price:
            return {*state.target, *(each.contract.symbol for each in state.held)}
        return self._collateral.in_force(date) if kind is Rate else self.reads(state, kind)

    def moves_from(self, state: FuturesState | None, old: Record | None, new: Record | None) -> dt.date:
        """A contract lies unused until the rule reaches it, however early its record is dated."""
        dated = super().moves_from(state, old, new)
        expiries = [each.expiry for each in (old, new) if isinstance(each, Contract)]
        if not expiries:
            return dated
        if state is None:
            return max(dated, min(expiries))
        reached = (first for expiry, first in state.sought.values() if expiry >= min(expiries))
        return max(dated, min(reached, default=dt.date.max))

    def _list(self, state: FuturesState, contracts: list[Contract]) -> None:
        state.chain = relisted(state.chain, contracts)
        by_symbol = {each.symbol: each for each in state.chain}
        for position in state.held:
            position.contract = by_symbol[position.contract.symbol]

    def _launch(self, state: FuturesState, day: Day, workings: Workings | None) -> Close | None:
        if not day.prices:
            return None
        try:
            target = self._target(state, day)
        except Unlisted as error:
            state.lack, state.target = error.wanted, []
            return None
        if absent := [
            *_awaited(state, target.shares, day),
            *self._collateral.unfixed(state.fixings, day.date),
        ]:
            state.lack = f"a value of {', '.join(absent)}"
            return None
        state.level = self.definition.base_value
        events = self._roll(state, day, workings)
        if workings:
            workings.section("Level")
            workings.step("Level", state.level, "the base value")
        return Close(state.level, (), events)

    def _settle(self, state: FuturesState, day: Day, workings: Workings | None) -> list[str]:
        """Take the day's settlements, and give the contracts that lack one."""
        stale = []
        if workings:
            workings.section("Returns")
        for position in state.held:
            symbol, prior = position.contract.symbol, position.price
            if workings:
                note = "" if position.dated == day.previous else "carried"
                workings.input("previous settlement", Price, (symbol,), position.dated, prior, note)
            if symbol in day.prices and day.date <= position.contract.expiry:
                position.price, position.dated = day.prices[symbol], day.date
                if workings:
                    workings.input("settlement", Price, (symbol,), day.date, position.price)
            else:
                position.price *= day.drift.get(symbol, 1.0)
                stale += [symbol] if day.date <= position.contract.expiry else []
            if workings:
                how = f"{position.share} of the contracts held, from {prior} to {position.price}"
                workings.step(symbol, position.share * position.price, how)
        return stale

    def _target(self, state: FuturesState, day: Day) -> Target:
        target = ROLLS[self.definition.roll](self.definition, state.chain, day.date, day.calendar)
        state.target, state.effective = [each.symbol for each in target.shares], day.next
        for each in target.shares:
            state.sought.setdefault(each.symbol, (each.expiry, day.date))
        return target

    def _roll(self, state: FuturesState, day: Day, workings: Workings | None) -> list[Event]:
        """Move to what the rule calls for. A day that lacks a settlement leaves its part to the next."""
        shares, reason = self._target(state, day)
        if expired := [each for each in shares if each.expiry <= day.date]:
            raise CalculationError(
                f"Its rule would hold {expired[0].symbol} after it expires on {expired[0].expiry}."
                " Correct that expiry, or define it again with an earlier roll."
            )
        if workings:
            workings.section(f"Contracts for {day.next}")
            for each, share in shares.items():
                workings.input(
                    "expiry", Contract, (self.definition.root, each.symbol), each.known, each.expiry
                )
                workings.step(f"{each.symbol} share", share, reason)
        if shares == _shares(state):
            return []
        if absent := _awaited(state, shares, day):
            message = (
                f"{', '.join(absent)} has no settlement, so today's part of the roll is put off. Send it, or check"
                " that the contracts and the prices spell it alike."
            )
            if workings:
                workings.step("Roll deferred", absent, "no settlement today")
            return [Alert(index=self.definition.id, date=day.date, code="roll_deferred", message=message)]
        if workings:
            for symbol in (each.symbol for each in shares if each not in _shares(state)):
                workings.input("settlement", Price, (symbol,), day.date, day.prices[symbol])
        state.held = [
            Position(each, share, day.prices[each.symbol], day.date) for each, share in shares.items()
        ]
        state.rolled_on = day.date
        return [self._rebalance(state, day.date)]

    def _rebalance(self, state: FuturesState, date: dt.date) -> Rebalance:
        worth = _worth(state.held)
        return Rebalance(
            index=self.definition.id,
            date=date,
            effective=state.effective,
            weights={each.contract.symbol: each.share * each.price / worth for each in state.held},
            signals={f"{each.contract.symbol} contracts": each.share for each in state.held},
        )

    def _unsettled(self, position: Position, day: Day) -> Doubt:
        symbol, expiry = position.contract.symbol, position.contract.expiry
        return Doubt(
            index=self.definition.id,
            date=day.date,
            symbol=symbol,
            check="expired_unsettled",
            message=f"{symbol} is held as it expires on {expiry}, but has no settlement on its last day, so it"
            f" leaves at that of {position.dated}. Its settlements may have stopped early, or its expiry may"
            " be wrong. Send the final settlement, or correct the expiry.",
        )


def _worth(held: list[Position]) -> float:
    return fsum(each.share * each.price for each in held)


def _shares(state: FuturesState) -> dict[Listed, float]:
    return {each.contract: each.share for each in state.held}


def _awaited(state: FuturesState, shares: dict[Listed, float], day: Day) -> list[str]:
    """The contracts that moving to `shares` would trade, and that have no settlement. An expired one needs none."""
    live = (each.contract for each in state.held if each.contract.expiry >= day.next)
    return sorted({each.symbol for each in (*live, *shares) if each.symbol not in day.prices})


def _expires_unsettled(position: Position, day: Day) -> bool:
    return day.date <= position.contract.expiry < day.next and position.dated != day.date

"""The step of an index whose return is a weighted sum of its legs' returns, cash and a fee.

A family supplies the weights. The level and the basket both come from its `Allocation`, so they agree.
"""

import datetime as dt
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, count
from math import fsum
from typing import TypeVar

from msgspec import Struct, field

from closebell.errors import CalculationError
from closebell.families.base import Close, Family, Holdings, Needs
from closebell.families.daily.definition import DailyDefinition as DailyDefinition
from closebell.families.daily.legs import Leg
from closebell.families.daily.rates import link_on, links_of
from closebell.families.day import Day
from closebell.families.workings import Workings
from closebell.messages.events import Alert, Doubt, Event, Rebalance
from closebell.messages.records import Action, Price, Rate, Record

_APPLIED = ("rename", "split", "dividend", "special_dividend")


class Allocation(Struct, gc=False):
    """Shares of the level: one in each leg, one that earns the rate (or pays it), and the fee a year."""

    weights: tuple[float, ...]
    cash: float = 0.0
    fee: float = 0.0


class Moves(Struct, gc=False):
    """What the day brought. `growth` is 1 plus each leg's return, and is empty on the first day."""

    growth: list[float]
    # The return on cash since the last close.
    accrual: float
    # Today's rates by key, in percent.
    rates: dict[str, float]
    # The symbols that were carried.
    stale: list[str] = field(default_factory=list)
    # A further return of the day, which `rebalance` may set.
    extra: float = 0.0


class DailyState(Struct, kw_only=True):
    legs: list[Leg] = field(default_factory=list)
    fixings: dict[str, tuple[dt.date, float]] = field(default_factory=dict)
    # Trading days since every input first had a value, that day included.
    count: int = 0
    # The rate at the last close, in percent.
    funding: float = 0.0
    level: float | None = None
    # What earns the next day's return.
    allocation: Allocation | None = None


D = TypeVar("D", bound=DailyDefinition)
S = TypeVar("S", bound=DailyState)


class DailyFamily(Family[D, S]):
    def __init__(self, definition: D) -> None:
        super().__init__(definition)
        self._rates = {key: links_of(rate) for key, rate in definition.rates().items()}
        self._due_daily = definition.due_daily()
        self._rate_symbols = sorted({link.symbol for links in self._rates.values() for link in links})

    @abstractmethod
    def warm_up(self) -> int:
        """The day, counting from 1, of the earliest first level."""

    @abstractmethod
    def rebalance(self, state: S, day: Day, moves: Moves, workings: Workings | None) -> Rebalance | None:
        """Update the signals, and set `state.allocation` once it is known."""

    def describe_extra(self, level: float, day: Day) -> str:
        """The arithmetic of `Moves.extra`, given the last level."""
        return ""

    def needs(self) -> Needs:
        symbols = tuple(self.definition.legs().values())
        rates: dict[type[Record], Collection[str]] = {Rate: self._rate_symbols} if self._rates else {}
        return Needs({Price: symbols, Action: symbols, **rates}, symbols)

    def reads(self, state: S, kind: type[Record]) -> Collection[str] | None:
        if kind in (Price, Action):
            return [name for leg in state.legs for name in leg.names]
        return super().reads(state, kind)

    def relies_on(self, state: S, kind: type[Record], date: dt.date) -> Collection[str] | None:
        if kind is Rate:
            return [link_on(links, date).symbol for links in self._rates.values()]
        return [leg.symbol for leg in state.legs] if kind is Price else self.reads(state, kind)

    def new_legs(self) -> list[Leg]:
        left_out = self.definition.without_dividends()
        return [Leg(symbol, symbol not in left_out, [symbol]) for symbol in self.definition.legs().values()]

    def step(self, state: S, day: Day, workings: Workings | None) -> Close | None:
        if workings:
            self._explain_inputs(state, day, workings)
        events, doubts = self._unapplied_actions(state, day) if day.actions else ([], ())
        moves = self.advance(state, day, workings)
        if moves is None:
            return None
        held = state.allocation
        if rebalance := self.rebalance(state, day, moves, workings):
            events.append(rebalance)
        if state.level is not None and held:
            change = self.change(held, day, moves)
            if workings:
                self._explain_level(state.level, change, held, day, moves, workings)
            state.level *= 1 + change
        elif not self.may_start(day):
            events = []
        elif state.allocation:
            state.level = self.definition.base_value
            if workings:
                workings.section("Level")
                workings.step("Level", state.level, "the base value")
        if moves.rates:
            state.funding = moves.rates.get("rate", 0.0)
        return Close(state.level, moves.stale, events, doubts)

    def advance(self, state: S, day: Day, workings: Workings | None) -> Moves | None:
        """Take the day's prices, actions and rates. It gives None until each input has had a value."""
        if day.actions and state.count:
            for leg in state.legs:
                leg.check_dividend(day, workings)
        date, growth, stale = day.date, [], []
        for leg in state.legs:
            growth.append(leg.advance(day))
            if leg.dated != date:
                stale.append(leg.symbol)
        rates = self._fix_rates(state, day, workings) if self._rates else {}
        if not state.count:
            if len(rates) < len(self._rates) or not all(leg.close for leg in state.legs):
                return None
            growth = []
        state.count += 1
        if not rates:
            return Moves(growth, 0.0, rates, stale)
        for key in self._due_daily:
            if state.fixings[symbol := link_on(self._rates[key], date).symbol][0] != date:
                stale.append(symbol)
                if workings:
                    workings.corrected("a carried risk figure makes the level stale")
        return Moves(growth, self._accrual(state, day), rates, stale)

    def holdings(self, state: S, next_day: Day) -> Holdings:
        assert state.level is not None
        assert state.allocation is not None
        level, held = state.level, state.allocation
        weights, carry = held.weights, 0.0
        if held.cash or held.fee:
            carry = held.cash * self._accrual(state, next_day) - self._fee(held, next_day)
        constant = level * (1 - fsum(weights) + carry)
        symbols, units, prices, actions = [], [], [], next_day.actions
        assert len(weights) == len(state.legs)
        for place, leg in enumerate(state.legs):
            symbol, prior, cash = leg.symbol, leg.close, 0.0
            if symbol in actions:
                symbol, prior, cash, _ = leg.opening(next_day)
            symbols.append(symbol)
            units.append(count := level * weights[place] / prior)
            prices.append(prior - cash)
            constant += count * cash
        return Holdings(constant, symbols, units, prices)

    def rebase(self, state: S, level: float) -> None:
        state.level = level

    def missing(self, state: S) -> list[str]:
        unfixed = (
            links for links in self._rates.values() if not any(x.symbol in state.fixings for x in links)
        )
        return [*(leg.symbol for leg in state.legs if not leg.close), *(links[0].symbol for links in unfixed)]

    def lacks(self, state: S) -> str:
        if not state.count:
            return f"a first value of {', '.join(self.missing(state)) or 'each rate in force'}"
        if state.count < self.warm_up():
            return f"its warm-up: it has {state.count} of {self.warm_up()} trading days"
        return f"its base date, {self.definition.base_date}"

    def change(self, held: Allocation, day: Day, moves: Moves) -> float:
        """The day's return."""
        change, growth = 0.0, moves.growth
        for leg, weight in enumerate(held.weights):
            change += weight * (growth[leg] - 1.0)
        if held.cash or held.fee:
            change += held.cash * moves.accrual - self._fee(held, day)
        return change + moves.extra

    def _roles(self) -> Iterator[str]:
        """What an explanation calls each leg. Any beyond the definition's own were inherited."""
        return chain(self.definition.legs(), (f"outgoing input {number}" for number in count(1)))

    def _accrual(self, state: S, day: Day) -> float:
        return state.funding / 100 * day.days / self.definition.day_count

    def _fee(self, held: Allocation, day: Day) -> float:
        return held.fee * day.days / self.definition.day_count

    def _fix_rates(self, state: S, day: Day, workings: Workings | None) -> dict[str, float]:
        """The rates that have had a value. The latest fixing dated up to today applies, however old."""
        for symbol in self._rate_symbols:
            if fixing := day.rates.get(symbol):
                state.fixings[symbol] = fixing
        rates = {}
        for key, links in self._rates.items():
            link = link_on(links, day.date)
            if fixing := state.fixings.get(link.symbol):
                rates[key] = fixing[1] + link.spread
                if workings:
                    note = f"plus a spread of {link.spread}" if link.spread else ""
                    workings.input(key, Rate, (link.symbol,), *fixing, note)
            elif state.count:
                raise CalculationError(
                    f"`{key}` passes to {link.symbol} on {link.start}, but that has had no value."
                    " Send one, or give a later `from`."
                )
        return rates

    def _unapplied_actions(self, state: S, day: Day) -> tuple[list[Event], Sequence[Doubt]]:
        """Each raises an alert. One that takes value out of the price makes the return wrong, and is a doubt too."""
        index, date, code = self.definition.id, day.date, "action_not_applied"
        alerts: list[Event] = []
        doubts = []
        for leg in (leg for leg in state.legs if state.count and leg.symbol in day.actions):
            symbol, prior, _, actions = leg.opening(day)
            kinds = {action.action for action in actions}
            for action in (action for action in actions if action.action not in _APPLIED):
                message = (
                    f"{symbol} has a {action.action}, which this family does not adjust for."
                    " Send its value as a special dividend, or use adjusted closes."
                )
                alerts.append(Alert(index=index, date=date, code=code, message=message))
                is_loss = action.action == "spinoff" or (
                    action.action == "rights" and (action.amount or 0.0) < prior
                )
                if is_loss and "special_dividend" not in kinds:
                    message += (
                        " As it stands, the fall in the price counts as a loss. If that is meant, approve it."
                    )
                    doubts.append(Doubt(index=index, date=date, symbol=symbol, check=code, message=message))
        return alerts, doubts

    def _explain_inputs(self, state: S, day: Day, workings: Workings) -> None:
        workings.section("Returns")
        for role, leg in zip(self._roles(), state.legs, strict=False):
            leg.explain(role, day, workings)
        if "rate" in self._rates and state.count:
            link = link_on(self._rates["rate"], day.previous)
            note = f"plus a spread of {link.spread}" if link.spread else ""
            workings.input("rate, previous close", Rate, (link.symbol,), *state.fixings[link.symbol], note)
            formula = f"{state.funding}% × {day.days} / {self.definition.day_count}"
            workings.step("cash return", self._accrual(state, day), formula)

    def _explain_level(
        self, level: float, change: float, held: Allocation, day: Day, moves: Moves, workings: Workings
    ) -> None:
        workings.section("Level")
        for role, weight, growth in zip(self._roles(), held.weights, moves.growth, strict=False):
            workings.step(f"{role} contribution", weight * (growth - 1), f"weight {weight} × {growth - 1}")
        if held.cash:
            workings.step(
                "cash contribution", held.cash * moves.accrual, f"weight {held.cash} × {moves.accrual}"
            )
        if held.fee:
            workings.step(
                "fee", -self._fee(held, day), f"-{held.fee} × {day.days} / {self.definition.day_count}"
            )
        if moves.extra:
            workings.step("further return", moves.extra, self.describe_extra(level, day))
        workings.step("Index return", change, "the sum of the lines above")
        workings.step("Level", level * (1 + change), f"{level} × (1 + {change})")

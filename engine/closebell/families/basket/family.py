"""A basket's close: its formulas' inputs, its rebalances, and the drift of its weights between them."""

import datetime as dt
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import accumulate, compress
from math import nan
from typing import Any, TypeVar

import numpy as np
from msgspec import field
from msgspec.structs import replace

from closebell.errors import CalculationError
from closebell.families.base import AnyFamily, Holdings
from closebell.families.basket.definition import CALENDAR_INPUTS, GROWTH, LEVEL_INPUTS, BasketDefinition
from closebell.families.daily import Allocation, DailyFamily, Moves
from closebell.families.daily.formula_family import FormulaFamily, FormulaState, change_over, days_of
from closebell.families.daily.rates import link_on
from closebell.families.daily.rulebook import Rulebook
from closebell.families.daily.tape import Tape
from closebell.families.day import Day
from closebell.families.workings import Workings
from closebell.formulas.operator import Array
from closebell.messages.events import Event, Rebalance

Share = TypeVar("Share", float, Array)
# Two dates are in one period if these give them the same number.
_PERIODS: dict[str, Callable[[dt.date], int]] = {
    "daily": dt.date.toordinal,
    "week-end": lambda date: (date.toordinal() - 1) // 7,
    "month-end": lambda date: 12 * date.year + date.month,
    "quarter-end": lambda date: 4 * date.year + (date.month - 1) // 3,
    "year-end": lambda date: date.year,
}


class BasketState(FormulaState, kw_only=True):
    """`legs` may end with holdings of an earlier definition, which leave at the next rebalance."""

    # Each input's last close, and the factor that adjusts it for the actions since the first day.
    closes: list[float] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    # The period that the weights are held for, and whether the last close began it.
    period: int = 0
    rebalancing: bool = False
    # The formulas' weights at the last close, whether or not it was a rebalance.
    wanted: tuple[float, ...] = ()
    unannounced: Rebalance | None = None


class Basket(FormulaFamily[BasketDefinition, BasketState]):
    definition_type = BasketDefinition
    state_type = BasketState
    state_format = 1

    def __init__(self, definition: BasketDefinition) -> None:
        super().__init__(definition)
        self._names = list(definition.legs())
        self._period = _PERIODS[definition.rebalance]
        self._reads_level = not self.plan.program.reads.isdisjoint(LEVEL_INPUTS)

    def rulebook(self) -> Rulebook:
        return self.definition.rulebook()

    def parameters(self) -> dict[str, float]:
        return self.definition.numbers()

    def parameter_of(self, key: str) -> str | None:
        table, _, name = key.partition(".")
        is_free = name in self.definition.parameters and name not in self.plan.program.settings
        return name if table == "parameters" and is_free else None

    def warm_up(self) -> int:
        if self.definition.growth is None:
            return super().warm_up()
        return max(1, self.plan.program.named[GROWTH].first - 1)

    def inputs(self, state: BasketState, day: Day, moves: Moves) -> tuple[float, ...]:
        date, legs = day.date, state.legs[: len(self._names)]
        closes, growth = [leg.close for leg in legs], moves.growth[: len(legs)]
        if growth:
            # A factor moves only with an action, so that without any the formulas see the very closes.
            state.factors = [
                factor if grown == close / last else factor * grown * last / close
                for factor, grown, last, close in zip(
                    state.factors, growth, state.closes, closes, strict=True
                )
            ]
        else:
            state.factors, growth = [1.0] * len(legs), [nan] * len(legs)
        period = self._period(day.next)
        state.rebalancing = period != (state.period or self._period(date))
        state.closes, state.period = closes, period
        fixed = [
            state.fixings[link_on(links, date).symbol][0] > day.previous for links in self._rates.values()
        ]
        return (
            *growth,
            moves.accrual,
            float(state.count),
            *moves.rates.values(),
            *[close * factor for close, factor in zip(closes, state.factors, strict=True)],
            *closes,
            *map(float, [*[leg.dated == date for leg in legs], *fixed]),
            *map(float, (day.days, date.year, date.month, date.isoweekday(), state.rebalancing)),
            *(self._levels(state, day, moves) if self._reads_level else (0.0, 0.0)),
        )

    def rebalance(
        self, state: BasketState, day: Day, moves: Moves, workings: Workings | None
    ) -> Rebalance | None:
        rules, plan, held = self.definition, self.plan, state.allocation
        if rules.fee_points and state.level is not None:
            moves.extra = -self._points(day.days) / state.level
        values = self._work_out(state, day, self.inputs(state, day, moves), workings)
        if state.count < self.warm_up():
            return None
        if rules.growth is not None:
            state.allocation = Allocation((), 0.0, rules.fee)
            if state.level is not None:
                moves.extra += values[plan.program.slot(GROWTH)] - 1
            return None
        state.wanted = tuple(plan.weights(values))
        if held and state.level is not None and not state.rebalancing:
            # The units stay, so each weight grows with its input and shrinks with the level. A level that is
            # not above 0 halts the index.
            grown = 1 + self.change(held, day, moves) or nan
            drifted = [
                weight * growth / grown for weight, growth in zip(held.weights, moves.growth, strict=True)
            ]
            state.allocation = self._allocation(drifted)
            if workings:
                workings.section("Held for the next day, with no rebalance")
                for role, weight, before in zip(self._roles(), drifted, held.weights, strict=False):
                    workings.step(f"{role} weight", weight, f"{before} × (1 + its return) / {grown}")
            return None
        return self._take_wanted(state, day, plan.signals(values, state.count))

    def holdings(self, state: BasketState, next_day: Day) -> Holdings:
        assert state.level is not None
        if self.definition.growth is not None:
            return Holdings(state.level, [], [], [], intraday=False)
        held = super().holdings(state, next_day)
        return replace(held, constant=held.constant - self._points(next_day.days))

    def describe_extra(self, level: float, day: Day) -> str:
        rules = self.definition
        points = (
            f" - {rules.fee_points} × {day.days} / {rules.day_count} / {level}" if rules.fee_points else ""
        )
        return f"{'' if rules.growth is None else 'growth - 1'}{points}".strip()

    def inherit(
        self, outgoing: AnyFamily, held: Any, day: Day, warmed_up: Callable[[], BasketState]
    ) -> BasketState | None:
        """The holdings stand until this definition's first rebalance."""
        state = warmed_up()
        if state.level is None:
            return None
        if self._reads_level:
            self._inherit_memory(state, outgoing, held)
        if not self.definition.weights:
            if isinstance(outgoing, DailyFamily) and held.allocation.weights:
                sold = dict.fromkeys((leg.symbol for leg in held.legs), 0.0)
                state.unannounced = self._announce(day, sold, {})
            return None
        if state.rebalancing and not self._reads_level:
            # This close is that rebalance, and the warm-up has announced it.
            return None
        if not self._can_hold(outgoing, held, day):
            state.unannounced = None if state.rebalancing else self._take_wanted(state, day, {})
            return None
        weights = {leg.symbol: weight for leg, weight in zip(held.legs, held.allocation.weights, strict=True)}
        own = {leg.symbol for leg in state.legs}
        state.legs += [leg for leg in held.legs if leg.symbol not in own and weights[leg.symbol]]
        state.allocation = self._allocation([weights.get(leg.symbol, 0.0) for leg in state.legs])
        state.level = held.level
        return state

    def taking_over(self, state: BasketState, date: dt.date) -> Sequence[Event]:
        event, state.unannounced = state.unannounced, None
        return [event] if event else []

    def _can_hold(self, outgoing: AnyFamily, held: Any, day: Day) -> bool:
        """Whether the outgoing holdings are weights in prices that this definition is also sent."""
        if not isinstance(outgoing, DailyFamily) or len(held.allocation.weights) != len(held.legs):
            return False
        legs = compress(held.legs, held.allocation.weights)
        return all(leg.symbol in day.prices for leg in legs if leg.dated == day.date)

    def _inherit_memory(self, state: BasketState, outgoing: AnyFamily, held: Any) -> None:
        """The warm-up saw levels that were never published, so what it remembers of them is replaced."""
        true = (
            dict(zip(outgoing.plan.program.remembering, held.memory, strict=False))
            if isinstance(outgoing, Basket)
            else {}
        )
        memory = list(state.memory)
        for place, node in enumerate(self.plan.program.remembering):
            if not node.inputs.isdisjoint(LEVEL_INPUTS):
                if node not in true:
                    raise CalculationError(
                        "Its new definition looks back over its own levels in a way that the last one did not."
                        " Keep that formula as it was, or define a second index that reads this one."
                    )
                memory[place] = true[node]
        state.memory = tuple(memory)

    def _take_wanted(self, state: BasketState, day: Day, signals: dict[str, float]) -> Rebalance | None:
        legs, weighted = state.legs, self.definition.weights
        state.legs, state.allocation = legs[: len(self._names)], self._allocation(state.wanted)
        weights = {
            leg.symbol: weight + 0.0
            for name, leg, weight in zip(self._names, legs, state.wanted, strict=False)
            if name in weighted
        }
        weights |= {leg.symbol: 0.0 for leg in legs[len(self._names) :]}
        return self._announce(day, weights, signals) if weights else None

    def _announce(self, day: Day, weights: dict[str, float], signals: dict[str, float]) -> Rebalance:
        return Rebalance(
            index=self.definition.id, date=day.date, effective=day.next, weights=weights, signals=signals
        )

    def _allocation(self, weights: Sequence[float]) -> Allocation:
        return Allocation(tuple(weights), self._cash(weights, 0.0), self.definition.fee)

    def _cash(self, weights: Sequence[Share], nothing: Share) -> Share:
        """Total return lends what is not invested. Excess return borrows all that is."""
        if self.definition.returns == "unfunded" or self.definition.rate is None:
            return nothing
        invested = nothing
        for weight in weights:
            invested = invested + weight
        return 1 - invested if self.definition.returns == "total" else -invested

    def _points(self, days: Share) -> Share:
        return self.definition.fee_points * days / self.definition.day_count

    def _levels(self, state: BasketState, day: Day, moves: Moves) -> tuple[float, float]:
        if state.level is None or state.allocation is None:
            return self.definition.base_value, self.definition.base_value
        return state.level, state.level * (1 + self.change(state.allocation, day, moves))

    def _explain_formulas(self, state: BasketState, values: list[float], workings: Workings) -> None:
        workings.section("What the formulas read")
        names = (*self._names, *self._rates, *CALENDAR_INPUTS, *LEVEL_INPUTS)
        for name, value in self.plan.program.given(values, dict.fromkeys(names)).items():
            workings.step(name, value, "its close, adjusted for actions" if name in self._names else "")
        super()._explain_formulas(state, values, workings)

    @property
    def has_pass(self) -> bool:
        drifts_with_level = self.definition.fee_points and self.definition.rebalance != "daily"
        return super().has_pass and not self._reads_level and not drifts_with_level

    def loops_over_days(self, varying: set[str]) -> bool:
        return self.definition.rebalance != "daily" or super().loops_over_days(varying)

    def tape_key(self) -> Hashable:
        return super().tape_key(), self.definition.rebalance

    def chain_over(self, tape: Tape, values: Mapping[str, Array], start: int, levels: Array) -> None:
        rules, later = self.definition, slice(start + 1, None)
        changes = self._changes_over(tape, values, start)
        extra = np.zeros((1, 1)) if rules.growth is None else days_of(values[GROWTH], start + 1) - 1
        if not rules.fee_points:
            np.add(changes if rules.growth is None else changes + extra, 1, out=levels[:, 1:])
            np.cumprod(levels, axis=1, out=levels)
            return
        points = self._points(tape.days[0, later]).tolist()
        for row, *parts in zip(levels, *np.broadcast_arrays(changes, extra, levels[:, 1:])[:2], strict=True):
            row[:] = list(
                accumulate(
                    zip(*(part.tolist() for part in parts), points, strict=True),
                    _less_points,
                    initial=rules.base_value,
                )
            )

    def _changes_over(self, tape: Tape, values: Mapping[str, Array], start: int) -> Array:
        rules, later = self.definition, slice(start + 1, None)
        wanted = [days_of(values[name], start, -1) for name in self.plan.held_lines]
        growth = [tape.inputs[f"growth({name})"][:, later] for name in self._names[: len(wanted)]]
        accrual, fees = tape.inputs["accrual"][:, later], rules.fee * tape.days[:, later] / rules.day_count
        nothing = np.zeros((1, 1))
        if rules.rebalance == "daily" or not wanted or not fees.size:
            cash = self._cash(wanted, nothing) if rules.growth is None else nothing
            return change_over(wanted, [each - 1.0 for each in growth], cash, accrual, fees)
        # Every period's first day is worked out at once, then every second day, and so on.
        changes = np.empty((max(map(len, wanted)), fees.size))
        rebalanced = np.append(tape.inputs["rebalancing"][0, start:-1] != 0, True)
        rebalanced[0] = True
        days = np.flatnonzero(rebalanced[:-1])
        weights = [np.broadcast_to(each, changes.shape)[:, days] for each in wanted]
        while days.size:
            grown = [each[:, days] for each in growth]
            cash = self._cash(weights, nothing)
            change = change_over(
                weights, [each - 1.0 for each in grown], cash, accrual[:, days], fees[:, days]
            )
            changes[:, days], goes_on = change, ~rebalanced[days + 1]
            weights = [(w * each / (1 + change))[:, goes_on] for w, each in zip(weights, grown, strict=True)]
            days = days[goes_on] + 1
        return changes


def _less_points(level: float, day: tuple[float, ...]) -> float:
    change, extra, points = day
    return level * (1 + (change + (-points / level + extra))) if level > 0 else nan

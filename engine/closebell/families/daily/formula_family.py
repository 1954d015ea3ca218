"""A daily family whose weights come from a rulebook: its step, and beside it its pass over a whole history."""

import datetime as dt
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Hashable, Mapping
from functools import lru_cache
from math import isfinite, nan
from typing import ClassVar, TypeVar

import msgspec
import numpy as np

from closebell.families.daily.definition import DailyDefinition
from closebell.families.daily.family import Allocation, DailyFamily, DailyState, Moves
from closebell.families.daily.rulebook import Rulebook
from closebell.families.daily.tape import Tape
from closebell.families.day import Day
from closebell.families.workings import Workings
from closebell.formulas import Memory, Program
from closebell.formulas.operator import Array
from closebell.formulas.running import Ewma
from closebell.formulas.sums import Mask
from closebell.messages.events import Rebalance


class FormulaState(DailyState, kw_only=True):
    memory: Memory


D = TypeVar("D", bound=DailyDefinition)
S = TypeVar("S", bound=FormulaState)


class FormulaFamily(DailyFamily[D, S]):
    state_type: ClassVar[type[FormulaState]] = FormulaState
    state_format = 2

    def __init__(self, definition: D) -> None:
        super().__init__(definition)
        self.parameter_values = parameters = self.parameters()
        self.plan = self.rulebook().plan(parameters)
        self.parameter_row = tuple(parameters.values())
        self._lag = self.lag()

    @abstractmethod
    def rulebook(self) -> Rulebook:
        """Give the same object for like definitions, so that they share one program."""

    def parameters(self) -> dict[str, float]:
        """By default, the definition's numbers that the page names."""
        rules = self.definition
        keys = _keys_named(self.rulebook(), rules.__struct_fields__)
        return {key: float(value) for key in keys if isinstance(value := getattr(rules, key), int | float)}

    def parameter_of(self, key: str) -> str | None:
        """The parameter that is this key's value, if nothing else depends on the key."""
        program = self.plan.program
        is_free = key in program.parameters and key not in program.settings
        return key if is_free and isinstance(getattr(self.definition, key, None), float) else None

    def lag(self) -> int:
        """The trading days from a close to the first return that its announced weights earn."""
        return 1

    def start(self) -> S:
        return self.state_type(legs=self.new_legs(), memory=self.plan.program.start)  # type: ignore[return-value]

    def warm_up(self) -> int:
        return self.plan.first_held

    def inputs(self, state: S, day: Day, moves: Moves) -> tuple[float, ...]:
        """The close's values of `Rulebook.inputs`. It is called once a day."""
        growth = moves.growth or [nan] * len(state.legs)
        return (*growth, moves.accrual, float(state.count), *moves.rates.values())

    def rebalance(self, state: S, day: Day, moves: Moves, workings: Workings | None) -> Rebalance | None:
        values = self._work_out(state, day, self.inputs(state, day, moves), workings)
        return self.announce(state, day, values) if state.count >= self.plan.first_weights else None

    def announce(self, state: S, day: Day, values: list[float]) -> Rebalance:
        """Take up the weights among a close's values."""
        plan = self.plan
        if state.count >= plan.first_held:
            state.allocation = Allocation(tuple(plan.held(values)), values[plan.cash], values[plan.fee])
        weights = {}
        for place, weight in enumerate(plan.weights(values)):
            weights[state.legs[place].symbol] = weight
        return Rebalance(
            index=self.definition.id,
            date=day.date,
            effective=day.ahead(self._lag),
            weights=weights,
            signals=plan.signals(values, state.count),
        )

    def _work_out(
        self, state: S, day: Day, inputs: tuple[float, ...], workings: Workings | None
    ) -> list[float]:
        """It gives nothing on a day of warm-up whose values nobody would read."""
        plan = self.plan
        whole = state.count >= plan.first_read or workings is not None
        state.memory, values = plan.program.step(
            state.memory, inputs, self.parameter_row, day.shared(Program, dict), whole
        )
        if not whole:
            return values
        if 1.0 in plan.halts(values):
            raise plan.halt(values)
        is_suspect = not isfinite(sum(plan.results(values)))
        if is_suspect and state.count >= plan.first_weights and self.may_start(day):
            plan.check(values, state.count)
        if workings:
            self._explain_formulas(state, values, workings)
        return values

    def _explain_formulas(self, state: S, values: list[float], workings: Workings) -> None:
        self.plan.explain(values, state.memory, workings)

    @property
    def has_pass(self) -> bool:
        """Whether `levels_over` can be used."""
        return not self.plan.program.is_recursive

    @property
    def has_stretches(self) -> bool:
        """Whether stretches.py can stand in for its steps: it rebalances every day, in the usual way."""
        return self.has_pass and type(self).rebalance is FormulaFamily.rebalance

    def tape_key(self) -> Hashable:
        """Definitions of one family that are alike in this have the same tape."""
        rules = self.definition
        return msgspec.msgpack.encode(
            (rules.legs(), rules.rates(), rules.without_dividends(), rules.day_count)
        )

    def starts_on(self, tape: Tape) -> bool:
        """Whether it has a first level on the tape, and on its base date if it has one."""
        start = self._first_days(tape)[1]
        return start < len(tape.dates) and self.definition.base_date in (None, tape.dates[start])

    def loops_over_days(self, varying: set[str]) -> bool:
        """Whether a pass in which these parameters vary takes a call for each day, and so gains from many rows."""
        return any(
            isinstance(node.operator, Ewma) and node.parameters & varying
            for node in self.plan.program.remembering
        )

    def levels_over(self, tape: Tape, varying: Mapping[str, Array], levels: Array) -> Mask:
        """Fill in `levels`, which has a row for each variant and a column for each of the tape's days.

        `varying` has a column of values for some parameters. It gives the rows that it vouches for. Any other
        halts on some day, and only stepping it says why.
        """
        allowed, start = self._first_days(tape)
        values = tape.passes.run(self.plan.program, {**self.parameter_values, **varying})
        levels[:, :start], levels[:, start] = nan, self.definition.base_value
        with np.errstate(all="ignore"):
            self.chain_over(tape, values, start, levels[:, start:])
            return self.is_sound(values, levels[:, start:], max(self.plan.first_weights - 1, allowed), 1)

    def is_sound(self, values: Mapping[str, Array], levels: Array, start: int, count: int) -> Mask:
        """The rows that nothing halts. Formulas count from column `start`, and column 0 is the index's day `count`."""
        plan = self.plan
        sound: Mask = (levels.min(axis=1) > 0) & np.isfinite(levels[:, -1])
        for condition in plan.rulebook.halts:
            sound &= ~(values[plan.rulebook.line(condition)] == 1).any(axis=1)
        for node, name in plan.checked.items():
            sound &= np.isfinite(days_of(values[name], max(node.first - count, start)).sum(axis=1))
        return sound

    def _first_days(self, tape: Tape) -> tuple[int, int]:
        """The tape's first day that the base date allows, and the first that the warm-up does too."""
        allowed = bisect_left(tape.dates, self.definition.base_date or dt.date.min)
        return allowed, max(self.warm_up() - 1, allowed)

    def chain_over(self, tape: Tape, values: Mapping[str, Array], start: int, levels: Array) -> None:
        """The first column of `levels` is the base value, on the tape's day `start`."""
        np.add(self._changes_over(tape, values, start), 1, out=levels[:, 1:])
        np.cumprod(levels, axis=1, out=levels)

    def _changes_over(self, tape: Tape, values: Mapping[str, Array], start: int) -> Array:
        """The return of each day after `start`, as `change` gives it."""
        plan, rulebook = self.plan, self.plan.rulebook
        *weights, cash, fee = (
            days_of(values[name], start, -1)
            for name in (*plan.held_lines, rulebook.line(rulebook.cash), rulebook.line(rulebook.fee))
        )
        returns = [tape.inputs[f"growth({name})"][:, start + 1 :] - 1.0 for name in rulebook.prices]
        fees = fee * tape.days[:, start + 1 :] / self.definition.day_count
        return change_over(weights, returns, cash, tape.inputs["accrual"][:, start + 1 :], fees)


@lru_cache(maxsize=64)
def _keys_named(rulebook: Rulebook, keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if key in rulebook.page.names and key not in rulebook.page.lines]


def change_over(
    weights: list[Array], returns: list[Array], cash: Array, accrual: Array, fees: Array
) -> Array:
    """`DailyFamily.change`, for arrays."""
    terms = [weight * each for weight, each in zip(weights, returns, strict=True)]
    if not terms or fees.any() or (accrual.any() and cash.any()):
        terms.append(cash * accrual - fees)
    return sum(terms[1:], terms[0])


def days_of(values: Array, start: int, stop: int | None = None) -> Array:
    """Some days of a formula's values, which have one column if they are the same on every day."""
    return values if values.shape[1] == 1 else values[:, start:stop]

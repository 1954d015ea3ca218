"""`decrement`: an underlying, less a fixed number of index points a year."""

import datetime as dt
from typing import Annotated

from msgspec import Meta, Struct

from closebell.families import Close, Day, Definition, Family, Holdings, Needs, Workings
from closebell.messages.records import Price


class DecrementDefinition(Definition, kw_only=True, frozen=True):
    underlying: str
    points: Annotated[float, Meta(ge=0)]
    day_count: Annotated[int, Meta(ge=1, le=366)] = 365


class DecrementState(Struct):
    level: float | None = None
    # The underlying's last close, and its date.
    close: float = 0.0
    dated: dt.date = dt.date.min


class Decrement(Family[DecrementDefinition, DecrementState]):
    definition_type = DecrementDefinition
    state_type = DecrementState

    def needs(self) -> Needs:
        symbols = (self.definition.underlying,)
        return Needs({Price: symbols}, prices=symbols)

    def start(self) -> DecrementState:
        return DecrementState()

    def step(self, state: DecrementState, day: Day, workings: Workings | None) -> Close | None:
        symbol, before = self.definition.underlying, state.close
        if symbol in day.prices:
            state.close, state.dated = day.prices[symbol], day.date
        if state.level is not None:
            formula = f"{state.level} × {state.close} / {before} - {self._charge(day)}"
            state.level = state.level * state.close / before - self._charge(day)
        elif state.close and self.may_start(day):
            state.level, formula = self.definition.base_value, "the base value"
        else:
            return None
        if workings:
            workings.input("underlying", Price, (symbol,), state.dated, state.close)
            workings.step("Level", state.level, formula)
        return Close(state.level, stale=[] if state.dated == day.date else [symbol])

    def holdings(self, state: DecrementState, next_day: Day) -> Holdings:
        assert state.level is not None
        units = state.level / state.close
        return Holdings(-self._charge(next_day), [self.definition.underlying], [units], [state.close])

    def rebase(self, state: DecrementState, level: float) -> None:
        state.level = level

    def lacks(self, state: DecrementState) -> str:
        return "its base date" if state.close else f"a first value of {self.definition.underlying}"

    def missing(self, state: DecrementState) -> list[str]:
        return [] if state.close else [self.definition.underlying]

    def _charge(self, day: Day) -> float:
        return self.definition.points * day.days / self.definition.day_count

"""What a methodology must supply: a definition, a state, and the step from one close to the next."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from msgspec import Struct

from closebell.families.day import Day
from closebell.families.definition import Definition
from closebell.families.workings import Workings
from closebell.messages.events import Doubt, Event
from closebell.messages.records import Record

D = TypeVar("D", bound=Definition)
S = TypeVar("S", bound=Struct)


class Needs(Struct, frozen=True):
    """What an index reads. It waits for the markers of these kinds' topics.

    `records` gives, for each kind, the values of its first key field that matter, or None for all.
    `prices` lists the price inputs that may be other indices' ids.
    """

    records: Mapping[type[Record], Collection[str] | None]
    prices: tuple[str, ...] = ()


class Close(Struct, gc=False):
    """A day's result. `level` is None until the first level, and `stale` names the inputs that were carried.

    `announced` is what this close fixed for funds to trade on, in any encoding. From `launch_date` on the
    book keeps it, and gives it back as `Day.announced` whenever it calculates this close again.
    """

    level: float | None
    stale: Sequence[str] = ()
    events: Sequence[Event] = ()
    doubts: Sequence[Doubt] = ()
    announced: bytes | None = None


class Holdings(Struct):
    """For the next trading day, level = constant + Σ units × price. `prices` are the adjusted last closes.

    Its lists may be given again for later days, so change none.
    """

    constant: float
    symbols: list[str]
    units: list[float]
    prices: list[float]
    intraday: bool = True


class Family(ABC, Generic[D, S]):
    """One index's methodology. It does no I/O and reads no clock, and all that it remembers is in the state.

    The state is a struct of plain values and numpy arrays. The book saves it, and winds it back to restate.
    """

    definition_type: ClassVar[type[Definition]]
    state_type: ClassVar[type[Struct]]
    # Raise this when the state's layout changes. Saved states are then worked out again from the inputs.
    state_format: ClassVar[int] = 1
    # A family from another package raises this when it corrects a rule or adds an event. Workers then restate.
    edition: ClassVar[int] = 1
    # Whether `inherit` always carries on from a definition of its own family. Its warm-up then only gathers
    # data, and never gives a level.
    keeps_holdings: ClassVar[bool] = False

    def __init__(self, definition: D) -> None:
        self.definition = definition

    @abstractmethod
    def needs(self) -> Needs: ...

    @abstractmethod
    def start(self) -> S:
        """The state before any input."""

    @abstractmethod
    def step(self, state: S, day: Day, workings: Workings | None) -> Close | None:
        """Move `state` to this day's close. Raise `CalculationError` to halt the index.

        It is called for every trading day from the earliest input on. Give the first level, `base_value`,
        on the first day that warm-up and `may_start` both allow. Asking for workings must change no result.
        """

    @abstractmethod
    def holdings(self, state: S, next_day: Day) -> Holdings:
        """What is held going into `next_day`, with its actions applied. Read none of its closes or rates."""

    @abstractmethod
    def rebase(self, state: S, level: float) -> None:
        """Scale the index to stand at `level`, so that a changed definition carries on from the old one."""

    @abstractmethod
    def lacks(self, state: S) -> str:
        """Why there is no first level yet, to follow "waiting for"."""

    def inherit(self, outgoing: "AnyFamily", held: Any, day: Day, warmed_up: Callable[[], S]) -> S | None:
        """The state in which a changed definition carries on with what the index holds at `day`'s close.

        `held` is the state of `outgoing`, which may be of another family, and is yours to keep or change.
        `warmed_up` runs this definition over all history in silence, for its windows.
        With None, the index takes that state's holdings at once, through `rebase` and `taking_over`.
        """
        return None

    def taking_over(self, state: S, date: dt.date) -> Sequence[Event]:
        """Events that say what a changed definition holds, once it is rebased at the close of `date`."""
        return ()

    def missing(self, state: S) -> list[str]:
        """The symbols that it cannot start without, and that have had no value yet."""
        return []

    def reads(self, state: S, kind: type[Record]) -> Collection[str] | None:
        """As `Needs.records`, given what has happened: a correction to anything else restates nothing."""
        return self.needs().records.get(kind, ())

    def moves_from(self, state: S | None, old: Record | None, new: Record | None) -> dt.date:
        """The first close that a change to a record that it reads could move. `state` is None if it has halted.

        That decides whether the correction is recent, or is held. Override it for records that lie unused.
        """
        record = new or old
        assert record is not None
        return record.date

    def relies_on(self, state: S, kind: type[Record], date: dt.date) -> Collection[str] | None:
        """The prices or rates that the close of `date` uses, or None for all. Only these are doubted.

        It is asked before and after the step. Override it if `reads` also gives what is no longer held.
        """
        return self.reads(state, kind)

    def may_start(self, day: Day) -> bool:
        return self.definition.base_date is None or day.date >= self.definition.base_date


AnyFamily = Family[Any, Any]

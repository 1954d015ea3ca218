"""What the book stores about each index. These structs are part of the checkpoint format."""

import datetime as dt

from msgspec import Struct, field

from closebell.book.holds import Causes, Hold
from closebell.book.trading_days import Notice
from closebell.messages.events import Doubt
from closebell.messages.explanation import Decision


class Progress(Struct):
    """An index at one close: all that is needed to calculate the next."""

    version: int
    state_format: int
    state: bytes = b""
    # The last trading day calculated, with or without a level.
    through: dt.date = dt.date.min
    level: float | None = None
    stale_days: int = 0
    # What `ForeignInputs` remembers, and the labels of a mix of currencies that has been doubted.
    foreign: bytes = b""
    mixed: tuple[str, ...] = ()


class Halt(Struct):
    """Why an index has stopped before a close. With `doubts` it only waits, and an approval will do."""

    date: dt.date
    reason: str
    doubts: list[Doubt] = []


class Decided(Struct):
    """An operator's decision, and the closes that it concerns."""

    first: dt.date
    last: dt.date
    decision: Decision


class Ledger(Struct, omit_defaults=True):
    """What an index has published and been told. Unlike its progress, this never winds back."""

    progress: Progress
    # The last day ever calculated, and the last that had a level. Days up to the first are restatements.
    seen: dt.date = dt.date.min
    last_close: dt.date | None = None
    halt: Halt | None = None
    holds: list[Hold] = field(default_factory=list)
    # A restatement from this close is waiting for a delivery to end.
    due: dt.date | None = None
    due_causes: Causes = field(default_factory=Causes)
    # While restating: closes before this one are known not to change, and why the rest may.
    restating_from: dt.date = dt.date.min
    cause: str = ""
    # Counts restatements and reissues. It is the revision of events and baskets that go out again.
    edition: int = 0
    basket_checksum: int = 0
    # The periods at whose start its progress is saved.
    snapshots: list[int] = field(default_factory=list)
    retirement_told: bool = False
    # It has yet to take on the holds of the indices that were there before it.
    is_new: bool = False
    # The symbol and check of each doubt that an operator has approved.
    approved: dict[dt.date, list[tuple[str, str]]] = field(default_factory=dict)
    # The checksum and date of the last doubts that went out ahead of their close.
    doubts_told: int = 0
    doubts_dated: dt.date = dt.date.min
    suspended: str | None = None
    # Closes after `seen` and through this one were withdrawn, so they have a revision to follow.
    withdrawn_through: dt.date = dt.date.min
    decided: list[Decided] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

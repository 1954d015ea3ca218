"""What the book stores about each index. These structs are part of the checkpoint format."""

import datetime as dt

from msgspec import Struct, field

from closebell.book.holds import Causes, Hold


class Progress(Struct):
    """An index at one close: all that is needed to calculate the next."""

    version: int
    state_format: int
    state: bytes = b""
    # The last trading day calculated, with or without a level.
    through: dt.date = dt.date.min
    level: float | None = None
    stale_days: int = 0


class Halt(Struct):
    date: dt.date
    reason: str


class Ledger(Struct):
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

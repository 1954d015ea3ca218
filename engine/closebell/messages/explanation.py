"""The workings of one published level."""

import datetime as dt
from typing import Any

from msgspec import Struct

from closebell.messages.events import Doubt
from closebell.messages.outputs import LevelStatus


class Input(Struct, kw_only=True):
    """A figure that was used. `source` is a file, a topic partition or an index; `at` a line or offset."""

    name: str
    key: str
    date: dt.date
    value: Any
    source: str
    at: int | None = None
    note: str = ""


class Step(Struct):
    """An intermediate value under its methodology's name, with the arithmetic that gave it."""

    section: str
    name: str
    value: Any
    formula: str = ""


class Decision(Struct):
    """An operator's instruction: what it did, who gave it, when and why."""

    action: str
    by: str | None
    at: dt.datetime | None
    reason: str
    confirmed: "Decision | None" = None

    @property
    def who(self) -> str:
        return (self.by or "An operator") + (f", confirmed by {self.confirmed.by}," if self.confirmed else "")


class Explanation(Struct, kw_only=True):
    """Where one revision of one level came from."""

    index: str
    date: dt.date
    level: float | None
    revision: int
    status: LevelStatus
    cause: str = ""
    definition: dict[str, Any]
    inputs: list[Input]
    steps: list[Step]
    doubts: list[Doubt] = []
    # What operators have decided about this close or its inputs, whichever revision it is.
    decisions: list[Decision] = []

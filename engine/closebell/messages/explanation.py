"""The workings of one published level."""

import datetime as dt
from typing import Any

from msgspec import Struct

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

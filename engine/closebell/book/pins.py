"""Keeps an index on its published levels while a corrected rule is held."""

from typing import Any

from msgspec import Struct

from closebell.families import Close, Workings
from closebell.families.base import AnyFamily


class Pin(Struct, array_like=True):
    """What the new rules make of a day, and what was published for it."""

    calculated: float
    published: float
    stale: bool

    def hold(self, family: AnyFamily, state: Any, close: Close, workings: Workings | None) -> float | None:
        """Undo the rule's effect on the close just made, and give its level. Any other correction still counts."""
        if (level := close.level) is None:
            return None
        if level == self.calculated:
            close.level, close.stale = self.published, (close.stale or ["an input"]) if self.stale else ()
        else:
            close.level = level * (self.published / self.calculated)
        if close.level != level:
            family.rebase(state, close.level)
        if workings:
            workings.section("A corrected rule is held")
            workings.step(
                "level", close.level, f"{level!r} × {self.published!r} / {self.calculated!r}, as published"
            )
        return close.level

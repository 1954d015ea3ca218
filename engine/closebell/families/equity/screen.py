"""Narrows a universe to the members that can be selected."""

from collections.abc import Callable
from typing import Literal

from closebell.families.equity.portfolio import Portfolio

# When a member's being left out is a reason for doubt. Some data every member should have; some a young company
# may lack, but not one that is held; and some tests are the methodology's own.
Suspect = Literal["always", "if held", "never"]


class Screen:
    """The members that are still in the running, in the order of their symbols, and why the others are not."""

    def __init__(self, stocks: Portfolio, members: list[int], needed: int) -> None:
        self._symbols, self._needed = stocks.symbols, needed
        self.slots = stocks.in_order(members)
        self.left_out: dict[str, list[str]] = {}
        # Those left out for want of data, each with the reason.
        self.gaps: dict[int, tuple[str, Suspect]] = {}

    def require(self, test: Callable[[int], object], otherwise: str, suspect: Suspect = "if held") -> None:
        if failed := {slot: self._symbols[slot] for slot in self.slots if not test(slot)}:
            self.left_out[otherwise] = list(failed.values())
            self.slots = [slot for slot in self.slots if slot not in failed]
            if suspect != "never":
                self.gaps |= dict.fromkeys(failed, (otherwise, suspect))

    def is_short(self) -> bool:
        return len(self.slots) < self._needed

    def summary(self) -> str:
        reasons = "; ".join(f"{len(symbols):,} with {reason}" for reason, symbols in self.left_out.items())
        return f"{len(self.slots):,} eligible" + (f"; {reasons}" if reasons else "")

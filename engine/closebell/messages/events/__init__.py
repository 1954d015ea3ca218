"""Events. Every subclass of `Event` in this package is a type on the `events` topic."""

from typing import Any, Union

from closebell.messages.events import defined_outcome, equity
from closebell.messages.events.core import (
    Alert,
    Constituents,
    Defined,
    Doubt,
    Event,
    Notice,
    Rebalance,
    Restatement,
    Retired,
)

__all__ = [
    "EVENTS",
    "Alert",
    "AnyEvent",
    "Constituents",
    "Defined",
    "Doubt",
    "Event",
    "Notice",
    "Rebalance",
    "Restatement",
    "Retired",
    "defined_outcome",
    "equity",
]

EVENTS: tuple[type[Event], ...] = tuple(Event.__subclasses__())
# For decoders: the tagged union of them all.
AnyEvent: Any = Union[EVENTS]  # noqa: UP007

"""Operators' instructions. They pass through the journal, so a replay repeats them."""

import datetime as dt
from typing import Annotated, Any

from msgspec import Meta, Struct, field

from closebell.messages.records.base import Name

Reason = Annotated[str, Meta(min_length=1, max_length=2000)]


class Define(Struct, tag="define", forbid_unknown_fields=True):
    """New or changed indices. Each comes after the indices that it reads."""

    definitions: list[dict[str, Any]]


class OwnCalendar(Struct, tag="calendar", forbid_unknown_fields=True):
    """A calendar of one's own, or a new edition of it in full: `like`'s days and hours, but for those given."""

    name: Name
    like: Name
    open: list[dt.date] = []
    closed: list[dt.date] = []
    zone: Name | None = None
    opens: dt.time | None = None
    closes: dt.time | None = None
    early_closes: dict[dt.date, dt.time] = {}


class Instruction(Struct, kw_only=True, forbid_unknown_fields=True):
    """What an operator decides. `by` is who. On Kafka, `at` is replaced by the broker's stamp."""

    by: Name | None = None
    at: Annotated[dt.datetime, Meta(tz=True)] | None = None


class Restate(Instruction, tag="restate"):
    """Apply an index's held changes from a date on, and publish the levels that move.

    With `shares`, what it announced from that date on is worked out again too.
    """

    index: Name
    start: dt.date = field(name="from")
    reason: Reason
    shares: bool = False


class RejectHeld(Instruction, tag="reject"):
    """Refuse for good an index's held changes that are dated from `from` on, and through `to` if given."""

    index: Name
    start: dt.date = field(name="from")
    reason: Reason
    end: dt.date | None = field(name="to", default=None)


class Approve(Instruction, tag="approve"):
    """Let through the close that waits on a doubt."""

    index: Name
    date: dt.date
    reason: Reason


class Override(Instruction, tag="override"):
    """Use this record in every index, whatever any feed sends. It is as on its topic, with its `type`.

    A record that is `cancelled` has the indices do without that input.
    """

    record: dict[str, Any]
    reason: Reason


class Lift(Instruction, tag="lift"):
    """End an override, and go back to what the feeds sent. `record` needs its `type`, date and key."""

    record: dict[str, Any]
    reason: Reason


class Suspend(Instruction, tag="suspend"):
    """Publish nothing of an index, or of those that read it, until it is resumed."""

    index: Name
    reason: Reason


class Resume(Instruction, tag="resume"):
    """End a suspension. The closes that it held up are published."""

    index: Name
    reason: Reason


class Reopen(Instruction, tag="reopen"):
    """Take back the markers later than `after`, of one feed or all. Levels that rested on them are withdrawn."""

    after: dt.date
    reason: Reason
    feed: Name | None = None


class SecondOperator(Instruction, tag="second_operator"):
    """While it is `required`, an instruction acts only once another operator confirms it."""

    required: bool
    reason: Reason


class Confirm(Instruction, tag="confirm"):
    """Let a pending instruction act, or with `decline` drop it."""

    instruction: Name
    reason: Reason
    decline: bool = False


class Retire(Instruction, tag="retire"):
    """Calculate no close later than `after`. Published levels stand."""

    index: Name
    after: dt.date
    reason: Reason


class Closure(Instruction, tag="closure"):
    """An unscheduled closure. Schedules allow for it from `declared`, by default the day itself."""

    date: dt.date
    reason: Reason
    calendar: Name = "XNYS"
    declared: dt.date | None = None

    @property
    def known_from(self) -> dt.date:
        return min(self.declared or self.date, self.date)


class Deadline(Struct, tag="deadline", forbid_unknown_fields=True):
    """Time is up for `date`: it stands in for the marker of each feed that is just that one day behind."""

    date: dt.date
    calendar: Name = "XNYS"


IndexInstruction = Restate | RejectHeld | Approve | Suspend | Resume
AnyInstruction = IndexInstruction | Retire | Closure | Override | Lift | Reopen | SecondOperator | Confirm
Control = Define | OwnCalendar | Deadline | AnyInstruction

"""What goes out for one index's close: at first, again after a change, or not yet because of a doubt."""

import datetime as dt
import shlex
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from closebell.book.history import UNPUBLISHED, Closes, History, Published
from closebell.book.ledger import Ledger
from closebell.families import Close
from closebell.families.definition import Definition
from closebell.messages.events import Alert, Doubt, Event, Restatement
from closebell.messages.explanation import Explanation
from closebell.messages.outputs import Basket, Level, LevelStatus, Reject

Output = Level | Event | Basket | Reject | Explanation
# The alerts that the book raises between closes. Calculating a day again would not bring them back.
BetweenCloses = Literal[
    "held", "hold_cancelled", "restated", "rejected", "deadline", "halted", "waiting", "approved",
    "suspended", "resumed", "reopened", "overridden", "input_lost",
]  # fmt: skip
_pack = msgspec.msgpack.Encoder().encode


class LevelsFirst(list[Output]):
    """All of a close's levels, worth publishing at once. The next list has its other outputs."""


def checksum(value: Any) -> int:
    return zlib.crc32(_pack(value))


_NO_EVENTS = checksum([])


def publish(
    index: str,
    ledger: Ledger,
    date: dt.date,
    close: Close,
    closes: Closes,
    outputs: list[Output],
    recent: bool,
) -> None:
    """A close that has never gone out. Only `recent` ones are worth a checksum of their events."""
    level, events, doubted = close.level, close.events, bool(close.doubts)
    ledger.seen = date
    if doubted:
        events = [*close.doubts, *events]
    told = None if not (recent or doubted) else checksum(events) if events else _NO_EVENTS
    if level is not None:
        status: LevelStatus = "stale" if close.stale else "ok"
        closes[index] = Published(level, 0, status, told, doubted)
        ledger.last_close = date
        outputs.append(Level(index, date, level, 0, status, doubted))
    elif events:
        closes[index] = Published(None, -1, "ok", told, doubted)
    # Doubts that went out while the close waited are not said twice.
    outputs += close.events if doubted and checksum(close.doubts) == ledger.doubts_told else events
    if ledger.doubts_told:
        _end_wait(ledger, date)


def publish_again(
    index: str, ledger: Ledger, date: dt.date, close: Close, closes: Closes, outputs: list[Output]
) -> bool:
    """Gives whether anything changed."""
    level, old = close.level, closes.get(index, UNPUBLISHED)
    revision, doubted = old.revision, level is not None and bool(close.doubts)
    status: LevelStatus = "withdrawn" if level is None else "stale" if close.stale else "ok"
    moved = old.differs(level, status) or (level is not None and doubted != old.doubted)
    if moved:
        revision += 1
        outputs.append(Level(index, date, level, revision, status, doubted))
        if ledger.last_close and date <= ledger.last_close:
            outputs.append(
                Restatement(
                    index=index, date=date, revision=revision, cause=ledger.cause, old=old.level, new=level
                )
            )
        elif level is not None:
            ledger.last_close = date
    events = [*close.doubts, *close.events]
    told = checksum(events)
    if retold := bool(events) and told != old.events:
        outputs += [replace(event, revision=ledger.edition) for event in events]
    if moved or events or index in closes:
        closes[index] = Published(level, revision, status if moved else old.status, told, bool(close.doubts))
    ledger.seen = max(ledger.seen, date)
    _end_wait(ledger, date)
    return moved or retold


def withdraw_after(index: str, ledger: Ledger, history: History, after: dt.date) -> Iterator[Output]:
    """Take back every later level. When those days close again, they go out with their next revision."""
    for ordinal in range(after.toordinal() + 1, ledger.seen.toordinal() + 1):
        date = dt.date.fromordinal(ordinal)
        if history.published(index, date).level is not None:
            outputs: list[Output] = []
            publish_again(index, ledger, date, Close(None), history.closes(date), outputs)
            yield from outputs
    ledger.withdrawn_through, ledger.seen = (
        max(ledger.withdrawn_through, ledger.seen),
        min(ledger.seen, after),
    )
    if ledger.doubts_dated > after:
        ledger.doubts_told = 0
    if ledger.last_close and ledger.last_close > after:
        ledger.last_close = history.last_level(index, after)


def must_wait(definition: Definition, ledger: Ledger, date: dt.date, close: Close, closes: Closes) -> bool:
    """Whether a doubted close is kept back. One that subscribers already have is not."""
    if close.level is None or not definition.waits_on(date):
        return False
    approved = ledger.approved.get(date, ())
    is_news = closes.get(definition.id, UNPUBLISHED).level != close.level
    return is_news and any((doubt.symbol, doubt.check) not in approved for doubt in close.doubts)


def tell_of_waiting(index: str, ledger: Ledger, date: dt.date, doubts: Sequence[Doubt]) -> list[Output]:
    """Nothing, if it has been worked out again and waits on the same doubts."""
    if (told := checksum(doubts)) == ledger.doubts_told:
        return []
    again = date <= max(ledger.seen, ledger.doubts_dated)
    ledger.doubts_told, ledger.doubts_dated = told, max(ledger.doubts_dated, date)
    alert = Alert(index=index, date=date, code="waiting", message=describe_wait(index, date, doubts))
    return [replace(event, revision=ledger.edition if again else 0) for event in (*doubts, alert)]


def _end_wait(ledger: Ledger, date: dt.date) -> None:
    """Once it is past the close that waited, the same doubts would be news again."""
    if date >= ledger.doubts_dated:
        ledger.doubts_told = 0


def describe_wait(index: str, date: dt.date, doubts: Sequence[Doubt]) -> str:
    symbols = list(dict.fromkeys(doubt.symbol for doubt in doubts))
    named = ", ".join(symbols[:3]) + (f" and {len(symbols) - 3:,} more" if len(symbols) > 3 else "")
    return (
        f"The close of {date} waits on a doubt about {named}. Send the right input, or let it through:"
        f" closebell approve {shlex.quote(index)} {date} --reason TEXT"
    )

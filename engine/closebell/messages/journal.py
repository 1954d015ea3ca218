"""The journal: every input and instruction, checked, in the one order that all calculations follow."""

import datetime as dt

import msgspec
from msgspec import Raw, Struct

from closebell.errors import ClosebellError
from closebell.messages.columns import join_roster, split_roster
from closebell.messages.control import Control
from closebell.messages.outputs import Reject
from closebell.messages.runs import Runs, from_runs, to_runs
from closebell.messages.upgrade import Standing, Upgraded

# 2 adds upgrades, lost inputs and the desk's instructions. An entry of format 1 is taken as 0.1.0 took it:
# its definitions inherit no holds, and its markers may leap. 3 adds `_Closes`.
JOURNAL_FORMAT = 3


class Batch(Struct, tag="batch", omit_defaults=True):
    """Records of one kind, feed and date, as an object of columns. `at` has each one's line or offset.

    The columns stay undecoded until an index needs them. A batch that cancels has only the key columns.
    """

    kind: str
    feed: str
    date: dt.date
    source: str
    at: list[int]
    columns: Raw
    cancel: bool = False


class Opened(Struct, tag="opened", omit_defaults=True):
    """A feed's `start_of_delivery`. `since` is the first day that the delivery covers, if the sender said."""

    topic: str
    feed: str
    at: int
    since: dt.date | None = None


class Marked(Struct, tag="marked"):
    """A feed's `end_of_day`."""

    topic: str
    feed: str
    date: dt.date
    at: int


class Command(Struct, tag="command"):
    """A control record."""

    control: Control
    at: int


class Refused(Struct, tag="refused"):
    """An input that failed its checks."""

    reject: Reject
    at: int


class Lost(Struct, tag="lost"):
    """Kafka dropped messages of a topic before they were sequenced, or may have. `what` says which.

    Those from the offset `whole_from` on were sent after the loss was `noticed`.
    """

    topic: str
    what: str
    whole_from: int
    noticed: dt.date
    at: int


Item = Batch | Opened | Marked | Command | Refused | Lost | Standing | Upgraded


class Entry(Struct):
    """All that offsets `start` to `end` - 1 of one source partition held.

    The calculator takes a source's entries only in line, so a repeat is dropped and a gap waits for its
    resend. An entry made from files has an empty source, and is always taken.
    """

    source: str
    start: int
    end: int
    items: list[Item]
    format: int = JOURNAL_FORMAT


class _Closes(Struct, tag="closes", omit_defaults=True):
    """How a large batch of prices is written. With no `roster`, it has that of the one before it in the entry."""

    feed: str
    date: dt.date
    source: str
    at: Runs
    figures: Raw
    roster: Raw = Raw()


class _Written(Struct):
    source: str
    start: int
    end: int
    items: list[Item | _Closes]
    format: int = JOURNAL_FORMAT


class _Header(Struct):
    format: int = JOURNAL_FORMAT


_ENTRY = msgspec.json.Decoder(_Written)


class NewerFormat(ClosebellError):
    """A later release wrote this. Skipping it would lose inputs, so the reader must stop."""

    def __init__(self, what: str, found: int, known: int) -> None:
        super().__init__(
            f"{what} has format {found}, and this release reads up to {known}. Upgrade Closebell."
        )


def encode_entry(entry: Entry) -> bytes:
    items: list[Item | _Closes] = list(entry.items)
    last = b""
    for place, item in enumerate(entry.items):
        if isinstance(item, Batch) and item.kind == "price" and not item.cancel:
            roster, figures = split_roster(bytes(item.columns))
            if roster:
                items[place] = closes = _Closes(
                    item.feed, item.date, item.source, to_runs(item.at), Raw(figures)
                )
                if roster != last:
                    closes.roster, last = Raw(roster), roster
    return msgspec.json.encode(_Written(entry.source, entry.start, entry.end, items, entry.format))


def decode_entry(value: bytes) -> Entry:
    """Raises `msgspec.DecodeError` for what is no entry, and `NewerFormat` for a later release's."""
    try:
        written = _ENTRY.decode(value)
    except msgspec.ValidationError:
        _check_format(msgspec.json.decode(value, type=_Header).format)
        raise
    _check_format(written.format)
    items: list[Item] = []
    roster = b""
    for item in written.items:
        if isinstance(item, _Closes):
            if not (roster := bytes(item.roster) or roster):
                raise msgspec.DecodeError("Its first closes have no symbols.")
            columns = Raw(join_roster(roster, bytes(item.figures)))
            item = Batch("price", item.feed, item.date, item.source, from_runs(item.at), columns)
        items.append(item)
    return Entry(written.source, written.start, written.end, items, written.format)


def _check_format(found: int) -> None:
    if found > JOURNAL_FORMAT:
        raise NewerFormat("The journal", found, JOURNAL_FORMAT)

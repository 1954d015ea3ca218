"""The journal: every input and instruction, checked, in the one order that all calculations follow."""

import datetime as dt

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from closebell.errors import ClosebellError
from closebell.messages.columns import Columns, decode_columns, split_roster
from closebell.messages.control import Control
from closebell.messages.outputs import Reject
from closebell.messages.records import KINDS
from closebell.messages.runs import Runs, from_runs, to_runs
from closebell.messages.upgrade import Standing, Upgraded

# 2 adds upgrades, lost inputs and the desk's instructions. An entry of format 1 is taken as 0.1.0 took it:
# its definitions inherit no holds, and its markers may leap. 3 adds a batch's runs and roster.
JOURNAL_FORMAT = 3
_NO_ROSTER = Raw()
# Written for a roster that is the same as the last one in its entry.
_SAME_ROSTER = Raw(b"true")


class Batch(Struct, tag="batch", omit_defaults=True):
    """Records of one kind, feed and date, as an object of columns.

    It is made from each one's line or offset, `at`, which it keeps as `runs`. Prices' columns are split into a
    `roster` and the rest. They stay undecoded until an index needs them. A batch that cancels has only the keys.
    """

    kind: str
    feed: str
    date: dt.date
    source: str
    at: list[int]
    columns: Raw
    cancel: bool = False
    runs: Runs = []
    roster: Raw = _NO_ROSTER

    def __post_init__(self) -> None:
        if self.at:
            self.runs, self.at = to_runs(self.at), []
            if self.kind == "price":
                roster, figures = split_roster(bytes(self.columns))
                if roster:
                    self.roster, self.columns = Raw(roster), Raw(figures)

    @property
    def topic(self) -> str:
        return KINDS[self.kind].topic

    def positions(self) -> list[int]:
        return from_runs(self.runs)

    def decoded(self) -> Columns:
        return decode_columns(KINDS[self.kind], self.columns, bytes(self.roster))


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


class _Header(Struct):
    format: int = JOURNAL_FORMAT


_ENTRY = msgspec.json.Decoder(Entry)


class NewerFormat(ClosebellError):
    """A later release wrote this. Skipping it would lose inputs, so the reader must stop."""

    def __init__(self, what: str, found: int, known: int) -> None:
        super().__init__(
            f"{what} has format {found}, and this release reads up to {known}. Upgrade Closebell."
        )


def encode_entry(entry: Entry) -> bytes:
    items, last = [], _NO_ROSTER
    for item in entry.items:
        if isinstance(item, Batch) and item.roster:
            item, last = replace(item, roster=_SAME_ROSTER) if item.roster == last else item, item.roster
        items.append(item)
    return msgspec.json.encode(replace(entry, items=items))


def decode_entry(value: bytes) -> Entry:
    """Raises `msgspec.DecodeError` for what is no entry, and `NewerFormat` for a later release's."""
    try:
        entry = _ENTRY.decode(value)
    except msgspec.ValidationError:
        _check_format(msgspec.json.decode(value, type=_Header).format)
        raise
    _check_format(entry.format)
    last = _NO_ROSTER
    for item in entry.items:
        if type(item) is Batch and item.roster:
            item.roster = last = last if item.roster == _SAME_ROSTER else item.roster
    return entry


def _check_format(found: int) -> None:
    if found > JOURNAL_FORMAT:
        raise NewerFormat("The journal", found, JOURNAL_FORMAT)

"""Checks the messages of one source partition and gathers them into journal entries.

Nothing here reads a clock, so a message that is read twice is judged the same way twice.
"""

import datetime as dt
from functools import cache
from typing import Any, Union, get_args

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from closebell.errors import suggest
from closebell.messages.columns import encode_columns, fields_of, to_columns
from closebell.messages.control import Control, Deadline, Instruction
from closebell.messages.faults import describe_fault, shorten
from closebell.messages.journal import Batch, Command, Entry, Item, Marked, Opened, Refused
from closebell.messages.markers import DEFAULT_FEED, EndOfDay, Marker, SetAside, StartOfDelivery
from closebell.messages.outputs import Reject
from closebell.messages.records import KINDS, Price, Record, kind_name
from closebell.messages.records.base import ALWAYS
from closebell.messages.records.market import Closes
from closebell.messages.spinoffs import stamped
from closebell.messages.topics import MAX_MESSAGE_BYTES

# One day allows for any time zone. A marker further ahead would close days that have not happened.
DAYS_AHEAD = 1
DAYS_AHEAD_IF_ANNOUNCED = 400
REJECTS_PER_MESSAGE = 100
MAX_FEED_BYTES = 128
_FEW = 8
_decode_closes = msgspec.json.Decoder(Closes).decode
_EPOCH = dt.date(1970, 1, 1)
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
# A shorter message is better gathered with its neighbours.
_LONG_BYTES = 4096
# A `Price` with no optional field, which is quicker to turn into columns.
_BarePrice: Any = msgspec.defstruct(
    "BarePrice",
    [(field.name, field.type) for field in msgspec.structs.fields(Price) if field.required],
    tag=kind_name(Price),
    forbid_unknown_fields=True,
    gc=False,
)
_decode_bare_prices = msgspec.json.Decoder(list[_BarePrice]).decode


@cache
def cancellation(kind: type[Record]) -> type[Struct]:
    """The message that takes a record back: its date, its key and `"cancelled": true`."""
    key = [(field.name, field.type) for field in fields_of(kind) if field.name in kind.key]
    fields: list[Any] = [("date", dt.date), *key, ("cancelled", bool)]
    fields += [(field.name, field.type, None) for field in fields_of(kind) if field.name in kind.qualifiers]
    about = {"__doc__": f"Takes back the {kind_name(kind)} record that has this date and key."}
    return msgspec.defstruct(f"Cancel{kind.__name__}", fields, tag=kind_name(kind), namespace=about)


def kinds_on(topic: str) -> list[type[Record]]:
    return [kind for kind in KINDS.values() if kind.topic == topic]


class Intake:
    """Call `add` for each message in order, then `entry` to take what has gathered."""

    def __init__(self, topic: str, partition: int, start: int, days_ahead: int = DAYS_AHEAD) -> None:
        self.source = f"{topic}/{partition}"
        # The bytes added since the last entry. Take an entry before they pass MAX_MESSAGE_BYTES.
        self.size = 0
        self._topic = topic
        self._start = start
        self._days_ahead = days_ahead
        self._items: list[Item] = []
        self._rows: dict[tuple[type[Record], str, dt.date], tuple[list[Record], list[int]]] = {}
        self._rejects = 0
        self._arrived: tuple[int, dt.date] = (-1, _EPOCH)
        self._feed: tuple[bytes | None, str] = (None, DEFAULT_FEED)
        kinds = kinds_on(topic)
        others = get_args(Control if topic == "control" else Marker)
        self._types: dict[Any, type[Struct]] = {t.__struct_config__.tag: t for t in (*kinds, *others)}
        if topic == "prices":
            self._types["closes"] = Closes
        if len(kinds) == 1:
            self._types[None] = kinds[0]
        record: Any = Union[tuple(kinds)] if kinds else None  # noqa: UP007
        self._records = msgspec.json.Decoder(record | list[record]) if kinds else None

    def add(self, offset: int, key: bytes | None, value: bytes | None, timestamp_ms: int) -> None:
        value = value or b""
        self.size += len(value)
        self._rejects = 0
        if timestamp_ms != self._arrived[0]:
            self._arrived = (timestamp_ms, _EPOCH + dt.timedelta(milliseconds=timestamp_ms))
        if key != self._feed[0] and not self._take_feed(key):
            self._refuse(
                offset, value, f"The key is no feed name. Use up to {MAX_FEED_BYTES} bytes of UTF-8."
            )
        elif len(value) > MAX_MESSAGE_BYTES:
            self._refuse(offset, value, f"A message may have {MAX_MESSAGE_BYTES:,} bytes. Send it in parts.")
        elif not self._add_whole(offset, value):
            self._add_singly(offset, value)

    def entry(self, end: int) -> Entry:
        """Everything added so far, which came from offsets below `end`."""
        self._flush()
        entry = Entry(self.source, self._start, end, self._items)
        self._start, self._items, self.size = end, [], 0
        return entry

    def _take_feed(self, key: bytes | None) -> bool:
        try:
            feed = key.decode() if key else DEFAULT_FEED
        except UnicodeDecodeError:
            return False
        if key and len(key) > MAX_FEED_BYTES:
            return False
        self._feed = (key, feed)
        return True

    def _add_whole(self, offset: int, value: bytes) -> bool:
        """The usual message holds only good records, and one compiled decode checks them all."""
        if self._records is None:
            return False
        if len(value) >= _LONG_BYTES and self._topic == "prices" and self._add_bare_prices(offset, value):
            return True
        try:
            decoded = self._records.decode(value)
        except _UNREADABLE:
            return "closes" in self._types and self._add_whole_columns(offset, value)
        self._gather(offset, decoded if type(decoded) is list else [decoded])
        return True

    def _add_bare_prices(self, offset: int, value: bytes) -> bool:
        try:
            prices = _decode_bare_prices(value)
        except _UNREADABLE:
            return False
        dates = [each.date for each in prices]
        if not dates or dates.count(dates[0]) < len(dates):
            return False
        return self._add_closes(
            offset, Closes(dates[0], [each.symbol for each in prices], [each.close for each in prices])
        )

    def _add_whole_columns(self, offset: int, value: bytes) -> bool:
        try:
            closes = _decode_closes(value)
        except _UNREADABLE:
            return False
        return self._add_closes(offset, closes)

    def _add_closes(self, offset: int, closes: Closes) -> bool:
        _, *fields = asdict(closes).items()
        count, given = len(closes.symbol), {name: values for name, values in fields if values is not None}
        if not count or closes.date > self._arrived[1] or any(len(each) != count for each in given.values()):
            return False
        columns = encode_columns(
            {name: each for name, each in given.items() if each[0] or each.count(None) < count}
        )
        self._append(Batch("price", self._feed[1], closes.date, self.source, [offset] * count, columns))
        return True

    def _add_rows_of(self, offset: int, given: dict[str, Any]) -> None:
        """Columns with a fault in them. Each row is then judged as a record."""
        columns = {
            name: each for name, each in given.items() if name not in ("type", "date") and each is not None
        }
        lengths = {
            name: len(each) if isinstance(each, list) else "no array" for name, each in columns.items()
        }
        if len(set(lengths.values())) != 1 or "no array" in lengths.values():
            found = ", ".join(f"`{shorten(name, 40)}` has {length}" for name, length in lengths.items())
            reason = f"{shorten(found, 300) or 'It has no columns'}. Give `symbol` and `close` as arrays of one length."
            self._refuse(offset, given, reason)
            return
        common = {"type": "price"} | {name: given[name] for name in ("date",) if name in given}
        for row in zip(*columns.values(), strict=True):
            self._add_one(offset, common | dict(zip(columns, row, strict=True)))

    def _gather(self, offset: int, records: list[Record]) -> None:
        if len(records) > _FEW and self._is_one_batch(records):
            rows, offsets = self._rows.setdefault(
                (type(records[0]), self._feed[1], records[0].date), ([], [])
            )
            rows += records
            offsets += [offset] * len(records)
        else:
            self._gather_each(offset, records)

    def _is_one_batch(self, records: list[Record]) -> bool:
        """Whether they are of one kind and one date, which is not too early."""
        date, is_mixed = records[0].date, None not in self._types and len(set(map(type, records))) > 1
        return not is_mixed and date <= self._arrived[1] and not [1 for each in records if each.date != date]

    def _gather_each(self, offset: int, records: list[Record]) -> None:
        kind = date = None
        rows: list[Record] = []
        offsets: list[int] = []
        for record in records:
            if record.date != date or type(record) is not kind:
                if record.date > self._arrived[1] and self._too_early(offset, record, record.announced):
                    continue
                kind, date = type(record), record.date
                rows, offsets = self._rows.setdefault((kind, self._feed[1], date), ([], []))
            rows.append(record)
            offsets.append(offset)

    def _add_singly(self, offset: int, value: bytes) -> None:
        try:
            # A number too large for a float becomes infinite, so that only its own record is refused.
            decoded = msgspec.json.Decoder(float_hook=float).decode(value)
        except _UNREADABLE as error:
            self._refuse(offset, value, f"This is not JSON ({error}). Send an object or an array of them.")
            return
        for given in decoded if isinstance(decoded, list) else [decoded]:
            self._add_one(offset, given)
        if (unlisted := self._rejects - REJECTS_PER_MESSAGE) > 0:
            self._rejects = 0
            self._refuse(offset, b"", f"{unlisted:,} more records of this message were refused.")

    def _add_one(self, offset: int, given: Any) -> None:
        if not isinstance(given, dict):
            self._refuse(offset, given, "This is not a record. Send a JSON object.")
            return
        tag = given.get("type")
        struct = self._types.get(tag) if isinstance(tag, str | None) else None
        if struct is None:
            choices = suggest(str(tag), filter(None, self._types))
            self._refuse(offset, given, f"`type` is {shorten(repr(tag), 80)} on `{self._topic}`. {choices}")
            return
        if struct is Closes:
            self._add_rows_of(offset, given)
            return
        kind = struct if issubclass(struct, Record) else None
        if kind and kind.dateless and given.get("date") is None:
            given["date"] = ALWAYS
        if kind and given.get("cancelled") is True:
            struct = cancellation(kind)
        elif kind and given.get("cancelled") is False:
            del given["cancelled"]
        try:
            message: Any = msgspec.convert(given, struct)
        except (msgspec.ValidationError, RecursionError) as error:
            self._refuse(offset, given, describe_fault(error, given, struct)[1])
            return
        if isinstance(message, Record):
            self._gather(offset, [message])
        elif kind:
            columns = encode_columns(
                {name: [getattr(message, name)] for name in (*kind.key, *kind.qualifiers)}
            )
            self._append(
                Batch(kind_name(kind), self._feed[1], message.date, self.source, [offset], columns, True)
            )
        else:
            self._add_marker(offset, message)

    def _add_marker(self, offset: int, message: Marker | Control) -> None:
        if isinstance(message, EndOfDay | Deadline) and self._too_early(offset, message, announced=False):
            return
        match message:
            case EndOfDay():
                self._append(Marked(self._topic, self._feed[1], message.date, offset))
            case StartOfDelivery():
                self._append(Opened(self._topic, self._feed[1], offset))
            case SetAside():
                reject = Reject(message.source, message.at, message.record, message.reason)
                self._items.append(Refused(reject, offset))
            case _:
                if isinstance(message, Instruction):
                    message.at = dt.datetime.fromtimestamp(self._arrived[0] / 1000, dt.UTC)
                self._append(Command(message, offset))

    def _too_early(self, offset: int, message: Record | EndOfDay | Deadline, announced: bool) -> bool:
        allowed = max(self._days_ahead, DAYS_AHEAD_IF_ANNOUNCED if announced else 0)
        ahead = (message.date - self._arrived[1]).days
        if ahead > allowed:
            reason = f"`date` is {message.date}, {ahead:,} days after it arrived; the limit is {allowed}."
            self._refuse(offset, message, f"{reason} Correct the date, or send it again when it is due.")
        return ahead > allowed

    def _append(self, item: Item) -> None:
        self._flush()
        self._items.append(item)

    def _flush(self) -> None:
        for (kind, feed, date), (rows, offsets) in self._rows.items():
            columns = encode_columns(stamped(kind, to_columns(kind, rows)))
            self._items.append(Batch(kind_name(kind), feed, date, self.source, offsets, columns))
        self._rows.clear()

    def _refuse(self, offset: int, what: Any, reason: str) -> None:
        self._rejects += 1
        if self._rejects <= REJECTS_PER_MESSAGE:
            try:
                text = (what if isinstance(what, bytes) else msgspec.json.encode(what)).decode(
                    errors="replace"
                )
            except RecursionError:
                text = "(nested too deeply to show)"
            reject = Reject(self.source, offset, shorten(text, 500), reason)
            self._items.append(Refused(reject, offset))
            self.size += len(reject.record) + len(reason)

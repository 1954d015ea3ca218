"""Checks a run of one source's messages, and encodes them as journal entries."""

import datetime as dt
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from closebell.messages.faults import shorten
from closebell.messages.intake import Intake
from closebell.messages.journal import Entry, Opened, Refused, encode_entry
from closebell.messages.outputs import Reject
from closebell.messages.topics import MAX_ENTRY_BYTES
from closebell.stream.kafka.aiokafka_workarounds import UNREADABLE_HEADER
from closebell.stream.kafka.range_reader import Record, header

# On a `start_of_delivery`, the first day that the delivery covers.
SINCE_HEADER = "closebell.from"
# The timestamp type of a topic that keeps what the producer stamped.
SENDERS_CLOCK = 0


class Run(NamedTuple):
    """Consecutive messages of one source, from the offset `start` on."""

    topic: str
    name: str
    start: int
    records: list[Record]


def check(runs: list[Run]) -> list[tuple[str, bytes]]:
    """Their entries, each with its source's name."""
    return [(run.name, value) for run in runs for _, value in encoded_entries(*run)]


def encoded_entries(topic: str, name: str, start: int, records: list[Record]) -> Iterator[tuple[int, bytes]]:
    """Entries that cover some messages from the offset `start` on, each with its end. No message can fail it."""
    end = records[-1].offset + 1
    try:
        value = encode_entry(_checked(topic, name, start, records))
        too_large = f"In the journal it would take over {MAX_ENTRY_BYTES:,} bytes. Send it in parts."
        reason = too_large if len(value) > MAX_ENTRY_BYTES else ""
    except MemoryError:
        raise
    except Exception as error:  # Whatever it is, it would come again at every start.
        reason = f"It cannot be checked ({type(error).__name__}: {shorten(ascii(str(error)), 200)})."
    if not reason:
        yield end, value
    elif half := len(records) // 2:
        yield from encoded_entries(topic, name, start, records[:half])
        yield from encoded_entries(topic, name, records[half - 1].offset + 1, records[half:])
    else:
        yield end, encode_entry(Entry(name, start, end, [_refused(name, records[0], reason)]))


def _checked(topic: str, name: str, start: int, records: list[Record]) -> Entry:
    intake, now = Intake(topic, 0, start), int(time.time() * 1000)
    intake.source = name
    refused, since = [], {}
    for record in records:
        if record.headers:
            if any(key == UNREADABLE_HEADER for key, _ in record.headers):
                reason = (
                    "The name of one of its headers is not UTF-8. Send it again with one that is, or none."
                )
                refused.append(_refused(name, record, reason))
                continue
            with suppress(ValueError):
                since[record.offset] = dt.date.fromisoformat((header(record, SINCE_HEADER) or b"").decode())
        arrived = now if record.timestamp_type == SENDERS_CLOCK else record.timestamp
        intake.add(record.offset, record.key, record.value, arrived)
    entry = intake.entry(records[-1].offset + 1)
    entry.items += refused
    for item in entry.items if since else ():
        if isinstance(item, Opened):
            item.since = since.get(item.at)
    return entry


def _refused(name: str, record: Record, reason: str) -> Refused:
    text = shorten((record.value or b"")[:4000].decode(errors="replace"), 500)
    return Refused(Reject(name, record.offset, text, reason), record.offset)

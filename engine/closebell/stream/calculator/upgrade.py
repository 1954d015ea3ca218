"""Records in the journal that this release takes over a partition from one with other rules.

The record is written first, and counts only once a watermark points to it. So a crash in between leaves the
partition as it was, and the next owner does it all again.
"""

import asyncio
import threading
import uuid
from collections.abc import Callable

from msgspec.structs import replace

from closebell.book.upgrade.rules import current_rules
from closebell.files.store import scratch_store
from closebell.messages.journal import Entry, encode_entry
from closebell.stream.audit.upgrade_check import survey_partition
from closebell.stream.journal.watermark import Upgrade, Watermark
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.settings import Settings


class GivenUp(Exception):
    """The partition was taken away, or the worker is stopping."""


async def record_upgrade(
    settings: Settings, partition: int, partitions: int, published: Watermark, stopping: Callable[[], bool]
) -> Watermark:
    """Gives the watermark to commit. The caller must have fenced the partition's last owner."""
    ended = threading.Event()

    def pulse() -> None:
        if ended.is_set() or stopping():
            raise GivenUp

    def survey() -> tuple[int, list[Entry]]:
        with scratch_store() as shelf:
            book, found, whole = survey_partition(settings, shelf, partition, partitions, published, pulse)
            return book.offset + 1, found.entries(book.offset + 1, whole=whole)

    try:
        offset, entries = await asyncio.to_thread(survey)
    finally:
        ended.set()
    places: list[int] = []
    async with Writer(settings, compress=True) as writer:
        # One at a time, since the sequencer's entries may come between them.
        for entry in entries:
            sent = await writer.send({("journal", partition): [(b"upgrade", encode_entry(entry))]})
            places += sent["journal", partition][0]
    # Under a new lineage no earlier checkpoint is used: each holds states that the old rules made.
    upgrades = [*published.upgrades, Upgrade(offset, places)]
    return replace(
        published, lineage=uuid.uuid4().hex, offset=offset, outputs=0, digest=0, upgrades=upgrades
    ).under(current_rules())

"""A book working through its journal partition, a slice of time at a go. It runs off the event loop."""

import time
from collections import deque
from collections.abc import Iterator, Mapping
from math import inf

import msgspec

from closebell.book import Book, LevelsFirst, Output
from closebell.book.pages import MANIFEST_KEYS, Pages
from closebell.errors import StoreDamaged
from closebell.messages.journal import Batch, Opened
from closebell.stream.calculator.table_shelf import TableShelf
from closebell.stream.journal.reading import JournalValue, outputs_of
from closebell.stream.journal.watermark import Gate, Watermark, decode_watermark
from closebell.stream.outputs.routing import Outbox

# A slice ends at whichever comes first. Each is one transaction.
_SLICE_SECONDS = 0.5
_SLICE_BYTES = 8 << 20
MOST_UNSAVED_BYTES = 8 << 20
# More than one close brings, with its records and a marker on each topic of a few feeds.
_BACKLOG_ENTRIES, _BACKLOG_BYTES = 32, 256 << 10
# A feed mostly sends a marker this soon after its records.
_SECONDS_TO_MARKER = 1.0


class Calculation:
    def __init__(
        self,
        shelf: TableShelf,
        partition: int,
        counts: Mapping[str, int],
        published: Watermark,
        *,
        afresh: bool,
    ) -> None:
        self.shelf = shelf
        self.partition = partition
        self.book, start = Book(shelf, partition, counts["journal"]), Watermark(published.lineage)
        if afresh or _is_before_upgrade(shelf, published):
            for key in MANIFEST_KEYS:
                shelf.delete(key)
        if any(shelf.get(key) for key in MANIFEST_KEYS):
            book = Book.open(shelf, partition, counts["journal"])
            if book.offset < 0:
                raise StoreDamaged("No checkpoint is whole.")
            saved = decode_watermark(book.note)
            # Otherwise it is from before an upgrade, or from topics that have been deleted and made again.
            if saved.lineage == published.lineage and saved.offset <= published.offset:
                self.book, start = book, saved
        self.gate = Gate(partition, start, published)
        self.outbox = Outbox(published.routes)
        self.waiting: deque[JournalValue] = deque()
        # The outputs still to come of an entry that has been begun.
        self._entry: Iterator[list[Output]] | None = None
        # Whether the last slice ended at a live close's levels, before its other outputs.
        self.mid_close = False
        # Whether it was only part of a backlog or of a long job, so that nobody was waiting for just its outputs.
        self.is_behind = False
        # By source, when it last brought records that no marker has followed.
        self._unmarked: dict[str, float] = {}
        self.checkpointed = start.offset
        # The records of upgrades, by the offset that each comes before.
        self.upgrades: dict[int, list[bytes]] = {}

    @property
    def offset(self) -> int:
        """The first that has not been wholly taken."""
        return self.book.offset + 1

    @property
    def between_entries(self) -> bool:
        return self._entry is None

    @property
    def expects_marker(self) -> bool:
        return any(time.monotonic() - since < _SECONDS_TO_MARKER for since in self._unmarked.values())

    def advance(self, *, one_entry: bool) -> None:
        """Fill the outbox from the waiting messages. `one_entry` stops where a checkpoint can be taken."""
        stop_at, self.mid_close = time.monotonic() + _SLICE_SECONDS, False
        self.is_behind = (
            len(self.waiting) > _BACKLOG_ENTRIES
            or sum(len(each.data) for each in self.waiting) > _BACKLOG_BYTES
        )

        def is_full() -> bool:
            full = self.outbox.size >= _SLICE_BYTES or self.shelf.unsaved_bytes >= MOST_UNSAVED_BYTES
            self.is_behind |= (full := full or time.monotonic() >= stop_at)
            return full

        while self.waiting:
            self._entry = self._entry or self._outputs(self.offset, self.waiting[0])
            for outputs in self._entry:
                self.outbox.add(self.gate.let_through(outputs))
                self.mid_close = type(outputs) is LevelsFirst and self.gate.open and not self.is_behind
                if self.mid_close or is_full():
                    return
            self._entry = None
            self.waiting.popleft()
            self.gate.end_entry()
            if one_entry or is_full():
                return

    def _outputs(self, offset: int, value: JournalValue) -> Iterator[list[Output]]:
        for record in self.upgrades.get(offset, ()):
            yield from outputs_of(self.book, self.partition, offset - 1, JournalValue(record))
        entry = yield from outputs_of(self.book, self.partition, offset, value)
        lacks_marker = any(type(item) in (Batch, Opened) for item in entry.items[-1:])
        self._unmarked[entry.source] = time.monotonic() if lacks_marker else -inf

    def checkpoint(self) -> None:
        self.book.checkpoint(msgspec.json.encode(self.gate.position))
        self.checkpointed = self.offset


def _is_before_upgrade(shelf: TableShelf, published: Watermark) -> bool:
    """Such a checkpoint is not even opened: this release may be unable to load its states."""
    manifest = next(Pages(shelf).restore(), None) if published.upgrades else None
    return manifest is not None and decode_watermark(manifest.note).lineage != published.lineage

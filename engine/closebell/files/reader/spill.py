"""Sorts a note of every record read by its series and date, through a scratch file once there are many."""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from closebell.errors import ClosebellError

# `series` stands for the record's kind and key. `value` is its figure, or a hash of its fields.
NOTE = np.dtype([("series", "i8"), ("value", "f8"), ("day", "i4"), ("source", "i4"), ("line", "i8")])
_BUCKETS = 256
_MOST_IN_MEMORY = 400_000


class Spill:
    def __init__(self) -> None:
        # As bytes, since numpy copies a structured array field by field.
        self._held = bytearray()
        self.file = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY * NOTE.itemsize)  # noqa: SIM115
        # For each stretch written, where each bucket starts.
        self._stretches: list[list[int]] = []

    def add(self, notes: Any) -> None:
        self._held += notes.view(np.uint8).data
        if len(self._held) >= _MOST_IN_MEMORY * NOTE.itemsize:
            self._write()

    def sorted(self) -> Iterator[Any]:
        """Arrays in order of series, day and arrival. No series is split between two."""
        self._write()
        for bucket in range(_BUCKETS):
            pieces = []
            for starts in self._stretches:
                self.file.seek(starts[bucket])
                pieces.append(self.file.read(starts[bucket + 1] - starts[bucket]))
            if len(notes := np.frombuffer(b"".join(pieces), NOTE)):
                yield notes.take(np.lexsort((notes["day"], notes["series"])))

    def _write(self) -> None:
        notes, self._held = np.frombuffer(self._held, NOTE), bytearray()
        buckets, start = notes["series"].astype(np.uint8), self.file.tell()
        ends = np.cumsum(np.bincount(buckets, minlength=_BUCKETS)) * NOTE.itemsize
        self._stretches.append([start, *(start + ends).tolist()])
        try:
            self.file.write(notes.take(np.argsort(buckets, kind="stable")).view(np.uint8).data)
            self.file.flush()
        except OSError as error:
            room = f"Set TMPDIR to a folder with {NOTE.itemsize} bytes free for each row of the data."
            raise ClosebellError(f"A scratch file cannot be written: {error.strerror}. {room}") from None


def runs_of(notes: Any) -> Iterator[Any]:
    """Each series of a sorted array."""
    edges = np.flatnonzero(notes["series"][1:] != notes["series"][:-1]) + 1
    return (notes[start:end] for start, end in pairwise([0, *edges.tolist(), len(notes)]) if end > start)

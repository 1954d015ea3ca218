"""Sorts a note of every record read by its series and date, through a scratch file once there are many."""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any

import numpy as np

from closebell.errors import ClosebellError

# `series` stands for the record's kind and key. `value` is its figure, or a hash of its other fields.
NOTE = np.dtype([("series", "i8"), ("value", "f8"), ("day", "i4"), ("source", "i4"), ("line", "i8")])
_BUCKETS = 256
_MOST_IN_MEMORY = 400_000


class Spill:
    def __init__(self) -> None:
        self._held: list[Any] = []
        self._count = 0
        self._file: IO[bytes] | None = None
        # For each stretch written, where each bucket starts.
        self._stretches: list[list[int]] = []

    def add(self, notes: Any) -> None:
        self._held.append(notes)
        self._count += len(notes)
        if self._count >= _MOST_IN_MEMORY:
            self._write()

    def sorted(self) -> Iterator[Any]:
        """Arrays in order of series, day and arrival. No series is split between two."""
        if self._file is None:
            if self._held:
                yield _in_order(_joined(self._held))
            return
        self._write()
        for bucket in range(_BUCKETS):
            pieces = []
            for starts in self._stretches:
                self._file.seek(starts[bucket])
                pieces.append(self._file.read(starts[bucket + 1] - starts[bucket]))
            if data := b"".join(pieces):
                yield _in_order(np.frombuffer(data, NOTE))

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _write(self) -> None:
        if not self._held:
            return
        notes, self._held, self._count = _joined(self._held), [], 0
        buckets = notes["series"].astype(np.uint8)
        ends = np.cumsum(np.bincount(buckets, minlength=_BUCKETS)) * NOTE.itemsize
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            start = self._file.tell()
            self._file.write(notes.take(np.argsort(buckets, kind="stable")).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise ClosebellError(
                f"A scratch file cannot be written: {error.strerror}. Set TMPDIR to a folder with"
                f" {NOTE.itemsize} bytes free for each row of the data."
            ) from None
        self._stretches.append([start, *(start + ends).tolist()])


def runs_of(notes: Any) -> Iterator[Any]:
    """Each series of a sorted array."""
    edges = np.flatnonzero(notes["series"][1:] != notes["series"][:-1]) + 1
    return (notes[start:end] for start, end in pairwise([0, *edges.tolist(), len(notes)]) if end > start)


def _joined(arrays: list[Any]) -> Any:
    # As bytes, since numpy copies a structured array field by field.
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(NOTE)


def _in_order(notes: Any) -> Any:
    return notes.take(np.lexsort((notes["day"], notes["series"])))

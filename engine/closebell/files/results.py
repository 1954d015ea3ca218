"""Writes levels.csv, events.jsonl, and constituents.csv, rejects.csv and doubts.csv if they have any rows."""

import datetime as dt
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, Self

import msgspec

from closebell.book import Output
from closebell.errors import InputError
from closebell.files.cells import safe_cell
from closebell.files.doubts import COLUMNS, StandingDoubts
from closebell.messages.events import Constituents, Doubt, Event, Rebalance
from closebell.messages.outputs import Level, Reject

_FILES = ("levels.csv", "events.jsonl", "constituents.csv", "rejects.csv", "doubts.csv")
_CONSTITUENTS = b'{"type":"constituents"'
_DOUBT = b'{"type":"doubt"'
_encode_lines = msgspec.json.Encoder().encode_lines


class Results:
    """The files take their names only when the block ends well, so a failed run leaves the last one's whole."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stack = ExitStack()
        self._files: dict[str, BinaryIO] = {}
        self._constituents: dict[tuple[dt.date, str], bytes] = {}
        self.doubts = StandingDoubts()
        self._cell = cache(safe_cell)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._levels = self._file("levels.csv", "date,index,level,revision,status\n")
            self._events = self._file("events.jsonl", "")
        except OSError as error:
            raise InputError(
                f"Results cannot be written to {folder}: {error.strerror}. Choose another."
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._stack:
            for key in sorted(self._constituents):
                self._file("constituents.csv", "date,index,symbol,shares,weight\n").write(
                    self._constituents[key]
                )
            if doubts := self.doubts.lines():
                self._file("doubts.csv", f"{','.join(COLUMNS)}\n").write(doubts.encode())
        for name in _FILES:
            if failure:
                self._draft(name).unlink(missing_ok=True)
            elif name in self._files:
                self._draft(name).replace(self._folder / name)
            else:
                (self._folder / name).unlink(missing_ok=True)

    def add(self, outputs: Iterable[Output]) -> None:
        """Write the events and rejects among a book's outputs."""
        others = [output for output in outputs if type(output) is not Level]
        if set(map(type, others)) <= {Rebalance}:
            # Most days have nothing else, and need no closer look.
            self._events.write(_encode_lines(others))
            return
        events = []
        for output in others:
            if isinstance(output, Event):
                events.append(output)
            elif isinstance(output, Reject):
                cells = (
                    safe_cell(output.source),
                    str(output.at),
                    safe_cell(output.record),
                    safe_cell(output.reason),
                )
                self._file("rejects.csv", "source,at,record,reason\n").write(f"{','.join(cells)}\n".encode())
        self.add_lines(_encode_lines(events))

    def add_lines(self, events: bytes) -> None:
        """Write events that are already JSON lines."""
        self._events.write(events)
        for line in events.splitlines() if _CONSTITUENTS in events or _DOUBT in events else ():
            if line.startswith(_DOUBT):
                self.doubts.add(msgspec.json.decode(line, type=Doubt))
            elif line.startswith(_CONSTITUENTS):
                event = msgspec.json.decode(line, type=Constituents)
                start = f"{event.date},{self._cell(event.index)}"
                rows = zip(event.symbols, event.shares, event.weights, strict=True)
                text = "".join(
                    f"{start},{self._cell(symbol)},{shares!r},{weight!r}\n" for symbol, shares, weight in rows
                )
                self._constituents[event.date, event.index] = text.encode()

    def add_levels(self, levels: Sequence[Level]) -> None:
        """Write rows of levels.csv. Give each date's latest revision only."""
        cell, day = self._cell, cache(str)
        standing = [each for each in levels if each.level is not None]
        rows = [
            f"{day(each.date)},{cell(each.index)},{text},{each.revision},{each.status}\n"
            for each, text in zip(standing, _as_text([each.level for each in standing]), strict=True)
        ]
        self._levels.write("".join(rows).encode())

    def _file(self, name: str, header: str) -> BinaryIO:
        if name not in self._files:
            self._files[name] = self._stack.enter_context(self._draft(name).open("wb"))
            self._files[name].write(header.encode())
        return self._files[name]

    def _draft(self, name: str) -> Path:
        return self._folder / f".{name}.part"


def _as_text(levels: list[Any]) -> Iterable[str]:
    """What `repr` gives. JSON is ten times as fast, and the same wherever neither needs an exponent."""
    if levels and min(levels) >= 1e-3 and max(levels) < 1e15:
        return msgspec.json.encode(levels)[1:-1].decode().split(",")
    return map(repr, levels)

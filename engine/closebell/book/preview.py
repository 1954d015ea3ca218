"""What some entries would do to a book, for an operator to see before anything is sent."""

import datetime as dt
from collections.abc import Iterable

from msgspec import Struct, field

from closebell.book.book import Book
from closebell.messages.control import Confirm
from closebell.messages.events import Alert, Doubt, Restatement
from closebell.messages.journal import Command, Entry
from closebell.messages.outputs import Level, Reject


class Move(Struct):
    """A level that would go out. `old` is None for a new close, and `new` for a withdrawal."""

    index: str
    date: dt.date
    old: float | None
    new: float | None
    status: str

    @property
    def basis_points(self) -> float | None:
        return (self.new / self.old - 1) * 1e4 if self.old and self.new else None


class Preview(Struct):
    moves: list[Move] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)

    def add(self, other: "Preview") -> None:
        """Take in another partition's."""
        self.moves = sorted((*self.moves, *other.moves), key=lambda move: move.index)
        self.doubts += other.doubts
        self.alerts += other.alerts
        self.rejects += other.rejects


def try_entries(book: Book, entries: Iterable[Entry]) -> Preview:
    """The book must be a copy that is then thrown away. An instruction acts as though confirmed."""
    found = Preview()
    moves: dict[tuple[str, dt.date], Move] = {}
    for entry in entries:
        if not any(isinstance(item, Command) and isinstance(item.control, Confirm) for item in entry.items):
            book.registry.desk.second_operator = False
        for output in (output for outputs in book.apply(book.offset + 1, entry) for output in outputs):
            match output:
                case Level(index, date, level, _, status):
                    moves[index, date] = Move(index, date, None, level, status)
                case Restatement():
                    moves[output.index, output.date].old = output.old
                case Doubt():
                    found.doubts.append(output)
                case Alert():
                    found.alerts.append(output)
                case Reject():
                    found.rejects.append(output)
    found.moves = [moves[key] for key in sorted(moves)]
    return found

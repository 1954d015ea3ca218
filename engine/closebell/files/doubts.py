"""The doubts that still stand at the end of a run, and their rows in doubts.csv."""

import datetime as dt

from closebell.book import Book
from closebell.files.cells import safe_cell
from closebell.messages.events import Doubt

COLUMNS = ("index", "date", "symbol", "check", "message")


class StandingDoubts:
    """Give it every doubt ever raised, in order, and then the books that raised them."""

    def __init__(self) -> None:
        self._closes: dict[tuple[dt.date, str], list[Doubt]] = {}

    def add(self, doubt: Doubt) -> None:
        told = self._closes.setdefault((doubt.date, doubt.index), [])
        told[:] = [*(each for each in told if each.revision == doubt.revision and each != doubt), doubt]

    def settle(self, *books: Book) -> None:
        """Drop those that a correction has answered, and those of days that have been taken back."""
        for date, index in sorted(self._closes):
            if not any(book.is_doubted(index, date) for book in books):
                del self._closes[date, index]

    def rows(self) -> list[dict[str, object]]:
        doubts = (doubt for close in sorted(self._closes) for doubt in self._closes[close])
        return [{name: getattr(doubt, name) for name in COLUMNS} for doubt in doubts]

    def lines(self) -> str:
        """The rows as CSV, with no heading."""
        return "".join(",".join(safe_cell(str(cell)) for cell in row.values()) + "\n" for row in self.rows())

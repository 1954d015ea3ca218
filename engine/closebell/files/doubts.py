"""The doubts that still stand at the end of a run, and their rows in doubts.csv."""

import datetime as dt
from collections.abc import Iterable

from closebell.files.cells import safe_cell
from closebell.messages.events import Doubt
from closebell.messages.outputs import Level

COLUMNS = ("index", "date", "symbol", "check", "message")


class StandingDoubts:
    """Give it every doubt ever raised, in order, and then the latest revision of each level."""

    def __init__(self) -> None:
        self._closes: dict[tuple[dt.date, str], list[Doubt]] = {}

    def add(self, doubt: Doubt) -> None:
        told = self._closes.setdefault((doubt.date, doubt.index), [])
        told[:] = [*(each for each in told if each.revision == doubt.revision and each != doubt), doubt]

    def settle(self, levels: Iterable[Level]) -> None:
        """A correction has answered the doubts of a level that is no longer flagged."""
        dates = {date for date, _ in self._closes}
        for level in levels if dates else ():
            if level.date in dates and not level.doubted:
                self._closes.pop((level.date, level.index), None)

    def rows(self) -> list[dict[str, object]]:
        doubts = (doubt for close in sorted(self._closes) for doubt in self._closes[close])
        return [{name: getattr(doubt, name) for name in COLUMNS} for doubt in doubts]

    def lines(self) -> str:
        """The rows as CSV, with no heading."""
        return "".join(",".join(safe_cell(str(cell)) for cell in row.values()) + "\n" for row in self.rows())

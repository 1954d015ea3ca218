"""All the ticks of one boundary, as columns."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from operator import attrgetter
from typing import get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from closebell.feed.ticking.schedule import utc
from closebell.messages.ticks import Tick, TickStatus

STATUSES: tuple[TickStatus, ...] = get_args(TickStatus)
OK, STALE, LAST_CLOSE = range(3)
# Added to a status.
DOUBTED = len(STATUSES)
_NAMES = STATUSES * 2
_encode_lines = msgspec.json.Encoder().encode_lines
# So many ticks stay in the processor's cache from their making to their encoding.
TICKS_AT_ONCE = 1000


@dataclass(slots=True)
class Cycle:
    """`indices` are sorted, so that every feed numbers a cycle's ticks alike. `statuses` index `STATUSES`."""

    sequence: int
    time: int
    indices: tuple[str, ...]
    levels: NDArray[np.float64]
    changes: NDArray[np.float64]
    ages: NDArray[np.float64]
    statuses: NDArray[np.uint8]

    @classmethod
    def of(cls, ticks: Iterable[Tick]) -> "Cycle":
        ordered = sorted(ticks, key=attrgetter("index"))
        return cls(
            ordered[0].sequence,
            int(ordered[0].time.timestamp()),
            tuple([tick.index for tick in ordered]),
            np.array([tick.level for tick in ordered]),
            np.array([tick.change for tick in ordered]),
            np.array([tick.age for tick in ordered]),
            np.array([STATUSES.index(tick.status) + DOUBTED * tick.doubted for tick in ordered], np.uint8),
        )

    def __len__(self) -> int:
        return len(self.indices)

    def row_of(self, index: str) -> int | None:
        row = bisect_left(self.indices, index)
        return row if row < len(self.indices) and self.indices[row] == index else None

    def tick_of(self, index: str) -> Tick | None:
        row = self.row_of(index)
        return None if row is None else self.tick(row)

    def tick(self, row: int) -> Tick:
        figures, status = (
            (self.levels.item(row), self.changes.item(row), self.ages.item(row)),
            self.statuses.item(row),
        )
        return Tick(
            self.indices[row], utc(self.time), self.sequence, *figures, _NAMES[status], status >= DOUBTED
        )

    def ticks(self, start: int = 0, end: int | None = None) -> list[Tick]:
        levels, changes, ages = (
            column[start:end].tolist() for column in (self.levels, self.changes, self.ages)
        )
        statuses = self.statuses[start:end]
        names, doubted = map(_NAMES.__getitem__, statuses.tolist()), (statuses >= DOUBTED).tolist()
        time, sequence = repeat(utc(self.time)), repeat(self.sequence)
        return list(map(Tick, self.indices[start:end], time, sequence, levels, changes, ages, names, doubted))

    def part(self, rows: NDArray[np.intp], indices: tuple[str, ...]) -> "Cycle":
        """`indices` are those rows' ids, which the caller can keep from one cycle to the next."""
        levels, changes, ages = (column[rows] for column in (self.levels, self.changes, self.ages))
        return Cycle(self.sequence, self.time, indices, levels, changes, ages, self.statuses[rows])

    def lines(self, start: int = 0, end: int | None = None) -> bytes:
        """Each tick as JSON, with a line feed between them and none within."""
        return _encode_lines(self.ticks(start, end))[:-1]

"""The recent ticks, in memory. HTTP, Server-Sent Events and Redis all read them here, each at its own pace."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from operator import attrgetter

from closebell.feed.tasks import Signal
from closebell.feed.ticking.cycle import Cycle
from closebell.messages.ticks import Tick

SECONDS_KEPT = 86_400
# At 25 bytes each. It is a whole session of 10,000 indices at 15 seconds.
MOST_TICKS = 16_000_000


class Tape:
    """`is_resting` says whether an index's exchange is shut at a time. Its last tick then stays its latest."""

    def __init__(
        self, is_resting: Callable[[str, int], bool] = lambda *_: False, most_ticks: int = MOST_TICKS
    ) -> None:
        self.cycles: list[Cycle] = []
        self.resting: dict[str, Tick] = {}
        self.grown = Signal()
        self._is_resting, self._most_ticks = is_resting, most_ticks
        self._ticks = 0

    @property
    def last(self) -> Cycle | None:
        return self.cycles[-1] if self.cycles else None

    def add(self, cycle: Cycle) -> None:
        if last := self.last:
            if cycle.time <= last.time:
                return
            if cycle.indices is last.indices or cycle.indices == last.indices:
                cycle.indices = last.indices
            else:
                self._put_to_rest(last, cycle)
            if cycle.sequence <= last.sequence:
                # Kafka has lost both the ticks and the checkpoint, and the numbers have started again.
                self.cycles, self._ticks = [], 0
        self.cycles.append(cycle)
        self._ticks += len(cycle)
        while self.cycles[0] is not cycle and (
            self._ticks > self._most_ticks or self.cycles[0].time < cycle.time - SECONDS_KEPT
        ):
            self._ticks -= len(self.cycles.pop(0))
        self.grown.give()

    def after_sequence(self, sequence: int) -> Cycle | None:
        return self._nth(bisect_right(self.cycles, sequence, key=attrgetter("sequence")))

    def after_time(self, time: int) -> Cycle | None:
        return self._nth(bisect_right(self.cycles, time, key=attrgetter("time")))

    def at(self, time: int) -> Cycle | None:
        cycle = self.after_time(time - 1)
        return cycle if cycle and cycle.time == time else None

    def latest(self, index: str) -> Tick | None:
        return (self.last and self.last.tick_of(index)) or self.resting.get(index)

    def ticks_of(self, index: str, since: int = 0) -> list[Tick]:
        cycles = self.cycles[bisect_left(self.cycles, since, key=attrgetter("time")) :]
        return [tick for cycle in cycles if (tick := cycle.tick_of(index))]

    def _put_to_rest(self, last: Cycle, cycle: Cycle) -> None:
        ticking = set(cycle.indices)
        gone = {index: last.tick(row) for row, index in enumerate(last.indices) if index not in ticking}
        self.resting = {
            index: tick
            for index, tick in (self.resting | gone).items()
            if index not in ticking and self._is_resting(index, cycle.time)
        }

    def _nth(self, place: int) -> Cycle | None:
        return self.cycles[place] if place < len(self.cycles) else None

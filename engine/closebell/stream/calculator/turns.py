"""Whose work goes first among one worker's partitions, which share a core."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto


class Work(Enum):
    # A slice, on the books' thread.
    CALCULATING = auto()
    # A slice and its commit, unless it only has what follows a live close's levels.
    LEVELS = auto()
    # Any slice and its commit, a report or a checkpoint.
    ANY = auto()
    # The last checkpoint before a rebalance, for which the whole group waits.
    LETTING_GO = auto()


class Turns:
    def __init__(self) -> None:
        self._under_way = Counter[Work]()
        self._change = asyncio.Event()

    @contextmanager
    def doing(self, *work: Work) -> Iterator[None]:
        self._under_way.update(work)
        try:
            yield
        finally:
            self._under_way.subtract(work)
            self.wake()

    def is_doing(self, work: Work) -> bool:
        return self._under_way[work] > 0

    def wake(self) -> None:
        """Have those that wait look again."""
        self._change.set()
        self._change = asyncio.Event()

    async def after(self, work: Work, seconds: float, wanted: Callable[[], bool] = lambda: True) -> None:
        """Wait until no partition is doing this, but only so long: one may have a backlog, or its broker be away."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._under_way[work] and wanted():
                    await self._change.wait()

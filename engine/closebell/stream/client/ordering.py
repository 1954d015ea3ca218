"""Puts the partitions' messages in the order of their stamps.

An index can move to another partition when partitions are added. Its messages then keep their order only
if no partition is read ahead of one that has older messages still to come.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable
from operator import attrgetter

from aiokafka import ConsumerRecord

# A partition with so many messages waiting is not read further, until the others have caught up with it.
_MOST_WAITING = 20_000


class Interleaver:
    def __init__(self) -> None:
        self._waiting: dict[int, list[ConsumerRecord]] = defaultdict(list)

    def __bool__(self) -> bool:
        return any(self._waiting.values())

    @property
    def full(self) -> list[int]:
        return [number for number, messages in self._waiting.items() if len(messages) >= _MOST_WAITING]

    def release(self, messages: Iterable[ConsumerRecord], behind: Collection[int]) -> list[ConsumerRecord]:
        """Take more, and give those that nothing older can follow. The partitions `behind` have more to come."""
        waiting = self._waiting
        for message in messages:
            waiting[message.partition].append(message)
        if not all(waiting[number] for number in behind):
            return []
        slowest = min(behind, key=lambda number: waiting[number][-1].timestamp, default=None)
        horizon = float("inf") if slowest is None else waiting[slowest][-1].timestamp
        runs = []
        for number, queue in waiting.items():
            late = (at for at, message in enumerate(queue) if message.timestamp > horizon)
            count = len(queue) if slowest in (None, number) else next(late, len(queue))
            runs.append(queue[:count])
            del queue[:count]
        return list(heapq.merge(*runs, key=attrgetter("timestamp")))

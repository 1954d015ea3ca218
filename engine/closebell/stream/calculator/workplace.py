"""What the calculators of one worker share."""

import asyncio
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TypeVar

from closebell.stream.calculator.shared_writer import SharedWriter
from closebell.stream.calculator.turns import Turns
from closebell.stream.settings import Settings
from closebell.stream.telemetry.metrics import Monitor

T = TypeVar("T")


@dataclass(frozen=True)
class Workplace:
    settings: Settings
    partition_counts: Mapping[str, int]
    thread: Executor
    monitor: Monitor
    checkpoint_seconds: float
    turns: Turns
    shared: SharedWriter
    # The partitions that it has.
    owned: set[int] = field(default_factory=set)

    async def off_loop(self, job: Callable[[], T]) -> T:
        """On the books' thread."""
        return await asyncio.get_running_loop().run_in_executor(self.thread, job)

    async def timed(self, job: Callable[[], T]) -> tuple[T, float]:
        """The same, with the processor time that it took."""

        def run() -> tuple[T, float]:
            start = time.thread_time()
            return job(), time.thread_time() - start

        return await self.off_loop(run)

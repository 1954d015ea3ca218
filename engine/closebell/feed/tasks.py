"""Runs the feed's loops side by side."""

import asyncio
import signal
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

_SECONDS_TO_TIDY_UP = 8.0
_LONGEST_CLAIM = 10.0


class Signal:
    """Wakes all who wait, each time that it is given."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def give(self) -> None:
        self._event.set()
        self._event = asyncio.Event()

    async def wait(self, seconds: float | None = None) -> None:
        """Return at the next signal, or after so many seconds."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._event.wait()


class Priority:
    """Lets long jobs on the event loop stand aside, between their steps, while ticks are going out."""

    def __init__(self) -> None:
        self._idle = asyncio.Event()
        self._idle.set()
        self._claimed = 0.0

    def claim(self) -> None:
        if self._idle.is_set():
            self._claimed = time.monotonic()
        self._idle.clear()

    def release(self) -> None:
        self._idle.set()

    async def give_way(self) -> None:
        """Ticks that never pause, or that wait for Kafka, do not hold a job up for good."""
        await asyncio.sleep(0)
        if not self._idle.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(self._claimed + _LONGEST_CLAIM - time.monotonic()):
                    await self._idle.wait()


async def run_together(*loops: Coroutine[Any, Any, object]) -> None:
    """When one returns or fails, cancel the others. Unlike a task group, it raises the failure as it is."""
    tasks = [asyncio.create_task(loop) for loop in loops]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        # On Python 3.11 a library's `wait_for` can swallow a cancellation, so it may need repeating.
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=_SECONDS_TO_TIDY_UP)
        for task in tasks:
            _ = task.cancelled() or task.exception()
    for task in done:
        task.result()


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """Run `main` in a new event loop. Ctrl-C or SIGTERM cancels it, and is no failure."""

    async def stoppable() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            # Windows has no such handlers. There, Ctrl-C cancels the task.
            with suppress(NotImplementedError):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await run_together(main, stop.wait())

    with suppress(KeyboardInterrupt):
        asyncio.run(stoppable())

"""One job at a time that runs beside its owner, and whose failure is the owner's."""

import asyncio
from collections.abc import Coroutine
from typing import Any, Self


class Background:
    """Leaving it cancels a job that is still running."""

    def __init__(self) -> None:
        self._task: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if task := self._task:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    @property
    def is_running(self) -> bool:
        return self._task is not None and not self._task.done()

    def start(self, job: Coroutine[Any, Any, None]) -> None:
        """Call `finish` first."""
        assert self._task is None
        self._task = asyncio.create_task(job)

    def check(self) -> None:
        """Raise whatever ended the last job."""
        if (task := self._task) and task.done():
            self._task = None
            task.result()

    async def finish(self) -> None:
        if self._task:
            await asyncio.wait([self._task])
            self.check()

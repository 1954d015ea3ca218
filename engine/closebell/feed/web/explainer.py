"""Explains levels for HTTP."""

import asyncio
import datetime as dt
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

from closebell.feed.web.side_processes import SideProcesses
from closebell.messages.explanation import Explanation
from closebell.stream.settings import Settings

# It must survive pickling: a module's function, or a `functools.partial` of one.
Explain = Callable[[str, dt.date, int], Explanation]
AT_ONCE = 2
MOST_ASKED = 8
_ANSWERS_KEPT = 64


class Explainer:
    """An answer is kept, and all who ask for it share one calculation."""

    def __init__(self, explain: Explain) -> None:
        self._explain = explain
        self._processes = SideProcesses("explanations", AT_ONCE, MOST_ASKED)
        self._answers: dict[tuple[str, dt.date, int, int], asyncio.Task[bytes]] = {}

    def warm_up(self) -> None:
        """Have a process ready for the first question."""
        self._processes.start(_load)

    async def explain(self, index: str, date: dt.date, revision: int, edition: int) -> bytes:
        """The explanation as JSON. It also lists operators' decisions, so it holds for one `edition` of the index."""
        question = (index, date, revision, edition)
        task = self._answers.get(question)
        if task is None or (task.done() and task.exception()):
            task = self._answers[question] = self._processes.start(
                partial(self._explain, index, date, revision)
            )
            if len(self._answers) > _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
        return await asyncio.shield(task)

    async def close(self) -> None:
        await self._processes.close()


def _load() -> None:
    import_module("closebell.stream.audit.explain")


def from_kafka(settings: Settings, index: str, date: dt.date, revision: int) -> Explanation:
    from closebell.stream.audit.explain import explain_published

    return asyncio.run(explain_published(settings, index, date, revision))


def from_files(
    definitions: list[Path], data: list[Path], index: str, date: dt.date, revision: int
) -> Explanation:
    from closebell import api

    return api.explain(index, date, definitions=definitions, data=data, revision=revision)

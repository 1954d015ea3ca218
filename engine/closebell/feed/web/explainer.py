"""Explains levels for HTTP. Each is a replay of the journal, so it runs in a process of its own."""

import asyncio
import datetime as dt
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from closebell.errors import ClosebellError, InputError
from closebell.messages.explanation import Explanation
from closebell.stream.settings import Settings

# It must survive pickling: a module's function, or a `functools.partial` of one.
Explain = Callable[[str, dt.date, int], Explanation]
Question = tuple[str, dt.date, int]
AT_ONCE = 2
MOST_ASKED = 8
_SECONDS_ALLOWED = 600
_ANSWERS_KEPT = 64


class Busy(ClosebellError):
    """Too many explanations are waiting."""


class Explainer:
    """A revision never changes, so its answer is kept, and all who ask for it share one replay."""

    def __init__(self, explain: Explain) -> None:
        self._explain = explain
        self._turns = asyncio.Semaphore(AT_ONCE)
        self._asked: dict[Question, asyncio.Task[bytes]] = {}
        self._answers: dict[Question, bytes] = {}

    async def explain(self, index: str, date: dt.date, revision: int) -> bytes:
        """The explanation as JSON."""
        question = (index, date, revision)
        if question in self._answers:
            return self._answers[question]
        if question not in self._asked:
            if len(self._asked) >= MOST_ASKED:
                raise Busy(f"{MOST_ASKED} explanations are being worked out already. Ask again shortly.")
            task = self._asked[question] = asyncio.create_task(self._answer(question))
            # Its asker may have left by the time that it fails.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(self._asked[question])

    async def close(self) -> None:
        tasks = list(self._asked.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _answer(self, question: Question) -> bytes:
        try:
            async with self._turns, asyncio.timeout(_SECONDS_ALLOWED):
                answer = self._answers[question] = await self._replay(question)
        except TimeoutError:
            raise ClosebellError(
                f"The replay took more than {_SECONDS_ALLOWED} seconds. Use `closebell explain`."
            ) from None
        finally:
            del self._asked[question]
        if len(self._answers) > _ANSWERS_KEPT:
            del self._answers[next(iter(self._answers))]
        return answer

    async def _replay(self, question: Question) -> bytes:
        pipe = asyncio.subprocess.PIPE
        # In its own session, so that Ctrl-C reaches the feed alone.
        child = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, start_new_session=True
        )
        try:
            said, _ = await child.communicate(pickle.dumps((self._explain, question)))
        finally:
            with suppress(ProcessLookupError):
                child.terminate()
            await child.wait()
        if child.returncode == 0:
            return said
        kind = InputError if child.returncode == InputError.exit_code else ClosebellError
        raise kind(said.decode(errors="replace") or "The replay failed. The feed's log has the cause.")


def from_kafka(settings: Settings, index: str, date: dt.date, revision: int) -> Explanation:
    from closebell.stream.audit.explain import explain_published

    return asyncio.run(explain_published(settings, index, date, revision))


def from_files(
    definitions: list[Path], data: list[Path], index: str, date: dt.date, revision: int
) -> Explanation:
    from closebell import api

    return api.explain(index, date, definitions=definitions, data=data, revision=revision)


def _serve_parent() -> None:
    import signal

    # Leaving by an exception lets the replay delete its scratch folder.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    if hasattr(os, "nice"):
        # Ticks come first.
        os.nice(5)
    explain, question = pickle.load(sys.stdin.buffer)
    try:
        sys.stdout.buffer.write(msgspec.json.encode(explain(*question)))
    except ClosebellError as error:
        sys.stdout.buffer.write(str(error).encode())
        sys.exit(error.exit_code)


if __name__ == "__main__":
    _serve_parent()

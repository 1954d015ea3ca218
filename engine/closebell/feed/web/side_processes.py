"""Runs calculations in processes of their own, so that none holds up a tick or stays in the feed's memory.

Starting one takes most of a second, so one that has answered quickly is kept for the next question.
"""

import asyncio
import os
import pickle
import signal
import struct
import sys
from collections.abc import Callable
from contextlib import suppress

import msgspec

from closebell.errors import ClosebellError, InputError

# It must survive pickling: a module's function, or a `functools.partial` of one. Its result is given as JSON.
Work = Callable[[], object]
SECONDS_ALLOWED = 600
# One that has worked for longer may have grown large.
_SECONDS_TO_BE_KEPT = 10
# An answer's exit code and length.
_HEADING = struct.Struct(">BQ")


class Busy(ClosebellError):
    """The feed cannot take this on now."""


class SideProcesses:
    """So many work `at_once`, and with those that wait their turn there may be `most`. `what` names them."""

    def __init__(self, what: str, at_once: int, most: int) -> None:
        self._what, self._most = what, most
        self._turns = asyncio.Semaphore(at_once)
        self._tasks: set[asyncio.Task[bytes]] = set()
        self._idle: list[asyncio.subprocess.Process] = []

    def start(self, work: Work) -> asyncio.Task[bytes]:
        """To see it through even if its asker leaves, await it behind `asyncio.shield`."""
        if len(self._tasks) >= self._most:
            raise Busy(f"{self._most} {self._what} are being worked out already. Ask again shortly.")
        task = asyncio.create_task(self._run(work))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return task

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        while self._idle:
            await _stop(self._idle.pop())

    async def _run(self, work: Work) -> bytes:
        async with self._turns:
            self._idle = [child for child in self._idle if child.returncode is None]
            child = self._idle.pop() if self._idle else await _spawn()
            assert child.stdin
            assert child.stdout
            began, keep = asyncio.get_running_loop().time(), False
            try:
                async with asyncio.timeout(SECONDS_ALLOWED):
                    child.stdin.write(pickle.dumps(work))
                    code, length = _HEADING.unpack(await child.stdout.readexactly(_HEADING.size))
                    said = await child.stdout.readexactly(length)
                keep = not self._idle and asyncio.get_running_loop().time() - began < _SECONDS_TO_BE_KEPT
            except TimeoutError:
                raise ClosebellError(
                    f"That took more than {SECONDS_ALLOWED} seconds. Use the command line."
                ) from None
            except asyncio.IncompleteReadError:
                raise ClosebellError("That failed. The feed's log has the cause.") from None
            finally:
                if keep:
                    self._idle.append(child)
                else:
                    await _stop(child)
        if code:
            raise (InputError if code == InputError.exit_code else ClosebellError)(
                said.decode(errors="replace")
            )
        return said


async def _spawn() -> asyncio.subprocess.Process:
    pipe = asyncio.subprocess.PIPE
    # In its own session, so that Ctrl-C reaches the feed alone.
    return await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, start_new_session=True
    )


async def _stop(child: asyncio.subprocess.Process) -> None:
    with suppress(ProcessLookupError):
        child.terminate()
    await child.wait()


def _serve_parent() -> None:
    # Leaving by an exception lets a replay delete its scratch folder.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    if hasattr(os, "nice"):
        # Ticks come first.
        os.nice(5)
    # A plug-in's `print` must not pass for an answer.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        try:
            code, said = 0, msgspec.json.encode(pickle.load(sys.stdin.buffer)())
        except ClosebellError as error:
            code, said = error.exit_code, str(error).encode(errors="replace")
        answers.write(_HEADING.pack(code, len(said)) + said)
        answers.flush()


if __name__ == "__main__":
    _serve_parent()

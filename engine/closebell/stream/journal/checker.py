"""Checks a backlog of large messages in a second process, so that the books keep the worker's own core."""

import asyncio
import logging
import pickle
import subprocess
import sys
from contextlib import suppress

from closebell.stream.journal.checking import Run, check

log = logging.getLogger(__name__)

# With less than this, or with smaller messages, handing them over costs as much as checking them.
_BACKLOG_BYTES, _MESSAGE_BYTES = 256 << 10, 2 << 10
# A feed that sends a message this large will have a backlog one day, and the process takes a while to start.
_LARGE_BYTES = 32 << 10
_PROGRAM = f"from {__name__} import serve; serve()"


class Checker:
    """The process starts at the first backlog or large message, and ends when the worker's end closes its pipe."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._ready: asyncio.Task[list[tuple[str, bytes]] | None] | None = None

    async def check(self, runs: list[Run]) -> list[tuple[str, bytes]]:
        sizes = [record.serialized_value_size for run in runs for record in run.records]
        is_backlog = sum(sizes) >= max(_BACKLOG_BYTES, _MESSAGE_BYTES * len(sizes))
        if self._ready is None:
            if is_backlog or max(sizes, default=0) >= _LARGE_BYTES:
                self._ready = asyncio.create_task(asyncio.to_thread(self._ask, []))
        elif is_backlog and self._ready.done() and self._process:
            entries = await asyncio.to_thread(self._ask, runs)
            if entries is not None:
                return entries
        return check(runs)

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            with suppress(OSError, ValueError):
                process.communicate()

    def _ask(self, runs: list[Run]) -> list[tuple[str, bytes]] | None:
        try:
            process = self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
            assert process.stdin
            assert process.stdout
            # In one write, since after each the thread waits for its turn behind the books'.
            process.stdin.write(pickle.dumps(runs))
            process.stdin.flush()
            entries: list[tuple[str, bytes]] = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            log.warning("Checking goes on in the worker's own process", extra={"cause": repr(error)})
            self.close()
            return None
        return entries


def serve() -> None:
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            pickle.dump(check(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()

"""A book's status reports and checkpoints: when each is due, and making it."""

import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import Self

from closebell.stream.background import Background
from closebell.stream.calculator.slices import Calculation
from closebell.stream.calculator.transactions import Transactions
from closebell.stream.calculator.workplace import Workplace
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.outputs.status import status_messages

log = logging.getLogger(__name__)

# Large books are spaced out, so that one's reports, and all of a worker's checkpoints, take this share of the time.
_SHARE_OF_TIME = 0.1


class Housekeeping:
    """For one opening of a book. `on_saved` is called once a checkpoint is in the changelog."""

    def __init__(
        self,
        workplace: Workplace,
        work: Calculation,
        transactions: Transactions,
        on_saved: Callable[[], None],
    ) -> None:
        self._workplace, self._work, self._transactions = workplace, work, transactions
        self._on_saved = on_saved
        self._reported, self._report_due = -1, 0.0
        self._checkpoint_due = time.monotonic() + workplace.checkpoint_seconds
        self._saving = Background()
        # It starts at the first save, so that no level waits for it.
        self._changelog: Writer | None = None
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        # The save ends first, since it uses the writer.
        async with self._stack, self._saving:
            pass

    def check(self) -> None:
        """Raise whatever ended the last save."""
        self._saving.check()

    @property
    def _has_news(self) -> bool:
        return self._reported != self._work.offset

    @property
    def is_report_due(self) -> bool:
        return self._has_news and time.monotonic() >= self._report_due

    def is_checkpoint_due(self, *, missed: int = 0) -> bool:
        """With `missed`, whether it has been put off for so many more intervals."""
        return time.monotonic() >= self._checkpoint_due + missed * self._workplace.checkpoint_seconds

    @property
    def has_checkpoint_to_take(self) -> bool:
        work = self._work
        return self.is_checkpoint_due() and work.checkpointed != work.offset and not self._saving.is_running

    async def report(self) -> None:
        """Commit the indices' status, and the watermark even if there were no outputs to move it."""
        work, workplace = self._work, self._workplace
        if work.gate.open and work.between_entries and self._has_news:
            statuses, busy = await workplace.timed(work.book.status)
            status = await workplace.off_loop(partial(status_messages, work.partition, work.offset, statuses))
            await self._transactions.commit_status(work, status)
            self._reported, self._report_due = work.offset, time.monotonic() + busy / _SHARE_OF_TIME
            workplace.monitor.show_indices(work.partition, statuses)
            workplace.monitor.pending.labels(work.partition).set(len(work.book.registry.desk.pending))

    async def checkpoint(self) -> None:
        work, workplace = self._work, self._workplace
        if work.gate.open and work.between_entries and work.checkpointed != work.offset:
            await self._transactions.finish()
            await self.report()
            assert work.gate.position == self._transactions.published
            _, busy = await workplace.timed(work.checkpoint)
            pause = max(workplace.checkpoint_seconds, busy * len(workplace.owned) / _SHARE_OF_TIME)
            self._checkpoint_due = time.monotonic() + pause
            await self.save_pages(checkpoint=work.offset)

    async def save_pages(self, checkpoint: int | None = None) -> None:
        """Start on them. The book need not wait, since an old checkpoint costs only replay."""
        await self._saving.finish()
        self._work.shelf.seal()
        self._saving.start(self._flush(checkpoint))

    async def finish(self) -> None:
        await self._saving.finish()

    async def _flush(self, checkpoint: int | None) -> None:
        settings, partition = self._workplace.settings, self._work.partition
        if self._changelog is None:
            writer = Writer(settings, compress=True, topics=["checkpoints"])
            self._changelog = await self._stack.enter_async_context(writer)
        await self._work.shelf.flush(self._changelog, settings)
        if checkpoint is not None:
            self._on_saved()
            self._workplace.monitor.checkpoint_offset.labels(partition).set(checkpoint)
            log.debug("Checkpointed", extra={"partition": partition, "offset": checkpoint})

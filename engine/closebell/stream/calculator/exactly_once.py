"""Publishes what comes of one journal partition exactly once, through any crash.

1. Fence. Start the transactional writer whose id belongs to the partition. The broker settles the last
   owner's open transaction, and refuses that owner from then on.
2. Read the watermark: how far the outputs have been published.
3. Open the book at its checkpoint, and resume the journal from there, whatever the group's offset is.
4. Calculate. Drop outputs at or below the watermark; if the levels among them differ, stop.
5. Commit the other outputs and the new watermark in one transaction.
6. Checkpoint, only now, so that a checkpoint is never ahead of the watermark. An old one costs only replay.

Any failure of Kafka's throws away all that is in memory, and goes back to step 1.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import msgspec
from aiokafka.errors import KafkaError

from closebell.errors import StoreDamaged
from closebell.stream.calculator.faust_workarounds import Store
from closebell.stream.calculator.inbox import Inbox
from closebell.stream.calculator.slices import MOST_UNSAVED_BYTES, Calculation
from closebell.stream.calculator.table_shelf import TableShelf
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.status import status_messages
from closebell.stream.outputs.watermark import read_watermark, watermark_key
from closebell.stream.settings import Settings
from closebell.stream.telemetry.metrics import Monitor

log = logging.getLogger(__name__)
T = TypeVar("T")

# After so long with nothing to do, it reports its status.
_QUIET_SECONDS = 0.25
# Long enough for a worker that was fenced because it has lost the partition to learn that it has.
_SECONDS_BEFORE_RETRY = 2.0
_FROM_CHANGELOG, _FROM_JOURNAL = 1, 2


@dataclass(frozen=True)
class Workplace:
    """What the calculators of one worker share."""

    settings: Settings
    partition_counts: Mapping[str, int]
    thread: Executor
    monitor: Monitor
    checkpoint_seconds: float


class Calculator:
    def __init__(self, workplace: Workplace, store: Store, partition: int) -> None:
        self._workplace = workplace
        self._monitor = workplace.monitor
        self._store = store
        self.partition = partition
        self.inbox = Inbox(partition, workplace.monitor.taken)
        self.ready = False
        self._stopping = False
        # How often the state has proved damaged since the last checkpoint.
        self._damage = 0

    def stop(self) -> None:
        """Makes `run` end after the slice in hand, with a checkpoint if it can take one."""
        self._stopping = True
        self.inbox.wake()

    async def run(self) -> None:
        while not self._stopping:
            try:
                await self._own()
            except StoreDamaged as error:
                self._damage += 1
                if self._damage > _FROM_JOURNAL:
                    raise StoreDamaged(f"{error} Rebuilding did not help. Check the --state disk.") from None
                source = "changelog" if self._damage == _FROM_CHANGELOG else "journal"
                log.warning(f"{error} Rebuilding from the {source}.", extra={"partition": self.partition})
                self._monitor.rebuilds.labels(source).inc()
            except (KafkaError, TimeoutError) as error:
                self.ready = False
                self._monitor.interrupted("calculator", error, partition=self.partition)
                await asyncio.sleep(0 if self._stopping else _SECONDS_BEFORE_RETRY)
            finally:
                self.ready = False

    async def _own(self) -> None:
        settings, partition = self._workplace.settings, self.partition
        async with (
            # 1. Fence.
            Writer(settings, transactional_id=settings.topic(f"calculator.{partition}")) as self._outputs,
            Writer(settings, compress=True) as self._changelog,
            Reader(settings) as self._reader,
        ):
            # 2. Read the watermark.
            self._published = await read_watermark(self._reader, partition)
            # 3. Open the book at its checkpoint.
            work = await self._open()
            self._reported = -1
            self._checkpoint_due = time.monotonic() + self._workplace.checkpoint_seconds
            while not self._stopping:
                if not work.waiting:
                    work.waiting += await self.inbox.take(self._reader, work.offset)
                if not work.waiting:
                    await self._rest(work)
                    continue
                # When it is busy, checkpoints are further apart.
                due = time.monotonic() >= self._checkpoint_due + self._workplace.checkpoint_seconds
                # 4. Calculate.
                await self._off_loop(partial(work.advance, one_entry=due and work.gate.open))
                # 5. Commit.
                if work.outbox.size:
                    await self._commit(work)
                # 6. Checkpoint.
                if due:
                    await self._checkpoint(work)
                if work.shelf.unsaved_bytes >= MOST_UNSAVED_BYTES:
                    # Pages that no checkpoint points to yet, which can do no harm.
                    await work.shelf.flush(self._changelog)
                self._monitor.journal_lag.labels(partition).set(self.inbox.end - work.offset)
            await self._checkpoint(work)

    async def _open(self) -> Calculation:
        shelf = TableShelf(self._store, self.partition)
        if self._damage == _FROM_CHANGELOG:
            await shelf.restore(self._reader)
        elif self._damage == _FROM_JOURNAL:
            self._store.wipe(self.partition)
        counts, afresh = self._workplace.partition_counts, self._damage == _FROM_JOURNAL
        work = await self._off_loop(
            partial(Calculation, shelf, self.partition, counts, self._published, afresh=afresh)
        )
        await self.inbox.look(self._reader)
        self.ready = True
        facts = {"partition": self.partition, "from_offset": work.offset, "published": self._published.offset}
        log.info("Calculating", extra=facts)
        return work

    async def _rest(self, work: Calculation) -> None:
        self._monitor.journal_lag.labels(self.partition).set(0)
        await self.inbox.wait(_QUIET_SECONDS)
        if self.inbox.end <= work.offset:
            await self.inbox.look(self._reader)
        if self.inbox.end <= work.offset:
            await self._report(work)
            if time.monotonic() >= self._checkpoint_due:
                await self._checkpoint(work)

    async def _commit(self, work: Calculation, status: list[tuple[bytes, bytes]] | None = None) -> None:
        parcels, watermark = work.outbox.take(), work.gate.position
        counts = [(topic, len(messages)) for (topic, _), messages in parcels.items()]
        parcels["watermarks", self.partition] = [
            (watermark_key(self.partition), msgspec.json.encode(watermark))
        ]
        if status:
            parcels["status", self.partition] = [*status]
        with self._monitor.transaction_seconds.time():
            await self._outputs.transact(parcels)
        self._published = watermark
        for topic, count in counts:
            self._monitor.published.labels(topic).inc(count)

    async def _report(self, work: Calculation) -> None:
        """Commit the indices' status, and the watermark even if there were no outputs to move it."""
        if work.gate.open and work.between_entries and self._reported != work.offset:
            statuses = await self._off_loop(work.book.status)
            await self._commit(work, status_messages(self.partition, work.offset, statuses))
            self._reported = work.offset
            self._monitor.show_indices(self.partition, statuses)

    async def _checkpoint(self, work: Calculation) -> None:
        if work.gate.open and work.between_entries and work.checkpointed != work.offset:
            await self._report(work)
            assert work.gate.position == self._published
            await self._off_loop(work.checkpoint)
            await work.shelf.flush(self._changelog)
            self._damage = 0
            self._checkpoint_due = time.monotonic() + self._workplace.checkpoint_seconds
            self._monitor.checkpoint_offset.labels(self.partition).set(work.offset)
            log.debug("Checkpointed", extra={"partition": self.partition, "offset": work.offset})

    async def _off_loop(self, job: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._workplace.thread, job)

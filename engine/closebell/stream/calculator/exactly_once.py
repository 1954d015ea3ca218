"""Publishes what comes of one journal partition exactly once, through any crash.

1. Fence. Start the transactional writer whose id belongs to the partition. The broker settles the last
   owner's open transaction, and refuses that owner from then on.
2. Read the watermark: how far the outputs have been published. If under earlier rules, record an upgrade.
3. Open the book at its checkpoint, and resume the journal from there, whatever the group's offset is.
4. Calculate. Drop outputs at or below the watermark; if the levels among them differ, stop.
5. Commit the other outputs and the new watermark in one transaction.
6. Checkpoint, only now, so that a checkpoint is never ahead of the watermark. An old one costs only replay.

Any failure of Kafka's, and any rebalance, goes back to step 1. The book in memory is kept only if the
watermark is still where this worker left it.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

import msgspec
from aiokafka.errors import KafkaError, ProducerFenced
from msgspec.structs import replace

from closebell.book.upgrade.rules import current_rules
from closebell.errors import StoreDamaged
from closebell.stream.calculator.faust_workarounds import Store
from closebell.stream.calculator.inbox import Inbox
from closebell.stream.calculator.slices import MOST_UNSAVED_BYTES, Calculation
from closebell.stream.calculator.table_shelf import TableShelf
from closebell.stream.calculator.upgrade import GivenUp, record_upgrade
from closebell.stream.journal.reading import read_upgrades
from closebell.stream.journal.watermark import Watermark, watermark_key
from closebell.stream.kafka.batch_writer import Bundle, Message, Writer, count_of, with_header
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.recovery import WATERMARK_HEADER, find_watermark, header_value
from closebell.stream.outputs.routing import OUTPUT_TOPICS
from closebell.stream.outputs.status import status_messages
from closebell.stream.settings import Settings
from closebell.stream.telemetry.metrics import Monitor

log = logging.getLogger(__name__)
T = TypeVar("T")

# After so long with nothing to do, it reports its status.
_QUIET_SECONDS = 0.25
# It waits no longer for another partition, whose broker may be away.
_SECONDS_FOR_A_TURN = 0.5
# Long enough for a worker that was fenced because it has lost the partition to learn that it has.
_SECONDS_AFTER_FENCING = 1.0
_SECONDS_BEFORE_RETRY = 0.25
# Large books are spaced out, so that one's reports, and all of a worker's checkpoints, take this share of the time.
_SHARE_OF_TIME = 0.1
_FROM_CHANGELOG, _FROM_JOURNAL = 1, 2


@dataclass(frozen=True)
class Workplace:
    """What the calculators of one worker share."""

    settings: Settings
    partition_counts: Mapping[str, int]
    thread: Executor
    monitor: Monitor
    checkpoint_seconds: float
    # The partitions that it has, and those of them that are reporting or checkpointing in a quiet spell.
    owned: set[int] = field(default_factory=set)
    tidying: set[int] = field(default_factory=set)


class _Transaction(NamedTuple):
    parcels: dict[tuple[str, int], list[Message | Bundle]]
    watermark: Watermark


class Calculator:
    def __init__(self, workplace: Workplace, store: Store, partition: int) -> None:
        self._workplace = workplace
        self._monitor = workplace.monitor
        self._store = store
        self.partition = partition
        self.inbox = Inbox(partition, workplace.monitor.taken)
        self.ready = False
        self._stop = asyncio.Event()
        # How often the state has proved damaged since the last checkpoint.
        self._damage = 0
        # The processor time that the last job took.
        self._busy = 0.0
        self._work: Calculation | None = None
        # For a partition that has published nothing yet.
        self._lineage = uuid.uuid4().hex
        # The transaction that was under way when Kafka last failed.
        self._pending: _Transaction | None = None

    def stop(self) -> None:
        """Makes it end after the slice in hand, with a checkpoint if it can take one."""
        self._stop.set()
        self.inbox.wake()

    def start(self) -> asyncio.Task[None]:
        """It may be started again if its task has ended without being cancelled."""
        self._stop.clear()
        return asyncio.create_task(self._run())

    async def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._workplace.owned.add(self.partition)
                await self._own()
            except GivenUp:
                return
            except StoreDamaged as error:
                self._work, self._damage = None, self._damage + 1
                if self._damage > _FROM_JOURNAL:
                    raise StoreDamaged(f"{error} Rebuilding did not help. Check the --state disk.") from None
                source = "changelog" if self._damage == _FROM_CHANGELOG else "journal"
                log.warning(f"{error} Rebuilding from the {source}.", extra={"partition": self.partition})
                self._monitor.rebuilds.labels(source).inc()
            except (KafkaError, TimeoutError) as error:
                self.ready = False
                self._monitor.interrupted("calculator", error, partition=self.partition)
                pause = _SECONDS_AFTER_FENCING if isinstance(error, ProducerFenced) else _SECONDS_BEFORE_RETRY
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stop.wait(), pause)
            finally:
                self.ready = False
                self._workplace.owned.discard(self.partition)

    async def _own(self) -> None:
        settings, partition = self._workplace.settings, self.partition
        async with (
            # 1. Fence.
            Writer(settings, transactional_id=settings.topic(f"calculator.{partition}")) as self._outputs,
            Writer(settings, compress=True) as self._changelog,
            Reader(settings) as self._reader,
        ):
            # 2. Read the watermark.
            published = await self._watermark()
            # 3. Open the book at its checkpoint.
            work = await self._resume(published) or await self._open()
            await self._announce(work)
            self._reported, self._report_due = -1, 0.0
            self._checkpoint_due = time.monotonic() + self._workplace.checkpoint_seconds
            while not self._stop.is_set():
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
                    await work.shelf.flush(self._changelog, self._reader)
                self._monitor.journal_lag.labels(partition).set(self.inbox.end - work.offset)
            await self._checkpoint(work)

    async def _watermark(self) -> Watermark:
        counts = self._workplace.partition_counts
        found = await find_watermark(
            self._workplace.settings, self._reader, self.partition, counts, self._lineage
        )
        routes = {
            topic: min(found.routes.get(topic, counts[topic]), counts[topic]) for topic in OUTPUT_TOPICS
        }
        found = replace(found, routes=routes)
        if not found.is_outdated:
            return found if found.offset or found.outputs else found.under(current_rules())
        log.info(
            "Upgrading: calculating the journal under this release's rules",
            extra={"partition": self.partition},
        )
        settings, partitions = self._workplace.settings, counts["journal"]
        upgraded = await record_upgrade(settings, self.partition, partitions, found, self._stop.is_set)
        self._work = None
        await self._transact(self._transaction({}, upgraded))
        log.info("Upgraded", extra={"partition": self.partition, "at_offset": upgraded.offset})
        return upgraded

    async def _resume(self, published: Watermark) -> Calculation | None:
        """The book in memory, unless another worker has published since."""
        if self._work and self._pending and published == self._pending.watermark:
            self._published, self._pending = published, None
        if not self._work or published != self._published:
            self._published, self._work, self._pending = published, None, None
        elif self._pending:
            await self._transact(self._pending)
        return self._work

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
        work.upgrades = await read_upgrades(self._reader, self.partition, self._published, work.offset)
        self._work = work
        return work

    async def _announce(self, work: Calculation) -> None:
        await self.inbox.look(self._reader)
        self.ready = True
        facts = {"partition": self.partition, "from_offset": work.offset, "published": self._published.offset}
        log.info("Calculating", extra=facts)

    async def _rest(self, work: Calculation) -> None:
        self._monitor.journal_lag.labels(self.partition).set(0)
        await self.inbox.wait(_QUIET_SECONDS)
        if self.inbox.end <= work.offset:
            await self.inbox.look(self._reader)
        if self.inbox.end <= work.offset and (self._report_is_due(work) or self._checkpoint_is_due(work)):
            await self._tidy(work)

    async def _tidy(self, work: Calculation) -> None:
        """Partitions take turns at it, and give way to an entry. So a marker finds at most one of them busy."""
        tidying, give_up = self._workplace.tidying, time.monotonic() + _SECONDS_FOR_A_TURN

        def is_quiet() -> bool:
            return self.inbox.end <= work.offset and not self._stop.is_set()

        while tidying and is_quiet() and time.monotonic() < give_up:  # noqa: ASYNC110
            await asyncio.sleep(_SECONDS_FOR_A_TURN / 100)
        tidying.add(self.partition)
        try:
            if is_quiet() and self._report_is_due(work):
                await self._report(work)
            if is_quiet() and self._checkpoint_is_due(work):
                await self._checkpoint(work)
        finally:
            tidying.remove(self.partition)

    def _report_is_due(self, work: Calculation) -> bool:
        return self._reported != work.offset and time.monotonic() >= self._report_due

    def _checkpoint_is_due(self, work: Calculation) -> bool:
        return work.checkpointed != work.offset and time.monotonic() >= self._checkpoint_due

    async def _commit(self, work: Calculation, status: Sequence[Message] = ()) -> None:
        parcels, watermark = work.outbox.take(), work.gate.position
        if status:
            parcels["status", self.partition] = list(status)
        await self._transact(self._transaction(parcels, watermark))

    def _transaction(
        self, parcels: dict[tuple[str, int], list[Message | Bundle]], watermark: Watermark
    ) -> _Transaction:
        value = msgspec.json.encode(watermark)
        copy = header_value(self.partition, value)
        parcels = {
            place: with_header(messages, WATERMARK_HEADER, copy) for place, messages in parcels.items()
        }
        parcels["watermarks", self.partition] = [(watermark_key(self.partition), value)]
        return _Transaction(parcels, watermark)

    async def _transact(self, transaction: _Transaction) -> None:
        self._pending = transaction
        with self._monitor.transaction_seconds.time():
            await self._outputs.transact(transaction.parcels)
        self._published, self._pending = transaction.watermark, None
        for (topic, _), messages in transaction.parcels.items():
            if topic in OUTPUT_TOPICS:
                self._monitor.published.labels(topic).inc(count_of(messages))

    async def _report(self, work: Calculation) -> None:
        """Commit the indices' status, and the watermark even if there were no outputs to move it."""
        if work.gate.open and work.between_entries and self._reported != work.offset:
            statuses = await self._off_loop(work.book.status)
            busy = self._busy
            await self._commit(
                work, await self._off_loop(partial(status_messages, self.partition, work.offset, statuses))
            )
            self._reported, self._report_due = work.offset, time.monotonic() + busy / _SHARE_OF_TIME
            self._monitor.show_indices(self.partition, statuses)
            self._monitor.pending.labels(self.partition).set(len(work.book.registry.desk.pending))

    async def _checkpoint(self, work: Calculation) -> None:
        if work.gate.open and work.between_entries and work.checkpointed != work.offset:
            await self._report(work)
            assert work.gate.position == self._published
            await self._off_loop(work.checkpoint)
            pause = max(
                self._workplace.checkpoint_seconds, self._busy * len(self._workplace.owned) / _SHARE_OF_TIME
            )
            await work.shelf.flush(self._changelog, self._reader)
            self._damage, self._checkpoint_due = 0, time.monotonic() + pause
            self._monitor.checkpoint_offset.labels(self.partition).set(work.offset)
            log.debug("Checkpointed", extra={"partition": self.partition, "offset": work.offset})

    async def _off_loop(self, job: Callable[[], T]) -> T:
        def timed() -> T:
            start = time.thread_time()
            result = job()
            self._busy = time.thread_time() - start
            return result

        return await asyncio.get_running_loop().run_in_executor(self._workplace.thread, timed)

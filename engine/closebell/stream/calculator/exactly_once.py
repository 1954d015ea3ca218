"""Publishes what comes of one journal partition exactly once, through any crash.

1. Fence. Start the transactional writer whose id belongs to the partition. The broker settles the last
   owner's open transaction, and refuses that owner from then on.
2. Read the watermark: how far the outputs have been published. If it names a shared writer, fence that too and
   read it again. If it is under earlier rules, record an upgrade.
3. Open the book at its checkpoint, and resume the journal from there, whatever the group's offset is.
4. Calculate. Drop outputs at or below the watermark; if the levels among them differ, stop.
5. Commit the other outputs and the new watermark in one transaction, perhaps with other partitions'.
6. Checkpoint, only now, so that a checkpoint is never ahead of the watermark. An old one costs only replay.

Any failure of Kafka's goes back to step 1. The book in memory is kept only if the watermark is still where this
worker left it. Through a rebalance it *coasts*: it goes on with steps 4 and 5 alone, until it is stopped or fails.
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
from closebell.stream.background import Background
from closebell.stream.calculator.faust_workarounds import Store
from closebell.stream.calculator.inbox import Inbox
from closebell.stream.calculator.shared_writer import SharedWriter
from closebell.stream.calculator.slices import MOST_UNSAVED_BYTES, Calculation
from closebell.stream.calculator.table_shelf import TableShelf
from closebell.stream.calculator.turns import Turns, Work
from closebell.stream.calculator.upgrade import GivenUp, record_upgrade
from closebell.stream.journal.reading import JournalValue, read_upgrades
from closebell.stream.journal.watermark import WATERMARK_FORMAT, Watermark, watermark_key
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
# Nothing waits longer for its turn.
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
    turns: Turns
    shared: SharedWriter
    # The partitions that it has.
    owned: set[int] = field(default_factory=set)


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
        # Whether it has been asked to coast, and whether it has since left the table alone.
        self.is_coasting = False
        self._hands_off = asyncio.Event()
        # How often the state has proved damaged since the last checkpoint.
        self._damage = 0
        # The processor time that the last job took.
        self._busy = 0.0
        self._work: Calculation | None = None
        # For a partition that has published nothing yet.
        self._lineage = uuid.uuid4().hex
        # The transaction that was under way when Kafka last failed.
        self._pending: _Transaction | None = None

    def offer(self, offset: int, value: JournalValue, by: str) -> None:
        self.inbox.offer(offset, value, by)
        self._workplace.turns.wake()

    def stop(self) -> None:
        """Makes it end after the slice in hand, with a checkpoint if it can take one."""
        self._stop.set()
        self.inbox.wake()
        self._workplace.turns.wake()

    def start(self) -> asyncio.Task[None]:
        """It may be started again if its task has ended without being cancelled."""
        self._stop.clear()
        self.carry_on()
        return asyncio.create_task(self._run())

    async def coast(self) -> None:
        """Returns once it has checkpointed. It writes no more to the table, which is about to be shared out."""
        self.is_coasting = True
        self.inbox.wake()
        self._workplace.turns.wake()
        # One that is opening has written nothing, unless it is mending the table.
        if self.ready or self._damage:
            await self._hands_off.wait()
        self._hands_off.set()

    def carry_on(self) -> None:
        """The partition is its own."""
        self.is_coasting = False
        self._hands_off.clear()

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
                    await asyncio.wait_for(self._stop.wait(), 0 if self.is_coasting else pause)
            finally:
                self.ready = False
                self._workplace.owned.discard(self.partition)
            if self.is_coasting:
                # To start again would fence whoever has been given the partition.
                self._hands_off.set()
                return

    async def _own(self) -> None:
        settings, partition = self._workplace.settings, self.partition
        async with (
            # 1. Fence.
            Writer(settings, transactional_id=settings.topic(f"calculator.{partition}")) as self._outputs,
            Writer(settings, compress=True) as self._changelog,
            Reader(settings) as self._reader,
            Background() as self._committing,
            Background() as self._saving,
        ):
            # 2. Read the watermark.
            published = await self._watermark()
            # 3. Open the book at its checkpoint.
            work = await self._resume(published) or await self._open()
            await self._announce(work)
            self._reported, self._report_due = -1, 0.0
            self._checkpoint_due = time.monotonic() + self._workplace.checkpoint_seconds
            while not self._stop.is_set():
                self._saving.check()
                if self.is_coasting and not self._hands_off.is_set():
                    await self._save_all(work)
                    if self.is_coasting:
                        self._hands_off.set()
                if not work.waiting:
                    work.waiting += await self.inbox.take(self._reader, work.offset)
                if work.waiting or work.outbox.size:
                    await self._slice(work)
                else:
                    await self._committing.finish()
                    await self._rest(work)
            await self._save_all(work)

    async def _save_all(self, work: Calculation) -> None:
        await self._committing.finish()
        await self._checkpoint(work)
        await self._saving.finish()

    async def _slice(self, work: Calculation) -> None:
        turns = self._workplace.turns
        # When it is busy, checkpoints are further apart.
        due = (
            not self.is_coasting
            and time.monotonic() >= self._checkpoint_due + self._workplace.checkpoint_seconds
        )
        if work.mid_close:
            await turns.after(Work.LEVELS, _SECONDS_FOR_A_TURN)
        with turns.doing(Work.ANY, *(() if work.mid_close else (Work.LEVELS,))):
            # 4. Calculate.
            with turns.doing(Work.CALCULATING):
                await self._off_loop(partial(work.advance, one_entry=due and work.gate.open))
            # 5. Commit. If it is behind, it calculates the next slice meanwhile.
            await self._committing.finish()
            if work.outbox.size and work.is_behind:
                self._committing.start(self._transact(self._next_transaction(work)))
            elif work.outbox.size:
                await self._transact(self._next_transaction(work), together=True)
        # 6. Checkpoint.
        if due:
            await self._checkpoint(work)
        if work.shelf.unsaved_bytes >= MOST_UNSAVED_BYTES:
            while self._hands_off.is_set() and not self._stop.is_set():  # noqa: ASYNC110
                await asyncio.sleep(_QUIET_SECONDS)
            if not self._hands_off.is_set():
                # Pages that no checkpoint points to yet, which can do no harm.
                await self._save(work, is_checkpoint=False)
        self._monitor.journal_lag.labels(self.partition).set(self.inbox.end - work.offset)

    async def _watermark(self) -> Watermark:
        settings, counts = self._workplace.settings, self._workplace.partition_counts
        find = partial(find_watermark, settings, self._reader, self.partition, counts, self._lineage)
        found = await find()
        if found.shared:
            await self._workplace.shared.fence(found.shared)
            found = await find(again=True)
        routes = {
            topic: min(found.routes.get(topic, counts[topic]), counts[topic]) for topic in OUTPUT_TOPICS
        }
        found = replace(found, routes=routes, format=WATERMARK_FORMAT)
        if not found.is_outdated:
            return found if found.offset or found.outputs else found.under(current_rules())
        log.info(
            "Upgrading: calculating the journal under this release's rules",
            extra={"partition": self.partition},
        )
        upgraded = await record_upgrade(settings, self.partition, counts["journal"], found, self._stop.is_set)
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
        else:
            # Faust may call a recovery done that was cut short. Without the checkpoint it would replay all history.
            await shelf.catch_up(self._reader, lambda: True)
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
        turns = self._workplace.turns

        def is_quiet() -> bool:
            is_wanted = self._stop.is_set() or (self.is_coasting and not self._hands_off.is_set())
            return self.inbox.end <= work.offset and not is_wanted

        await turns.after(Work.ANY, _SECONDS_FOR_A_TURN, is_quiet)
        with turns.doing(Work.ANY):
            if is_quiet() and self._report_is_due(work):
                await self._report(work)
            if is_quiet() and self._checkpoint_is_due(work):
                await self._checkpoint(work)

    def _report_is_due(self, work: Calculation) -> bool:
        return self._reported != work.offset and time.monotonic() >= self._report_due

    def _checkpoint_is_due(self, work: Calculation) -> bool:
        is_time = not self.is_coasting and time.monotonic() >= self._checkpoint_due
        return is_time and work.checkpointed != work.offset and not self._saving.is_running

    def _next_transaction(self, work: Calculation, status: Sequence[Message] = ()) -> _Transaction:
        if len(self._workplace.owned) > 1 and not self.is_coasting:
            self._workplace.shared.start()
        work.gate.share_with(self._workplace.shared.name)
        parcels, watermark = work.outbox.take(), work.gate.position
        if status:
            parcels["status", self.partition] = list(status)
        self._pending = self._transaction(parcels, watermark)
        return self._pending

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

    async def _transact(self, transaction: _Transaction, *, together: bool = False) -> None:
        self._pending = transaction
        with self._monitor.transaction_seconds.time():
            shared = self._workplace.shared
            if not (together and await shared.transact(self._published.shared, transaction.parcels)):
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
            status = await self._off_loop(partial(status_messages, self.partition, work.offset, statuses))
            await self._transact(self._next_transaction(work, status))
            self._reported, self._report_due = work.offset, time.monotonic() + busy / _SHARE_OF_TIME
            self._monitor.show_indices(self.partition, statuses)
            self._monitor.pending.labels(self.partition).set(len(work.book.registry.desk.pending))

    async def _checkpoint(self, work: Calculation) -> None:
        is_ready = work.gate.open and work.between_entries and not self._hands_off.is_set()
        if is_ready and work.checkpointed != work.offset:
            await self._committing.finish()
            await self._report(work)
            assert work.gate.position == self._published
            await self._off_loop(work.checkpoint)
            pause = max(
                self._workplace.checkpoint_seconds, self._busy * len(self._workplace.owned) / _SHARE_OF_TIME
            )
            self._checkpoint_due = time.monotonic() + pause
            await self._save(work, is_checkpoint=True)

    async def _save(self, work: Calculation, *, is_checkpoint: bool) -> None:
        """Start on the book's pages. It need not wait for them, since an old checkpoint costs only replay."""
        offset = work.offset

        async def flush() -> None:
            await work.shelf.flush(self._changelog, self._workplace.settings)
            if is_checkpoint:
                self._damage = 0
                self._monitor.checkpoint_offset.labels(self.partition).set(offset)
                log.debug("Checkpointed", extra={"partition": self.partition, "offset": offset})

        await self._saving.finish()
        work.shelf.seal()
        self._saving.start(flush())

    async def _off_loop(self, job: Callable[[], T]) -> T:
        def timed() -> T:
            start = time.thread_time()
            result = job()
            self._busy = time.thread_time() - start
            return result

        return await asyncio.get_running_loop().run_in_executor(self._workplace.thread, timed)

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
from contextlib import suppress
from functools import partial

from aiokafka.errors import KafkaError, ProducerFenced
from msgspec.structs import replace

from closebell.book.upgrade.rules import current_rules
from closebell.errors import StoreDamaged
from closebell.stream.calculator.faust_workarounds import Store
from closebell.stream.calculator.housekeeping import Housekeeping
from closebell.stream.calculator.inbox import Inbox
from closebell.stream.calculator.slices import MOST_UNSAVED_BYTES, Calculation
from closebell.stream.calculator.table_shelf import TableShelf
from closebell.stream.calculator.tenure import Tenure
from closebell.stream.calculator.transactions import Transactions
from closebell.stream.calculator.turns import Work
from closebell.stream.calculator.upgrade import GivenUp, record_upgrade
from closebell.stream.calculator.workplace import Workplace
from closebell.stream.journal.reading import JournalValue, read_upgrades
from closebell.stream.journal.watermark import WATERMARK_FORMAT, Watermark
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.recovery import find_watermark
from closebell.stream.outputs.routing import OUTPUT_TOPICS

log = logging.getLogger(__name__)

# After so long with nothing to do, it reports its status.
_QUIET_SECONDS = 0.25
# Entries are brought to it, except in a rebalance. This is only how soon it notices one that was not.
_SECONDS_BETWEEN_LOOKS = 1.0
# Nothing waits longer for its turn, except a backlog in a rebalance.
_SECONDS_FOR_A_TURN, _SECONDS_FOR_A_REBALANCE = 0.5, 3.0
# Long enough for a worker that was fenced because it has lost the partition to learn that it has.
_SECONDS_AFTER_FENCING = 1.0
_SECONDS_BEFORE_RETRY = 0.25
_FROM_CHANGELOG, _FROM_JOURNAL = 1, 2


class Calculator:
    def __init__(self, workplace: Workplace, store: Store, partition: int) -> None:
        self._workplace = workplace
        self._monitor = workplace.monitor
        self._store = store
        self.partition = partition
        self.inbox = Inbox(partition, workplace.monitor.taken)
        self.ready = False
        self._stop = asyncio.Event()
        self.tenure = Tenure()
        # How often the state has proved damaged since the last checkpoint.
        self._damage = 0
        self._work: Calculation | None = None
        # For a partition that has published nothing yet.
        self._lineage = uuid.uuid4().hex
        self._transactions = Transactions(workplace, partition)

    def offer(self, offset: int, value: JournalValue, by: str) -> None:
        self.inbox.offer(offset, value, by)
        self._workplace.turns.wake()

    def stop(self) -> None:
        """Makes it end after the slice in hand, with a checkpoint if it can take one."""
        self._stop.set()
        self._wake()

    def start(self) -> asyncio.Task[None]:
        """It takes steps 1 and 2 while the table is restored, and then waits until its tenure is held.

        It may be started again if its task has ended without being cancelled.
        """
        self._stop.clear()
        self.tenure.begin()
        return asyncio.create_task(self._run())

    async def coast(self) -> None:
        """Returns once it has checkpointed. It writes no more to the table, which is about to be shared out."""
        self.tenure.coast()
        self._wake()
        # One that is opening has written nothing, unless it is mending the table.
        if self.ready or self._damage:
            with self._workplace.turns.doing(Work.LETTING_GO):
                await self.tenure.until_let_go()
        self.tenure.let_go()

    def _wake(self) -> None:
        self.inbox.wake()
        self._workplace.turns.wake()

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
                    await asyncio.wait_for(self._stop.wait(), 0 if self.tenure.is_coasting else pause)
            finally:
                self.ready = False
                self._workplace.owned.discard(self.partition)
            if self.tenure.is_coasting:
                # To start again would fence whoever has been given the partition.
                self.tenure.let_go()
                return

    async def _own(self) -> None:
        topics = ("journal", "watermarks", "checkpoints")
        # 1. Fence.
        async with (
            self._transactions.fenced(),
            Reader(self._workplace.settings, topics=topics) as self._reader,
        ):
            # 2. Read the watermark.
            published = await self._watermark()
            # 3. Open the book at its checkpoint.
            await self.tenure.until_restored()
            if not (self._work and await self._transactions.carry_on_from(published)):
                self._work = None
                self._transactions.start_from(published)
                self._work = await self._open(published)
            await self._look()
            self.ready = True
            facts = {"from_offset": self._work.offset, "published": self._transactions.published.offset}
            log.info("Calculating", extra={"partition": self.partition, **facts})
            async with Housekeeping(
                self._workplace, self._work, self._transactions, self._heal
            ) as self._chores:
                await self._follow(self._work)

    async def _follow(self, work: Calculation) -> None:
        while not self._stop.is_set():
            self._chores.check()
            if self.tenure.is_letting_go:
                await self._save_all()
                self.tenure.let_go()
            if not work.waiting:
                work.waiting += await self.inbox.take(self._reader, work.offset)
            if work.waiting or work.outbox.size:
                await self._slice(work)
            else:
                await self._transactions.finish()
                await self._rest(work)
        await self._save_all()

    async def _slice(self, work: Calculation) -> None:
        turns = self._workplace.turns
        if work.is_behind:
            # Each step of the others' last checkpoints would wait behind a whole slice.
            await turns.after(
                Work.LETTING_GO, _SECONDS_FOR_A_REBALANCE, lambda: not self.tenure.is_letting_go
            )
        # With never a moment to spare, it takes a checkpoint all the same.
        due = not self.tenure.is_coasting and self._chores.is_checkpoint_due(
            missed=1 if work.is_behind else 3
        )
        if work.mid_close:
            await turns.after(Work.LEVELS, _SECONDS_FOR_A_TURN)
        with turns.doing(Work.ANY, *(() if work.mid_close else (Work.LEVELS,))):
            # 4. Calculate.
            with turns.doing(Work.CALCULATING):
                await self._workplace.off_loop(partial(work.advance, one_entry=due and work.gate.open))
            # 5. Commit.
            await self._transactions.commit_outbox(work)
        if len(self._workplace.owned) > 1 and not self.tenure.is_coasting:
            self._workplace.shared.start()
        # 6. Checkpoint.
        if due and self.tenure.may_write:
            await self._chores.checkpoint()
        if work.shelf.unsaved_bytes >= MOST_UNSAVED_BYTES:
            while not (self.tenure.may_write or self._stop.is_set()):  # noqa: ASYNC110
                await asyncio.sleep(_QUIET_SECONDS)
            if self.tenure.may_write:
                # Pages that no checkpoint points to yet, which can do no harm.
                await self._chores.save_pages()
        self._monitor.journal_lag.labels(self.partition).set(self.inbox.end - work.offset)

    async def _rest(self, work: Calculation) -> None:
        """Reports and checkpoints wait for a quiet spell, and for a marker that is on its way."""
        chores, turns = self._chores, self._workplace.turns

        def is_quiet() -> bool:
            is_wanted = self._stop.is_set() or self.tenure.is_letting_go or work.expects_marker
            return self.inbox.end <= work.offset and not is_wanted

        def may_checkpoint() -> bool:
            return chores.has_checkpoint_to_take and not self.tenure.is_coasting

        self._monitor.journal_lag.labels(self.partition).set(0)
        # With no quiet spell, the best moment is just after a close.
        if not (is_quiet() and may_checkpoint() and chores.is_checkpoint_due(missed=1) and work.gate.open):
            await self.inbox.wait(_QUIET_SECONDS)
            if self.inbox.end <= work.offset and (
                self.tenure.is_coasting or time.monotonic() >= self._look_due
            ):
                await self._look()
        if is_quiet() and (chores.is_report_due or may_checkpoint()):
            # Partitions take turns, and give way to an entry. So a marker finds at most one of them busy.
            await turns.after(Work.ANY, _SECONDS_FOR_A_TURN, is_quiet)
            with turns.doing(Work.ANY):
                if is_quiet() and chores.is_report_due:
                    await chores.report()
                if is_quiet() and may_checkpoint():
                    await chores.checkpoint()

    async def _look(self) -> None:
        await self.inbox.look(self._reader)
        # An entry that comes before Faust is fetching again may not be brought.
        is_settled = self.ready and not self.tenure.is_coasting
        self._look_due = time.monotonic() + (_SECONDS_BETWEEN_LOOKS if is_settled else 0)

    async def _save_all(self) -> None:
        await self._transactions.finish()
        if self.tenure.may_write:
            await self._chores.checkpoint()
        await self._chores.finish()

    def _heal(self) -> None:
        self._damage = 0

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
        await self._transactions.commit_watermark(upgraded)
        log.info("Upgraded", extra={"partition": self.partition, "at_offset": upgraded.offset})
        return upgraded

    async def _open(self, published: Watermark) -> Calculation:
        shelf = TableShelf(self._store, self.partition)
        if self._damage == _FROM_CHANGELOG:
            await shelf.restore(self._reader)
        elif self._damage == _FROM_JOURNAL:
            self._store.wipe(self.partition)
        else:
            # Faust may call a recovery done that was cut short. Without the checkpoint it would replay all history.
            await shelf.catch_up(self._reader, lambda: True)
        counts, afresh = self._workplace.partition_counts, self._damage == _FROM_JOURNAL
        work = await self._workplace.off_loop(
            partial(Calculation, shelf, self.partition, counts, published, afresh=afresh)
        )
        work.upgrades = await read_upgrades(self._reader, self.partition, published, work.offset)
        return work

"""Everything that reaches inside Faust 0.15.3. Each has a test in test_faust_workarounds.py."""

import logging
import shutil
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import faust
from faust.stores import rocksdb
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.utils import venusian
from mode.utils.queues import FlowControlEvent

from closebell.stream.kafka.pace import BRISK_WAIT_MS, Pace

log = logging.getLogger("closebell.stream.calculator.table_shelf")

_POLL_SECONDS, _POLL_SECONDS_IN_REBALANCE = 0.25, 0.02
# To aiokafka an empty set means every partition, so this stands for none.
_NO_PARTITION = TP("", -1)
# It looks at every module's file, to mark an agent for a discovery that is never run.
venusian.attach = lambda *_, **__: None


class Store(rocksdb.Store):
    """Faust's own ends the worker when a partition's folder is corrupt, and again at every start."""

    def opened(self, partition: int) -> Any:
        """The partition's database. Safe in another thread, since it never opens one."""
        return self._dbs[partition]

    def wipe(self, partition: int) -> None:
        self._dbs.pop(partition, None)
        shutil.rmtree(self.partition_path(partition), ignore_errors=True)
        self._dbs[partition] = super()._open_for_partition(partition)

    def revoke_partitions(self, table: Any, tps: set[TP]) -> None:
        """Faust's own then collects all garbage, which stops a worker of many indices for seconds."""
        for tp in tps:
            if tp.topic in table.changelog_topic.topics:
                self._dbs.pop(tp.partition, None)

    def persisted_offset(self, tp: TP) -> int | None:
        try:
            return super().persisted_offset(tp)
        except Exception as error:  # rocksdict raises nothing narrower
            self._start_again(tp.partition, error)
            return None

    def _open_for_partition(self, partition: int) -> Any:
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            return super()._open_for_partition(partition)
        except Exception as error:
            self._start_again(partition, error)
            return self._dbs[partition]

    def _start_again(self, partition: int, error: Exception) -> None:
        if "/LOCK" in str(error):
            raise error
        log.warning(
            f"RocksDB is damaged ({error}). Rebuilding from the changelog.", extra={"partition": partition}
        )
        self.wipe(partition)


class Table(faust.Table[bytes, bytes]):
    def _new_store(self) -> Store:
        raw: dict[str, Any] = {"key_serializer": "raw", "value_serializer": "raw"}
        return Store(
            "rocksdb://", self.app, self, table_name=self.name, options=dict(self.options or {}), **raw
        )


class Tables(TableManager):
    async def on_start(self) -> None:
        """Faust's own first sleeps for a second, in case tables are still being declared."""
        await self._update_channels()
        await self.recovery.start()


class Flow(FlowControlEvent):
    """Recovery resumes the flow up to three times, and Faust's own empties every queue each time.

    Messages that were fetched in between are lost: a standby's pages, or an agent's input.
    """

    def resume(self) -> None:
        if not self.is_active():
            super().resume()


class ConsumerThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        """Faust fixes a fetch's wait at 1.5 s. A partition that it left out is held up for as long."""
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = BRISK_WAIT_MS
        self._pace = Pace(consumer)
        return consumer

    def keep_pace(self, *, is_busy: bool) -> None:
        self._pace.keep(is_busy=is_busy)

    async def move_on(self, offsets: Mapping[TP, int]) -> None:
        async def seek() -> None:
            consumer = self._ensure_consumer()
            for partition in consumer.assignment() & offsets.keys():
                consumer.seek(partition, offsets[partition])

        await self.call_thread(seek)


class Consumer(driver.Consumer):
    _thread: ConsumerThread
    _supplied: Mapping[TP, int] = {}

    def _new_consumer_thread(self) -> ConsumerThread:
        return ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def _wait_next_records(self, timeout: float) -> Any:  # noqa: ASYNC109
        """Recovery waits for a poll that is under way. Faust's last a second, even with no partition to poll."""
        seconds = _POLL_SECONDS_IN_REBALANCE if self.app.rebalancing else _POLL_SECONDS
        if not self.flow_active:
            self._thread.keep_pace(is_busy=True)
            await self.wait(self.can_resume_flow)  # type: ignore[arg-type]
            return None, None
        if not self._get_active_partitions():
            # Faust would only sleep. aiokafka leaves the group for good when it is not polled.
            await self._getmany(None, seconds)
            return None, None
        return await super()._wait_next_records(seconds)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:  # noqa: ASYNC109
        """Faust hands over its live set. A rebalance empties it, which aiokafka takes to mean every partition."""
        before, self._supplied = self._supplied, self.app.supplied()  # type: ignore[attr-defined]
        if resumed := {tp: offset for tp, offset in before.items() if tp not in self._supplied}:
            await self._thread.move_on(resumed)
        # aiokafka fetches no more of a partition until what it has is taken.
        wanted = set(active_partitions or ()) - self._supplied.keys()
        records = await super()._getmany(wanted or {_NO_PARTITION}, timeout)
        self._thread.keep_pace(is_busy=bool(records or resumed or self.app.rebalancing))
        return records

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust logs an error for a partition that has not been fetched for a minute."""
        if tp not in self._supplied:
            super().verify_event_path(now, tp)

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        """Recovery seeks one before a changelog's first offset. Above 0 that is out of range, and it hangs."""
        starts = await self.earliest_offsets(*partitions)
        await super().seek_wait({tp: max(offset, starts[tp] or 0) for tp, offset in partitions.items()})


def before_recovery(
    app: Any, catch_up: Callable[[set[TP], bool, Callable[[], bool]], Awaitable[None]]
) -> None:
    """Recovery takes a changelog one event at a time, a hundred times slower than it can be read.

    `catch_up` goes first. It is given the partitions, whether they are standbys, and a way to ask if they still are.
    """
    recovery = app.tables.recovery
    build_offsets = recovery._build_offsets

    async def caught_up(consumer: Any, tps: set[TP], offsets: Any, title: str) -> None:
        rebalance = app.rebalancing_count

        def current() -> bool:
            return bool(app.rebalancing_count == rebalance and not recovery.signal_recovery_start.is_set())

        await catch_up(set(tps), title == "standby", current)
        if current():
            for tp in tps:
                if (stored := recovery.tp_to_table[tp].persisted_offset(tp)) is not None:
                    offsets[tp] = max(stored, offsets[tp] or 0)
        await build_offsets(consumer, tps, offsets, title)

    recovery._build_offsets = caught_up


class App(faust.App):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, Table=Table, TableManager=Tables, **options)
        self.__dict__["flow_control"] = Flow(loop=self.loop)
        # The partitions that need not be fetched for now, each with the offset to go on from afterwards.
        self.supplied: Callable[[], Mapping[TP, int]] = dict
        # It is given the group's generation, before the tables are touched.
        self.before_assignment: Callable[[int], Awaitable[None]] | None = None

    async def _on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        """Faust's own signal comes only after it has closed the databases of the partitions that have gone."""
        if self.before_assignment:
            await self.before_assignment(generation_id)
        await super()._on_partitions_assigned(assigned, generation_id)

    def _new_transport(self) -> Any:
        transport: Any = super()._new_transport()
        transport.Consumer = Consumer
        return transport

"""The Faust app. It shares the journal's partitions among the workers, and keeps their RocksDB tables."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import faust
from aiokafka.errors import KafkaError
from faust.types import TP

from closebell.errors import ClosebellError, StoreDamaged
from closebell.stream.calculator.exactly_once import Calculator
from closebell.stream.calculator.faust_workarounds import App, before_recovery
from closebell.stream.calculator.table_shelf import TableShelf
from closebell.stream.calculator.workplace import Workplace
from closebell.stream.journal.reading import JournalValue
from closebell.stream.kafka.limits import HEARTBEAT_SECONDS
from closebell.stream.kafka.range_reader import FETCH_BYTES, Reader
from closebell.stream.settings import Settings

log = logging.getLogger(__name__)

# The time that a calculator is given to finish its slice and checkpoint.
_SECONDS_TO_HAND_OVER = 3.0
_SECONDS_TO_STALL = 120.0
# Faust reads what is left. It gives each step of recovery 90 s, and a standby must not hold up a takeover.
_SECONDS_TO_CATCH_UP, _SECONDS_FOR_STANDBYS = 60.0, 0.5


class Agent:
    """Runs a `Calculator` for each partition, from when it is assigned until another is given it."""

    def __init__(
        self, workplace: Workplace, state: Path, session_seconds: float, fail: Callable[[BaseException], None]
    ) -> None:
        self._workplace = workplace
        self._fail = fail
        self._calculators: dict[int, Calculator] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._generation = 0
        # Those that stopped cleanly, and may be given their partitions back.
        self._resting: dict[int, Calculator] = {}
        self._assigned = self._recovered = self._stopping = False
        self._progress: tuple[object, float] = (None, 0.0)
        self._seconds_to_stall = _SECONDS_TO_STALL + session_seconds
        settings, partitions = workplace.settings, workplace.partition_counts["journal"]
        self.app = app = _app(settings, state, session_seconds)
        # Values stay bytes: Faust would skip a message that it failed to decode. The group commits no
        # offsets, since a calculator resumes from its checkpoint.
        raw: dict[str, Any] = {"key_type": bytes, "value_type": bytes, "acks": False}
        changelog = app.topic(settings.topic("checkpoints"), allow_empty=True, **raw)
        self._table: Any = app.Table(
            "books",
            key_type=bytes,
            value_type=bytes,
            partitions=partitions,
            changelog_topic=changelog,
            recovery_buffer_size=16,
            options={"driver": "rocksdict", "write_buffer_size": 8 << 20, "block_cache_size": 8 << 20},
        )

        async def journal(stream: Any) -> None:
            async for event in stream.events():
                message = event.message
                self.offer(message.partition, message.offset, JournalValue(message.value or b""), "faust")

        async def on_recovered(*_: Any, **__: Any) -> None:
            await self._take_over()

        async def on_revoked(*_: Any, **__: Any) -> None:
            self._assigned = self._recovered = False
            await self._coast()

        async def on_assigned(*_: Any, **__: Any) -> None:
            self._assigned = True

        app.agent(app.topic(settings.topic("journal"), allow_empty=True, **raw), name="journal")(journal)
        before_recovery(app, self._catch_up)
        app.before_assignment = self._reassign
        self._table.on_recover(on_recovered)
        app.on_partitions_revoked.connect(on_revoked)
        app.on_partitions_assigned.connect(on_assigned)

    def offer(self, partition: int, offset: int, value: JournalValue, by: str = "sequencer") -> None:
        if calculator := self._calculators.get(partition):
            calculator.offer(offset, value, by)

    def spare_faust(self, is_sequencing: Callable[[], bool]) -> None:
        """While this worker sequences, it has every entry at first hand, and Faust need not fetch them again."""
        journal = self._workplace.settings.topic("journal")

        def supplied() -> dict[TP, int]:
            calculators = self._calculators.items() if is_sequencing() else ()
            return {TP(journal, number): each.inbox.end for number, each in calculators if each.ready}

        self.app.supplied = supplied

    def hindrance(self) -> str:
        if not self._recovered:
            return "joining the group and restoring state"
        waiting = [number for number, calculator in self._calculators.items() if not calculator.ready]
        return f"opening partition {waiting[0]}" if waiting else ""

    async def run(self) -> None:
        """Ends only if Faust fails."""
        await self.app.start()
        await self.app.wait_until_stopped()
        raise self.app.crash_reason or RuntimeError("Faust stopped.")

    def check_progress(self, *, connected: bool) -> None:
        """Faust only logs an error in recovery, and then waits for ever. A new process starts it afresh."""
        progress = (self.app.rebalancing_count, dict(self.app.tables.recovery.active_offsets))  # type: ignore[attr-defined]
        if self._recovered or not connected or progress != self._progress[0]:
            self._progress = (progress, time.monotonic())
        elif time.monotonic() - self._progress[1] > self._seconds_to_stall:
            raise ClosebellError(
                f"Joining the group and restoring state has stood still for {self._seconds_to_stall:.0f} "
                "seconds. Start the worker again; --log-level debug shows each step."
            )

    async def start_again(self) -> None:
        """Send every calculator back to step 1."""
        if self._recovered:
            await self._take_over()

    async def stop(self) -> None:
        self._stopping = True
        await self._hand_over(keep=())
        await self.app.stop()

    async def _catch_up(self, partitions: set[TP], standbys: bool, current: Callable[[], bool]) -> None:
        if partitions:
            with suppress(KafkaError, TimeoutError, StoreDamaged):
                async with (
                    Reader(self._workplace.settings, topics=["checkpoints"]) as reader,
                    asyncio.timeout(_SECONDS_FOR_STANDBYS if standbys else _SECONDS_TO_CATCH_UP),
                ):
                    for each in partitions:
                        if current():
                            await TableShelf(self._table.data, each.partition).catch_up(reader, current)

    def _mine(self) -> list[int]:
        journal, assigned = self._workplace.settings.topic("journal"), self.app.assignor.assigned_actives()
        in_use = range(self._workplace.partition_counts["journal"])
        return [number for number in in_use if TP(journal, number) in assigned]

    async def _coast(self) -> None:
        """Levels go on through a rebalance, which mostly gives the same partitions back."""
        coasting = {number: asyncio.create_task(each.coast()) for number, each in self._calculators.items()}
        # Whoever is given one of them would fence it.
        winding_up = asyncio.create_task(self._workplace.shared.wind_up(_SECONDS_TO_HAND_OVER))
        await asyncio.wait([*coasting.values(), winding_up], timeout=_SECONDS_TO_HAND_OVER)
        await self._hand_over(
            keep=[number for number, task in coasting.items() if not task.cancel()], seconds=0
        )

    async def _reassign(self, generation: int) -> None:
        # In a generation that it missed, another worker may have had any of them.
        is_next, self._generation = generation == self._generation + 1, generation
        await self._hand_over(keep=self._mine() if is_next else ())
        if not self._stopping:
            self._start_idle()

    async def _take_over(self) -> None:
        # Faust may report the end of a recovery that a rebalance has already overtaken.
        if not self._assigned:
            return
        calculators = self._calculators.items()
        await self._hand_over(
            keep=[n for n, each in calculators if each.tenure.is_coasting and not self._tasks[n].done()]
        )
        if self._stopping or not self._assigned:
            return
        self._start_idle()
        for partition in (mine := self._mine()):
            self._calculators[partition].tenure.hold()
        self._recovered, self._resting = True, {}
        log.info("Assigned", extra={"partitions": mine})

    def _start_idle(self) -> None:
        """A calculator for each of its partitions that has none running."""
        for partition in self._mine():
            if partition not in self._tasks or self._tasks[partition].done():
                calculator = (
                    self._calculators.get(partition)
                    or self._resting.pop(partition, None)
                    or Calculator(self._workplace, self._table.data, partition)
                )
                self._calculators[partition], self._tasks[partition] = calculator, calculator.start()
                self._tasks[partition].add_done_callback(self._ended)

    async def _hand_over(self, keep: Collection[int], seconds: float = _SECONDS_TO_HAND_OVER) -> None:
        """Stop the other partitions' calculators. One that is still opening has nothing to finish."""
        leaving = [
            (self._calculators.pop(number), self._tasks.pop(number))
            for number in list(self._calculators)
            if number not in keep
        ]
        if not leaving:
            return
        self._recovered = False
        for calculator, _ in leaving:
            calculator.stop()
        if finishing := [task for calculator, task in leaving if calculator.ready]:
            await asyncio.wait(finishing, timeout=seconds)
        for calculator, task in leaving:
            if not task.cancel() and not task.cancelled() and not task.exception():
                self._resting[calculator.partition] = calculator
        await asyncio.wait([task for _, task in leaving], timeout=_SECONDS_TO_HAND_OVER)
        # Whoever is given one of these partitions will fence it.
        self._workplace.shared.end()
        for calculator, _ in leaving:
            self._workplace.monitor.forget(calculator.partition)

    def _ended(self, task: asyncio.Task[None]) -> None:
        if task.cancelled():
            # Not by a hand-over, so a library has let a cancellation out. Its partition would stand still.
            if task in self._tasks.values():
                self._fail(RuntimeError("A calculator was cancelled."))
        elif error := task.exception():
            self._fail(error)


def _app(settings: Settings, state: Path, session_seconds: float) -> App:
    return App(
        settings.topic("calculator"),
        loop=asyncio.get_running_loop(),
        broker=[f"kafka://{host}:{port}" for host, port in settings.brokers()],
        broker_credentials=_credentials(settings),
        store="rocksdb://",
        datadir=state,
        web_enabled=False,
        key_serializer="raw",
        value_serializer="raw",
        # Its `exactly_once` leaves outputs outside the transaction.
        processing_guarantee="at_least_once",
        topic_allow_declare=False,
        topic_disable_leader=True,
        table_standby_replicas=1,
        # A changelog that has been emptied costs a replay, and is no reason to stop.
        recovery_consistency_check=False,
        consumer_auto_offset_reset="latest",
        consumer_max_fetch_size=FETCH_BYTES,
        broker_session_timeout=session_seconds,
        broker_heartbeat_interval=min(HEARTBEAT_SECONDS, session_seconds / 3),
        broker_request_timeout=max(90.0, session_seconds),
        broker_rebalance_timeout=20.0,
        stream_wait_empty=False,
        stream_recovery_delay=0.0,
        stream_buffer_maxsize=256,
        producer_request_timeout=30.0,
    )


def _credentials(settings: Settings) -> Any:
    context = settings.kafka_arguments()["ssl_context"]
    if settings.username:
        return faust.SASLCredentials(
            username=settings.username,
            password=settings.password,
            mechanism=settings.sasl_mechanism,
            ssl_context=context,
        )
    return faust.SSLCredentials(context) if context else None

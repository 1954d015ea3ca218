"""One worker process: a sequencer, the Faust agent and its calculators, the deadline and the metrics."""

import asyncio
import datetime as dt
import fcntl
import logging
import signal
from collections.abc import Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiokafka.errors import KafkaError

from closebell.book.upgrade.rules import current_rules
from closebell.errors import InputError
from closebell.stream.calculator.faust_app import Agent
from closebell.stream.calculator.shared_writer import SharedWriter
from closebell.stream.calculator.turns import Turns
from closebell.stream.calculator.workplace import Workplace
from closebell.stream.inputs.deadlines import Deadlines
from closebell.stream.journal.sequencer import Sequencer
from closebell.stream.kafka.admin import NoTopics
from closebell.stream.kafka.refusals import refusal
from closebell.stream.settings import KafkaUnreachable, Settings
from closebell.stream.telemetry.metrics import Monitor, serve
from closebell.stream.watch import Watch

log = logging.getLogger(__name__)

_SECONDS_TO_STOP = 8.0
_SECONDS_BETWEEN_PROBES = 5.0


@dataclass(frozen=True, kw_only=True)
class WorkerOptions:
    state: Path
    deadline: dt.timedelta | None
    session_seconds: float | None
    checkpoint_seconds: float
    host: str
    port: int | None


class Worker:
    def __init__(self, settings: Settings, options: WorkerOptions) -> None:
        self._settings, self._options = settings, options
        self._monitor = Monitor(settings)
        self._agent: Agent | None = None
        self._sequencer: Sequencer | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._trouble = "starting"

    async def run(self) -> None:
        """Work until SIGTERM or SIGINT. Raises whatever else ends it."""
        loop, options = asyncio.get_running_loop(), self._options
        self._end: asyncio.Future[None] = loop.create_future()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._finish, None)
        async with AsyncExitStack() as stack:
            stack.enter_context(_own_folder(options.state))
            await self._settings.check_kafka()
            if options.port is not None:
                await stack.enter_async_context(
                    serve(self._monitor, options.host, options.port, self._hindrance)
                )
            self._start(self._work())
            try:
                await self._end
            except KafkaError as error:
                raise refusal(self._settings, error) or error from None
            finally:
                await self._stop()

    async def _work(self) -> None:
        settings, options, monitor = self._settings, self._options, self._monitor
        watch = Watch(settings, sends_deadlines=options.deadline is not None)
        while not await self._look(watch.start(options.session_seconds)):  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        # One thread: more would only contend for the interpreter.
        thread = ThreadPoolExecutor(1, "book")
        # Ahead of a takeover, which needs them.
        thread.submit(current_rules)
        turns = Turns()
        workplace = Workplace(
            settings,
            watch.counts,
            thread,
            monitor,
            options.checkpoint_seconds,
            turns,
            SharedWriter(settings, turns),
        )
        session = watch.session_seconds
        self._agent = agent = Agent(workplace, options.state / settings.prefix, session, self._finish)
        self._sequencer = sequencer = Sequencer(settings, watch.journal, session, monitor, agent.offer)
        agent.spare_faust(lambda: sequencer.is_chosen)
        self._start(agent.run())
        self._sequencing = self._start(sequencer.run())
        if options.deadline is not None:
            self._start(Deadlines(options.deadline).run(settings, lambda: sequencer.caught_up, monitor))
        log.info(
            "Started", extra={"kafka": settings.kafka, "prefix": settings.prefix, "session_timeout": session}
        )
        while True:
            await asyncio.sleep(1 if self._trouble else _SECONDS_BETWEEN_PROBES)
            await self._look(watch.again(agent.start_again))
            agent.check_progress(connected=not self._trouble)

    async def _look(self, looking: Coroutine[Any, Any, None]) -> bool:
        """Gives whether Kafka and the topics are there."""
        try:
            await looking
            self._trouble = ""
        except (NoTopics, KafkaUnreachable) as error:
            self._report(f"Waiting. {error}")
        return not self._trouble

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning(trouble)
        self._trouble = trouble

    def _hindrance(self) -> str:
        return self._trouble or (self._agent.hindrance() if self._agent else "starting")

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def ended(task: asyncio.Task[None]) -> None:
            # It counts only before the end, when no cancellation is ours: a library has let one out.
            if error := RuntimeError(f"{work} was cancelled.") if task.cancelled() else task.exception():
                self._finish(error)

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(ended)
        return self._tasks[-1]

    def _finish(self, error: BaseException | None) -> None:
        if self._end.done():
            return
        if error:
            self._end.set_exception(error)
        else:
            self._end.set_result(None)

    async def _stop(self) -> None:
        """Checkpoint and leave both groups, so that another worker takes over at once."""
        self._tasks[0].cancel()
        self._trouble = "stopping"
        if self._agent and self._sequencer:
            self._sequencer.stop()
            parts = [self._sequencing, self._start(self._agent.stop())]
            _, unfinished = await asyncio.wait(parts, timeout=_SECONDS_TO_STOP)
            log.info("Stopped without waiting longer for Kafka" if unfinished else "Stopped")


@contextmanager
def _own_folder(state: Path) -> Iterator[None]:
    try:
        state.mkdir(parents=True, exist_ok=True)
        lock = (state / "worker.lock").open("w")
    except OSError as error:
        raise InputError(f"{state} cannot be a state folder: {error.strerror}. Choose another.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another worker is using {state}. Give each its own --state.") from None
        yield

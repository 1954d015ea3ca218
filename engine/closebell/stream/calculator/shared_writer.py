"""One transaction for those of a worker's partitions that have outputs at the same moment.

Each transaction costs the worker and the brokers several requests, and a marker in every partition that it wrote.

A partition may use this writer only once its own has committed a watermark that names it. Its next owner reads that
name, and fences this writer too. A name is never started twice, so a writer that has been fenced stays so.
"""

import asyncio
import logging
import uuid
from collections import deque
from collections.abc import Iterable

from aiokafka.errors import KafkaError

from closebell.stream.calculator.turns import Turns, Work
from closebell.stream.kafka.batch_writer import Bundle, Message, Parcels, Writer
from closebell.stream.kafka.refusals import refusal
from closebell.stream.outputs.routing import TRANSACTION_TOPICS
from closebell.stream.settings import Settings

log = logging.getLogger(__name__)

SHARED_WRITERS = "calculator.shared."
_SECONDS_FOR_OTHERS = 0.05
_FENCES_KEPT = 16


class SharedWriter:
    def __init__(self, settings: Settings, turns: Turns) -> None:
        self._settings, self._turns = settings, turns
        # Empty until it has started, and after it has ended.
        self.name = ""
        self._life: asyncio.Task[None] | None = None
        # The next transaction or the one under way, and what is to go in it if it has yet to begin.
        self._round: asyncio.Task[bool] | None = None
        self._ready: list[Parcels] = []
        # Where those that have taken part write their watermarks.
        self._watermarks: set[tuple[str, int]] = set()
        self._fencing, self._fenced = asyncio.Lock(), deque[str](maxlen=_FENCES_KEPT)
        # The loop holds its tasks only weakly.
        self._closing: set[asyncio.Task[None]] = set()

    def start(self) -> None:
        """Nothing waits for it. Until it has a name, each partition commits on its own."""
        self._life = self._life or asyncio.create_task(self._live())

    def end(self) -> None:
        """The next `start` is under a new name."""
        if self._round:
            self._round.cancel()
        if self._life:
            self._life.cancel()
            self._closing.add(self._life)
            self._life.add_done_callback(self._closing.discard)
        self.name, self._life, self._round, self._ready, self._watermarks = "", None, None, [], set()

    async def wind_up(self, seconds: float) -> None:
        """As `end`, once a transaction under way has had so long to finish."""
        self.name = ""
        if self._round:
            await asyncio.wait([self._round], timeout=seconds)
        self.end()

    async def fence(self, name: str) -> None:
        """Settle any worker's shared writer's open transaction, and have the brokers refuse it from then on."""
        if name == self.name:
            self.end()
        # Partitions that are taken over together mostly name the same one, and their fences would trip each other.
        async with self._fencing:
            if name not in self._fenced:
                async with self._writer_named(name):
                    self._fenced.append(name)

    async def transact(self, name: str, parcels: Parcels) -> bool:
        """`name` is the one in the partition's committed watermark. False if it must commit on its own."""
        if not name or name != self.name or (self._round and not self._ready):
            return False
        self._ready.append(parcels)
        if self._round is None:
            self._round = asyncio.create_task(self._send())
            self._round.add_done_callback(self._sent)
        # Not a plain await, by which one partition's cancellation would reach the others.
        await asyncio.wait([sending := self._round])
        if sending.cancelled():
            raise KafkaError("The shared writer was given up.")
        return sending.result()

    def _writer_named(self, name: str) -> Writer:
        return Writer(self._settings, transactional_id=self._settings.topic(name), topics=TRANSACTION_TOPICS)

    async def _live(self) -> None:
        name = SHARED_WRITERS + uuid.uuid4().hex
        try:
            async with self._writer_named(name) as writer:
                self.name, self._writer = name, writer
                await asyncio.Event().wait()
        except (KafkaError, TimeoutError) as error:
            if refused := refusal(self._settings, error):
                log.info(f"Each partition commits on its own, which is slower. {refused}")
            elif self._life is asyncio.current_task():
                self._life = None

    async def _send(self) -> bool:
        if is_begun := self._turns.is_doing(Work.CALCULATING):
            # While the others calculate. Theirs will mostly go where the first's does.
            places = {place for parcels in self._ready for place in parcels}
            await self._writer.begin(places | self._watermarks)
            await self._turns.after(Work.CALCULATING, _SECONDS_FOR_OTHERS)
        ready, self._ready = self._ready, []
        if is_shared := is_begun or len(ready) > 1:
            await self._writer.transact(merged := _merged(ready))
            self._watermarks.update(place for place in merged if place[0] == "watermarks")
        return is_shared

    def _sent(self, sending: asyncio.Task[bool]) -> None:
        failed = sending.cancelled() or sending.exception()
        if sending is self._round:
            self._round = None
            if failed:
                self.end()


def _merged(all_parcels: Iterable[Parcels]) -> Parcels:
    merged: dict[tuple[str, int], list[Message | Bundle]] = {}
    for parcels in all_parcels:
        for place, messages in parcels.items():
            merged.setdefault(place, []).extend(messages)
    return merged

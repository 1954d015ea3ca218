"""One prefix with three workers, a subscriber that follows it throughout, and the faults that strike it."""

import asyncio
import random
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from typing import NamedTuple

import msgspec
from aiokafka.errors import KafkaError

from closebell.messages.outputs import Level
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.status import StatusPage
from tests.soak.business import BOOKS, Business
from tests.soak.workers import Worker

PARTITIONS = WORKERS = 3
FAULTS = ("kills", "lost folders", "long pauses", "short pauses", "rebalances")
_PATIENCE = 180


class Takeover(NamedTuple):
    """From a round's first fault until a day sent after its last is readable for every index."""

    start: float
    seconds: float
    faults: tuple[str, ...]
    desk: str


class Desk:
    def __init__(self, cluster, history, seed):
        self.cluster, self._settings, self._chance = cluster, cluster.settings, random.Random(seed)
        self.business = Business(history, random.Random(-seed))
        self.workers = [Worker(self._settings, cluster.folder / f"worker-{n}") for n in range(WORKERS)]
        self.faults, self.takeovers, self.unasked_exits = Counter(), [], 0
        self.seen, self._latest, self._doubted = defaultdict(list), {}, {}
        self._stack, self._writer = AsyncExitStack(), None

    async def open(self):
        await ensure_topics(self._settings, PARTITIONS)
        self._followers = [
            asyncio.create_task(self._follow("levels", self._take_level)),
            asyncio.create_task(self._follow("status", self._take_status)),
        ]
        await self._send(self.business.opening())
        for worker in self.workers:
            worker.dismissed = True
        await self._await_levels()

    async def round(self, count):
        """`count` faults strike different workers, while the last round's are still rejoining."""
        for parcels in self.business.round():
            await self._send(parcels)
        kinds = tuple(self._chance.choice(FAULTS) for _ in range(count))
        start = None
        struck = self._chance.sample(self.workers, count)
        for kind, worker in zip(kinds, struck, strict=True):
            await asyncio.sleep(self._chance.uniform(0, self._chance.choice((0.05, 0.3, 1))))
            await self._strike(kind, worker)
            start = start or time.monotonic()
        await self._send(self.business.days(1))
        await self._await_levels(struck)
        self.takeovers.append(Takeover(start, time.monotonic() - start, kinds, self._settings.prefix))
        for worker in self.workers:
            worker.wake()
        self._revive()

    async def finish(self):
        """Gives the numbers of levels that stand, and of those lost, repeated, changed and out of order."""
        await self._send(self.business.corrections())
        await self._send(self.business.days(5))
        await self._await_levels()
        for worker in self.workers:
            worker.kill()
        for follower in self._followers:
            follower.cancel()
        await self._stack.aclose()
        expected = await asyncio.to_thread(self.business.expected)
        stored, found = defaultdict(list), Counter(levels=len(expected))
        for record in await asyncio.to_thread(self.cluster.records, "levels"):
            level = msgspec.json.decode(record.value, type=Level)
            stored[level.index].append(level)
        revisions = defaultdict(list)
        for index, levels in stored.items():
            firsts = [each.date for each in levels if each.revision == 0]
            found["out of order"] += firsts != sorted(firsts) or levels != self.seen[index]
            for each in levels:
                revisions[index, each.date].append(each)
        for key in expected.keys() | revisions.keys():
            numbers = [each.revision for each in revisions[key]]
            found["revisions"] += max(numbers, default=0)
            found["lost"] += len(set(range(max(numbers, default=0) + 1)) - set(numbers))
            found["repeated"] += len(numbers) - len(set(numbers))
            found["changed"] += bool(numbers) and revisions[key][-1].level != expected.get(key)
            found["out of order"] += numbers != sorted(numbers)
        # Every earlier revision, event and basket too.
        verified = await asyncio.to_thread(self.cluster.run, "replay", "--verify", code=None)
        if verified.returncode:
            print(verified.stderr)
            found["changed"] += 1
        return found

    async def _strike(self, kind, worker):
        while not worker.running or worker.dismissed:
            # It is still on its way out.
            self._revive([each for each in self.workers if each is not worker])
            await asyncio.sleep(0.05)
        self.faults[kind] += 1
        if kind == "rebalances":
            worker.leave()
        elif kind.endswith("pauses"):
            # A long one lasts until the others have done without it.
            worker.pause()
            if kind == "short pauses":
                asyncio.get_running_loop().call_later(self._chance.uniform(0.2, 4), worker.wake)
        else:
            worker.kill(lose_folder=kind == "lost folders")

    def _revive(self, struck=()):
        """As a supervisor would, but the `struck` stay down. A worker that ends by itself is counted."""
        for worker in self.workers:
            if not worker.running and not (worker.dismissed and worker in struck):
                if not worker.dismissed and worker.had_started:
                    print(f"A worker ended by itself:\n{worker.log.read_text()[-1500:]}", flush=True)
                    self.unasked_exits += 1
                worker.start()

    async def _await_levels(self, struck=()):
        give_up = time.monotonic() + _PATIENCE
        while any(self._latest.get(index) != self.business.through for index in BOOKS):
            assert time.monotonic() < give_up, (
                f"{self._settings.prefix} has no levels of {self.business.through}. Running: "
                f"{[worker.state.name for worker in self.workers if worker.running and not worker.paused]}"
            )
            self._revive(struck)
            while self._doubted:
                await self._send(self.business.approval(*self._doubted.popitem()))
            await asyncio.sleep(0.05)

    async def _send(self, parcels):
        while parcels:
            try:
                self._writer = self._writer or await self._stack.enter_async_context(Writer(self._settings))
                await self._writer.send(parcels)
                return
            except KafkaError:
                await self._stack.aclose()
                self._writer = None
                await asyncio.sleep(0.2)

    async def _follow(self, topic, take):
        async with Reader(self._settings, wait_ms=500) as reader:
            reader.seek(topic, dict.fromkeys(range(PARTITIONS), 0))
            async for record in reader.consumer:
                take(record.value)

    def _take_level(self, value):
        level = msgspec.json.decode(value, type=Level)
        self.seen[level.index].append(level)
        self._latest[level.index] = max(self._latest.get(level.index, level.date), level.date)

    def _take_status(self, value):
        for status in msgspec.json.decode(value, type=StatusPage).indices:
            self._doubted.pop(status.index, None)
            if status.doubts:
                self._doubted[status.index] = status.doubts[0].date

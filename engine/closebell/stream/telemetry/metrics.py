"""A worker's Prometheus metrics, and the server for them and for health and readiness."""

import datetime as dt
import logging
import time
from collections import Counter as Tally
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from itertools import islice

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from closebell.errors import InputError
from closebell.messages.events import Doubt
from closebell.messages.outputs import IndexStatus
from closebell.stream.kafka.refusals import refusal
from closebell.stream.settings import Settings
from closebell.stream.telemetry.logs import SECONDS_BETWEEN_REPEATS

log = logging.getLogger(__name__)

_STATES = ("warming_up", "live", "halted", "retired")
# One wrong close can stop thousands of indices, and each label set is a series for Prometheus to keep.
_WAITS_NAMED = 50


class Monitor:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._quiet_until: dict[tuple[object, ...], float] = {}
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, about: str, *labels: str) -> Counter:
            return Counter(f"closebell_{name}", about, labels, registry=registry)

        def gauge(name: str, about: str, *labels: str) -> Gauge:
            return Gauge(f"closebell_{name}", about, labels, registry=registry)

        self.entries = counter("journal_entries", "Entries that this worker has sequenced.")
        self.taken = counter("entries_taken", "Journal entries, by what brought them.", "by")
        self.published = counter("published", "Output messages that this worker has committed.", "topic")
        self.rebuilds = counter("rebuilds", "Rebuilds of damaged state.", "source")
        self._interruptions = counter("interruptions", "Restarts of a part after a Kafka error.", "part")
        self.sequencer_lag = gauge("sequencer_lag", "Messages not yet in the journal.", "source")
        self.journal_lag = gauge("journal_lag", "Journal entries not yet calculated.", "partition")
        self.checkpoint_offset = gauge("checkpoint_offset", "Where a restart would resume.", "partition")
        self._indices = gauge("indices", "Indices in each state.", "partition", "state")
        self._held = gauge("held_indices", "Indices with a change that awaits `restate`.", "partition")
        self._doubted = gauge("doubted_indices", "Indices whose next close waits on a doubt.", "partition")
        self._suspended = gauge("suspended_indices", "Indices that are suspended.", "partition")
        self._waits = gauge(
            "waiting_close", "A doubt that a close waits on.", "partition", "index", "date", "symbol", "check"
        )
        self._waits_shown: dict[int, set[tuple[str, ...]]] = {}
        self.pending = gauge(
            "pending_instructions", "Instructions that wait for a second operator.", "partition"
        )
        self._oldest = gauge("oldest_close_seconds", "The earliest last close of a live index.", "partition")
        self.transaction_seconds = Histogram(
            "closebell_transaction_seconds", "The time to commit outputs.", registry=registry
        )

    def interrupted(self, part: str, error: Exception, **facts: object) -> None:
        """Note an error that the part will get over by starting again. Raises if it cannot."""
        if refused := refusal(self._settings, error):
            raise refused from None
        self._interruptions.labels(part).inc()
        cause = error.__cause__ or error
        # While the brokers are away, it fails several times a second.
        same, now = (part, type(cause), *facts.values()), time.monotonic()
        if now >= self._quiet_until.get(same, 0):
            self._quiet_until[same] = now + SECONDS_BETWEEN_REPEATS
            log.warning(f"The {part} starts again", extra={"cause": repr(cause), **facts})

    def show_indices(self, partition: int, statuses: list[IndexStatus]) -> None:
        states = Tally[str](status.state for status in statuses)
        for state in _STATES:
            self._indices.labels(partition, state).set(states[state])
        self._held.labels(partition).set(sum(bool(status.held) for status in statuses))
        self._doubted.labels(partition).set(sum(bool(status.doubts) for status in statuses))
        self._suspended.labels(partition).set(sum(bool(status.suspended) for status in statuses))
        self._show_waits(partition, (doubt for status in statuses for doubt in status.doubts))
        closes = [status.last_close for status in statuses if status.state == "live" and status.last_close]
        if closes:
            self._oldest.labels(partition).set(
                dt.datetime.combine(min(closes), dt.time(), dt.UTC).timestamp()
            )
        else:
            self._oldest.remove(partition)

    def _show_waits(self, partition: int, doubts: Iterable[Doubt]) -> None:
        named = islice(doubts, _WAITS_NAMED)
        labels: set[tuple[str, ...]] = {
            (each.index, str(each.date), each.symbol, each.check) for each in named
        }
        for gone in self._waits_shown.get(partition, set()) - labels:
            self._waits.remove(partition, *gone)
        for each in labels:
            self._waits.labels(partition, *each).set(1)
        self._waits_shown[partition] = labels

    def forget(self, partition: int) -> None:
        """Another worker now reports on this partition."""
        self._show_waits(partition, ())
        counts = (self._held, self._doubted, self._suspended, self.pending)
        for each in (self.journal_lag, self.checkpoint_offset, self._oldest, *counts):
            each.remove(partition)
        for state in _STATES:
            self._indices.remove(partition, state)


@asynccontextmanager
async def serve(monitor: Monitor, host: str, port: int, hindrance: Callable[[], str]) -> AsyncIterator[None]:
    """`hindrance` says why the worker is not ready, or nothing if it is."""
    from aiohttp import web

    async def metrics(_: web.Request) -> web.Response:
        body = generate_latest(monitor.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def health(_: web.Request) -> web.Response:
        return web.json_response({"alive": True})

    async def readiness(_: web.Request) -> web.Response:
        reason = hindrance()
        return web.json_response({"ready": not reason, "reason": reason}, status=503 if reason else 200)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", health), web.get("/readyz", readiness)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(f"Cannot listen on {host}:{port} ({error.strerror}). Choose another.") from None
        log.info("Serving metrics", extra={"url": f"http://{host}:{runner.addresses[0][1]}"})
        yield
    finally:
        await runner.cleanup()

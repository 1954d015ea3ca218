"""The client for scripts and notebooks: a plain `for`, with no event loop of the caller's."""

import asyncio
import threading
import time
import weakref
from collections.abc import Coroutine, Iterator
from contextlib import suppress
from typing import Any, Generic, Self, TypeVar

from closebell.messages.events import Event
from closebell.messages.outputs import Level
from closebell.messages.ticks import Tick
from closebell.stream.client.subscriptions import Client, Start, Subscription, T
from closebell.stream.settings import Settings

R = TypeVar("R")


class BlockingClient:
    """It takes what `Client` takes, and makes the same promises."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._client = Client(settings)

    def levels(
        self, *indices: str, start: Start = "now", follow: bool = True
    ) -> "BlockingSubscription[Level]":
        """Closing levels and their revisions."""
        return BlockingSubscription(self._client.levels(*indices, start=start, follow=follow))

    def ticks(self, *indices: str, start: Start = "now", follow: bool = True) -> "BlockingSubscription[Tick]":
        """Indicative intraday levels."""
        return BlockingSubscription(self._client.ticks(*indices, start=start, follow=follow))

    def events(
        self, *indices: str, start: Start = "now", follow: bool = True
    ) -> "BlockingSubscription[Event]":
        """Rebalances, restatements and alerts."""
        return BlockingSubscription(self._client.events(*indices, start=start, follow=follow))


class BlockingSubscription(Generic[T]):
    """`with` fixes "now" as the block opens and lets go of Kafka as it ends. A bare `for` does both itself."""

    def __init__(self, subscription: Subscription[T]) -> None:
        self._subscription: Subscription[T] = subscription
        self._thread: _LoopThread | None = None

    @property
    def position(self) -> dict[int, int]:
        """By partition, the offset after the last message given. As `start`, it carries on from there."""
        return self._subscription.position

    def __enter__(self) -> Self:
        self._thread = thread = _LoopThread()
        # It also runs at exit, for a script that never left its loop.
        self._close = weakref.finalize(self, thread.finish, self._subscription)
        try:
            thread.run(self._subscription.__aenter__())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._thread = None
        self._close()

    def __iter__(self) -> Iterator[T]:
        return self if self._thread else self._opened()

    def __next__(self) -> T:
        if (item := self.next()) is None:
            raise StopIteration
        return item

    def next(self, timeout: float | None = None) -> T | None:
        """The next message. None after `timeout` seconds without one, or at the end if `follow` is false."""
        if self._thread is None:
            raise RuntimeError("Open the subscription with `with`, or read it with `for`.")
        subscription, give_up = self._subscription, None if timeout is None else time.monotonic() + timeout
        while (item := subscription.take()) is None and not subscription.ended:
            # Even with no time left, what has already arrived is given.
            left = None if give_up is None else max(give_up - time.monotonic(), 0.01)
            try:
                self._thread.run(asyncio.wait_for(subscription.fetch(), left))
            except TimeoutError:
                return None
            if give_up is not None and time.monotonic() >= give_up:
                return subscription.take()
        return item

    def _opened(self) -> Iterator[T]:
        with self:
            yield from self


class _LoopThread:
    """A notebook's own thread already runs an event loop, and so cannot run another."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._turn = asyncio.Lock()
        self._thread = threading.Thread(target=self._loop.run_forever, name="closebell-client", daemon=True)
        self._thread.start()

    def run(self, work: Coroutine[Any, Any, R]) -> R:
        future = asyncio.run_coroutine_threadsafe(self._in_turn(work), self._loop)
        try:
            return future.result()
        finally:
            # After Ctrl-C it is still running.
            future.cancel()

    def finish(self, subscription: Subscription[Any]) -> None:
        if threading.current_thread() is self._thread:
            # The garbage collector may call from any thread, and this one cannot wait for itself.
            threading.Thread(target=self.finish, args=[subscription], daemon=True).start()
            return
        with suppress(Exception):
            self.run(subscription.__aexit__())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _in_turn(self, work: Coroutine[Any, Any, R]) -> R:
        async with self._turn:
            return await work

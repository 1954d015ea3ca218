"""What every stream of Server-Sent Events shares: the limit on clients, and cutting off one that takes nothing."""

import asyncio
from collections.abc import Awaitable, Callable

import msgspec
from aiohttp import web

from closebell.feed.web.replies import Gap
from closebell.feed.web.side_processes import Busy

MOST_CLIENTS = 2000
# A client that takes nothing for so long is cut off. It can resume from its last id.
SECONDS_TO_TAKE = 30.0
SECONDS_BETWEEN_PINGS = 15.0
_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}

Write = Callable[[bytes], Awaitable[None]]


class Connections:
    def __init__(self) -> None:
        self.clients = 0

    async def serve(
        self, request: web.Request, send: Callable[[Write], Awaitable[None]]
    ) -> web.StreamResponse:
        if self.clients >= MOST_CLIENTS:
            raise Busy(
                f"This feed has {MOST_CLIENTS:,} streams open. Try again shortly, or use another feed."
            )
        response = web.StreamResponse(headers=_HEADERS)

        async def write(data: bytes) -> None:
            async with asyncio.timeout(SECONDS_TO_TAKE):
                await response.write(data)

        self.clients += 1
        try:
            await response.prepare(request)
            await write(b"retry: 1000\n\n")
            await send(write)
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()
        finally:
            self.clients -= 1
        return response


def gap(last_event_id: str) -> bytes:
    return b"event: gap\ndata: %b\n\n" % msgspec.json.encode(Gap(last_event_id))

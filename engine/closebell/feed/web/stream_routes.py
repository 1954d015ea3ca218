"""The routes that push: ticks, and closes with their events."""

from functools import partial
from typing import Annotated, Literal

from aiohttp import web
from msgspec import Meta, Struct

from closebell.errors import InputError, suggest
from closebell.feed.copies.message_log import CLOSE
from closebell.feed.web.close_stream import CloseStream
from closebell.feed.web.routing import Routes, Sources
from closebell.feed.web.tick_stream import place_after
from closebell.messages.events import EVENTS, AnyEvent
from closebell.messages.outputs import Level
from closebell.messages.ticks import Tick

_TYPES = [CLOSE, *(str(event.__struct_config__.tag) for event in EVENTS)]
ROUTES = Routes()


class StreamQuery(Struct, forbid_unknown_fields=True):
    index: Annotated[list[str], Meta(description="Only these indices.")] = []
    last_event_id: Annotated[str, Meta(description="For clients that cannot set Last-Event-ID.")] = ""


class ClosesQuery(StreamQuery):
    type: Annotated[list[str], Meta(description="Only these: `close`, or a type of event.")] = []
    start: Annotated[
        Literal["now", "beginning"], Meta(description="Where to begin if there is no last id.")
    ] = "now"


@ROUTES("/v1/ticks", (Tick,), StreamQuery, streams=True)
async def stream_ticks(sources: Sources, request: web.Request, query: StreamQuery) -> web.StreamResponse:
    """Server-Sent Events, one for each tick, from the latest cycle or else after `Last-Event-ID`.

    An event of type `gap` says that some ticks after that id are no longer held.
    """
    indices, place = set(map(sources.known, query.index)), place_after(_last_id(request, query))
    return await sources.connections.serve(request, partial(sources.ticks.send, indices, place))


@ROUTES("/v1/closes", (Level, AnyEvent), ClosesQuery, streams=True)
async def stream_closes(sources: Sources, request: web.Request, query: ClosesQuery) -> web.StreamResponse:
    """Server-Sent Events, one for each close, revision and event, from now or else after `Last-Event-ID`.

    A level comes as an event of type `close`, and any other under its own type, such as `restatement` or
    `rebalance`. An event of type `gap` says that Kafka no longer has some of what followed that id.
    """
    for name in query.type:
        if name not in _TYPES:
            raise InputError(f"There is no event type {name[:40]!r}. {suggest(name[:40], _TYPES)}")
    indices = set(map(sources.known, query.index))
    stream = CloseStream(sources.catalogue.log, indices, query.type, _last_id(request, query) or query.start)
    return await sources.connections.serve(request, stream.send)


def _last_id(request: web.Request, query: StreamQuery) -> str:
    return request.headers.get("Last-Event-ID") or query.last_event_id

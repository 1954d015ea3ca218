"""How a route is declared, once for both the router and the OpenAPI document, and what every route shares."""

import asyncio
from bisect import bisect_left
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
from aiohttp import web
from msgspec import Struct

from closebell.errors import InputError, suggest
from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.tape import Tape
from closebell.feed.ticking.schedule import TickRules
from closebell.feed.web.controls import Controls
from closebell.feed.web.event_streams import Connections
from closebell.feed.web.explainer import Explainer
from closebell.feed.web.replies import FeedStatus
from closebell.feed.web.side_processes import Busy
from closebell.feed.web.tick_stream import TickStream
from closebell.messages.faults import describe_fault

Q = TypeVar("Q", bound=Struct)
# Just after a start, a request waits so long for the history that it needs.
SECONDS_FOR_HISTORY = 30.0
_NEIGHBOURS = 500


class NotFound(InputError):
    """There is no such index, level or basket."""


class NoQuery(Struct, forbid_unknown_fields=True):
    pass


@dataclass
class Sources:
    """What the routes read. `controls` is None where there are no operators."""

    catalogue: Catalogue
    tape: Tape
    rules: TickRules
    explainer: Explainer
    status: Callable[[], FeedStatus]
    controls: Controls | None = None
    connections: Connections = field(default_factory=Connections)

    def __post_init__(self) -> None:
        self.ticks = TickStream(self.tape)

    def known(self, index: str) -> str:
        if index not in self.catalogue.listings:
            # Comparing it with every one of 100,000 ids would hold up a tick.
            shown, ids = index[:128], self.catalogue.ids()
            near = max(0, min(bisect_left(ids, shown) - _NEIGHBOURS, len(ids) - 2 * _NEIGHBOURS))
            raise NotFound(
                f"There is no index {shown!r}. {suggest(shown, ids[near : near + 2 * _NEIGHBOURS])}"
            )
        return index

    async def loaded(self, topic: str, enough: Callable[[], bool] = bool) -> None:
        """Wait until a topic's history has been read, or `enough` of it."""
        give_up = asyncio.get_running_loop().time() + SECONDS_FOR_HISTORY
        while topic in self.catalogue.loading and not enough():
            if asyncio.get_running_loop().time() > give_up:
                raise Busy(
                    f"The feed has just started, and is still reading its history of {topic}. Ask again shortly."
                )
            await asyncio.sleep(0.02)


Handler = Callable[[Sources, web.Request, Any], Awaitable[web.StreamResponse]]


@dataclass(frozen=True)
class Route:
    """The handler's docstring is the route's description. One that takes a `body` is an operator's POST."""

    path: str
    query: type[Struct]
    reply: Any
    handler: Handler
    streams: bool
    body: Any
    for_operators: bool


class Routes(list[Route]):
    def __call__(
        self,
        path: str,
        reply: Any,
        query: type[Struct] = NoQuery,
        *,
        streams: bool = False,
        body: Any = None,
        for_operators: bool = False,
    ) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            self.append(Route(path, query, reply, handler, streams, body, for_operators or body is not None))
            return handler

        return register


def parse_query(request: web.Request, kind: type[Q]) -> Q:
    lists = {each.encode_name for each in msgspec.structs.fields(kind) if each.default_factory is list}
    given = {key: request.query.getall(key) if key in lists else request.query[key] for key in request.query}
    try:
        return msgspec.convert(given, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(describe_fault(error, given, kind)[1]) from None


def json_reply(body: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), status=status, content_type="application/json")

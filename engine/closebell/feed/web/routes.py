"""The HTTP routes. Each is declared once, for both the router and the OpenAPI document."""

import datetime as dt
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec import Meta, Struct, field

from closebell.errors import InputError, suggest
from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.tape import Tape
from closebell.feed.web.explainer import Busy, Explainer
from closebell.feed.web.replies import FeedStatus, Holding, Holdings, IndexDetail, IndexSummary
from closebell.feed.web.tick_stream import MOST_CLIENTS, Streams
from closebell.files.cells import safe_cell
from closebell.messages.events import AnyEvent
from closebell.messages.explanation import Explanation
from closebell.messages.faults import describe_fault
from closebell.messages.outputs import Level
from closebell.messages.ticks import Tick

Q = TypeVar("Q", bound=Struct)
Format = Annotated[Literal["json", "csv"], Meta(description="The form of the reply.")]
First = Annotated[dt.date, Meta(description="The first date to give.")]
Last = Annotated[dt.date, Meta(description="The last date to give.")]


class NotFound(InputError):
    """There is no such index, level or basket."""


class NoQuery(Struct, forbid_unknown_fields=True):
    pass


class LevelsQuery(NoQuery):
    start: First = field(default=dt.date.min, name="from")
    to: Last = dt.date.max
    format: Format = "json"


class IntradayQuery(NoQuery):
    format: Format = "json"


class EventsQuery(NoQuery):
    start: First = field(default=dt.date.min, name="from")
    to: Last = dt.date.max
    type: Annotated[list[str], Meta(description="Only events of these types.")] = []
    limit: Annotated[int, Meta(ge=1, le=20_000, description="Give the latest so many.")] = 1000


class ExplanationQuery(NoQuery):
    revision: Annotated[int, Meta(ge=0, description="By default, the latest.")] | None = None


class StreamQuery(NoQuery):
    index: Annotated[list[str], Meta(description="Only these indices.")] = []
    last_event_id: Annotated[str, Meta(description="For clients that cannot set Last-Event-ID.")] = ""


@dataclass
class Sources:
    """What the routes read."""

    catalogue: Catalogue
    tape: Tape
    explainer: Explainer
    status: Callable[[], FeedStatus]

    def __post_init__(self) -> None:
        self.streams = Streams(self.tape)


Handler = Callable[[Sources, web.Request, Any], Awaitable[web.StreamResponse]]


@dataclass(frozen=True)
class Route:
    """The handler's docstring is the route's description."""

    path: str
    query: type[Struct]
    reply: Any
    handler: Handler


ROUTES: list[Route] = []


def _route(path: str, reply: Any, query: type[Struct] = NoQuery) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        ROUTES.append(Route(path, query, reply, handler))
        return handler

    return register


@_route("/v1/status", FeedStatus)
async def get_status(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """The feed's clock, its session and its connections."""
    return json_reply(sources.status())


@_route("/v1/indices", list[IndexSummary])
async def list_indices(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """Every index, with its last close and its latest tick."""
    ticks, catalogue = sources.tape.latest(), sources.catalogue
    return json_reply([_summary(catalogue, index, ticks.get(index)) for index in sorted(catalogue.listings)])


@_route("/v1/indices/{index}", IndexDetail)
async def get_index(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """One index, with its definition."""
    index, last = _index(sources, request), sources.tape.last
    row = last.row_of(index) if last else None
    summary = _summary(sources.catalogue, index, last.tick(row) if last and row is not None else None)
    definition = sources.catalogue.listings[index].definition
    return json_reply(IndexDetail(**msgspec.structs.asdict(summary), definition=definition))


@_route("/v1/indices/{index}/levels", list[Level], LevelsQuery)
async def list_levels(sources: Sources, request: web.Request, query: LevelsQuery) -> web.Response:
    """Closing levels, oldest first. Each is its date's latest revision, and withdrawn ones are left out."""
    levels = sources.catalogue.levels(_index(sources, request), query.start, query.to)
    if query.format == "csv":
        return _csv_reply(levels, ("date", "index", "level", "revision", "status"))
    return json_reply(levels)


@_route("/v1/indices/{index}/ticks", list[Tick], IntradayQuery)
async def list_ticks(sources: Sources, request: web.Request, query: IntradayQuery) -> web.Response:
    """The ticks of the latest session, oldest first."""
    index = _index(sources, request)
    rows = ((cycle, cycle.row_of(index)) for cycle in sources.tape.last_session())
    ticks = [cycle.tick(row) for cycle, row in rows if row is not None]
    if query.format == "csv":
        return _csv_reply(ticks, ("time", "index", "sequence", "level", "change", "age", "status"))
    return json_reply(ticks)


@_route("/v1/indices/{index}/constituents", Holdings)
async def get_constituents(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """What the index holds after its last close."""
    index = _index(sources, request)
    if (basket := sources.catalogue.baskets.latest(index)) is None:
        raise NotFound(f"{index} holds nothing yet. Ask again after its first close.")
    rows = zip(basket.symbols, basket.units, basket.prices, strict=True)
    return json_reply(
        Holdings(
            index=index,
            date=basket.date,
            valid_for=basket.valid_for,
            level=basket.level,
            constant=basket.constant,
            holdings=[
                Holding(name, units, price, units * price / basket.level) for name, units, price in rows
            ],
        )
    )


@_route("/v1/indices/{index}/events", list[AnyEvent], EventsQuery)
async def list_events(sources: Sources, request: web.Request, query: EventsQuery) -> web.Response:
    """Events, oldest first. Those that a restatement has sent again appear in each revision."""
    index = _index(sources, request)
    return json_reply(sources.catalogue.events(index, query.start, query.to, query.type, query.limit))


@_route("/v1/indices/{index}/explanations/{date}", Explanation, ExplanationQuery)
async def get_explanation(sources: Sources, request: web.Request, query: ExplanationQuery) -> web.Response:
    """A level's inputs and arithmetic. It replays the journal, which may take some seconds."""
    index, given = _index(sources, request), request.match_info["date"]
    try:
        date = msgspec.convert(given, dt.date)
    except msgspec.ValidationError:
        raise InputError(f"The date is {given[:40]!r}. Give one such as 2024-01-31.") from None
    latest = sources.catalogue.revision(index, date)
    if latest is None:
        raise NotFound(f"{index} has no level on {date}. Its levels route lists the dates that have one.")
    if query.revision is not None and query.revision > latest:
        raise NotFound(f"{index} has no revision {query.revision} on {date}. The latest is {latest}.")
    revision = latest if query.revision is None else query.revision
    return json_reply(msgspec.Raw(await sources.explainer.explain(index, date, revision)))


@_route("/v1/ticks", Tick, StreamQuery)
async def stream_ticks(sources: Sources, request: web.Request, query: StreamQuery) -> web.StreamResponse:
    """Server-Sent Events, one for each tick, from the latest cycle or else after `Last-Event-ID`.

    An event of type `gap` says that some ticks after that id are no longer held.
    """
    for index in query.index:
        _known(sources, index)
    if sources.streams.clients >= MOST_CLIENTS:
        raise Busy(f"This feed has {MOST_CLIENTS:,} streams open. Try again shortly, or use another feed.")
    last_event_id = request.headers.get("Last-Event-ID") or query.last_event_id
    return await sources.streams.serve(request, set(query.index), last_event_id)


def parse_query(request: web.Request, kind: type[Q]) -> Q:
    lists = {each.encode_name for each in msgspec.structs.fields(kind) if each.default_factory is list}
    given = {key: request.query.getall(key) if key in lists else request.query[key] for key in request.query}
    try:
        return msgspec.convert(given, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(describe_fault(error, given, kind)[1]) from None


def json_reply(body: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), status=status, content_type="application/json")


def _csv_reply(structs: Sequence[Struct], columns: Sequence[str]) -> web.Response:
    rows = (
        ",".join(safe_cell(row[name]) if name == "index" else str(row[name]) for name in columns)
        for row in msgspec.to_builtins(structs)
    )
    return web.Response(text="\n".join((",".join(columns), *rows, "")), content_type="text/csv")


def _index(sources: Sources, request: web.Request) -> str:
    return _known(sources, request.match_info["index"])


def _known(sources: Sources, index: str) -> str:
    if index not in sources.catalogue.listings:
        shown = index[:128]
        raise NotFound(f"There is no index {shown!r}. {suggest(shown, sources.catalogue.listings)}")
    return index


def _summary(catalogue: Catalogue, index: str, tick: Tick | None) -> IndexSummary:
    listing = catalogue.listings[index]
    status, definition = listing.status, listing.definition
    close, previous_close = [*catalogue.last_closes(index), None, None][:2]
    return IndexSummary(
        index=index,
        name=definition.get("name", ""),
        family=definition.get("family") or (status.family if status else ""),
        decimals=definition.get("decimals", 2),
        state="retired" if listing.retired else status.state if status else "live" if close else "warming_up",
        close=close,
        previous_close=previous_close,
        tick=tick,
        waiting_for=status.waiting_for if status else [],
        held=status.held if status else [],
        edition=listing.edition,
    )

"""The routes that read indices: their list, and each one's levels, ticks, holdings, events and explanations."""

import asyncio
import datetime as dt
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Literal

import msgspec
from aiohttp import web
from msgspec import Meta, Struct, field

from closebell.errors import InputError
from closebell.feed.web.replies import FeedStatus, Holding, Holdings, IndexDetail, IndexSummary
from closebell.feed.web.routing import NoQuery, NotFound, Routes, Sources, json_reply
from closebell.feed.web.summaries import INDICES_A_TURN, State, Summaries, choose, mentions, state_of
from closebell.files.cells import safe_cell
from closebell.messages.events import AnyEvent
from closebell.messages.explanation import Explanation
from closebell.messages.outputs import Level
from closebell.messages.ticks import Tick

Format = Annotated[Literal["json", "csv"], Meta(description="The form of the reply.")]
First = Annotated[dt.date, Meta(description="The first date to give.")]
Last = Annotated[dt.date, Meta(description="The last date to give.")]
# After a start, an index whose last close is years old does not keep the list waiting for longer.
_SECONDS_FOR_CLOSES = 5.0
ROUTES = Routes()


class IndicesQuery(Struct, forbid_unknown_fields=True):
    q: Annotated[
        str, Meta(description="Only those with this text in their id, name or family, in any case.")
    ] = ""
    index: Annotated[list[str], Meta(description="Only these ids.")] = []
    family: Annotated[list[str], Meta(description="Only these families.")] = []
    state: Annotated[list[State], Meta(description="Only those in these states.")] = []
    after: Annotated[str, Meta(description="Start after this id.")] = ""
    limit: Annotated[int, Meta(ge=1, description="Give at most so many. By default, all.")] | None = None


class LevelsQuery(NoQuery):
    start: First = field(default=dt.date.min, name="from")
    to: Last = dt.date.max
    format: Format = "json"


class IntradayQuery(NoQuery):
    format: Format = "json"


class EventsQuery(Struct, forbid_unknown_fields=True):
    start: First = field(default=dt.date.min, name="from")
    to: Last = dt.date.max
    type: Annotated[list[str], Meta(description="Only events of these types.")] = []
    limit: Annotated[int, Meta(ge=1, le=20_000, description="Give the latest so many.")] = 1000


class ExplanationQuery(NoQuery):
    revision: Annotated[int, Meta(ge=0, description="By default, the latest.")] | None = None


@ROUTES("/v1/status", FeedStatus)
async def get_status(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """The feed's clock, its session and its connections."""
    return json_reply(sources.status())


@ROUTES("/v1/indices", list[IndexSummary], IndicesQuery)
async def list_indices(sources: Sources, request: web.Request, query: IndicesQuery) -> web.Response:
    """The indices in order of id, each with its last close and its latest tick.

    The header `X-Total-Count` says how many pass the filters. If `limit` leaves some out, the header `Link`
    gives the address of the next page.
    """
    catalogue = sources.catalogue
    tests: list[Callable[[str], bool]] = [mentions(catalogue, query.q)] if query.q else []
    if query.family:
        tests.append(lambda index: catalogue.heading(index)[1] in query.family)
    if query.state:
        tests.append(lambda index: state_of(catalogue.listings[index]) in query.state)
    ids = await choose(sorted(set(map(sources.known, query.index))) or catalogue.ids(), tests)
    start = bisect_right(ids, query.after)
    page = ids[start : query.limit and start + query.limit]
    await _await_closes(sources, page)
    summaries, parts = Summaries(sources), []
    for first in range(0, len(page), INDICES_A_TURN):
        parts.append(msgspec.json.encode(list(map(summaries.of, page[first : first + INDICES_A_TURN])))[1:-1])
        await asyncio.sleep(0)
    reply = json_reply(msgspec.Raw(b"[%b]" % b",".join(parts)))
    reply.headers["X-Total-Count"] = str(len(ids))
    if start + len(page) < len(ids):
        # Relative, so that it also holds under a proxy's path.
        reply.headers["Link"] = (
            f'<indices?{request.rel_url.update_query(after=page[-1]).raw_query_string}>; rel="next"'
        )
    return reply


@ROUTES("/v1/indices/{index}", IndexDetail)
async def get_index(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """One index, with its definition."""
    index = _index(sources, request)
    await _await_closes(sources, [index])
    summary, definition = Summaries(sources).of(index), sources.catalogue.definition(index)
    return json_reply(IndexDetail(**msgspec.structs.asdict(summary), definition=definition))


@ROUTES("/v1/indices/{index}/levels", list[Level], LevelsQuery)
async def list_levels(sources: Sources, request: web.Request, query: LevelsQuery) -> web.Response:
    """Closing levels, oldest first. Each is its date's latest revision, and withdrawn ones are left out."""
    await sources.loaded("levels")
    levels = sources.catalogue.levels(_index(sources, request), query.start, query.to)
    if query.format == "csv":
        return _csv_reply(levels, ("date", "index", "level", "revision", "status"))
    return json_reply(levels)


@ROUTES("/v1/indices/{index}/ticks", list[Tick], IntradayQuery)
async def list_ticks(sources: Sources, request: web.Request, query: IntradayQuery) -> web.Response:
    """The ticks of the latest session, oldest first."""
    index, ticks = _index(sources, request), []
    # An index that has stopped has none in its exchange's latest session.
    latest = sources.tape.latest(index) or sources.tape.last
    if latest:
        time = latest.time.timestamp() if isinstance(latest, Tick) else latest.time
        ticks = sources.tape.ticks_of(
            index, sources.rules.session(time, sources.catalogue.calendar_of(index)).opens
        )
    if query.format == "csv":
        return _csv_reply(ticks, ("time", "index", "sequence", "level", "change", "age", "status"))
    return json_reply(ticks)


@ROUTES("/v1/indices/{index}/constituents", Holdings)
async def get_constituents(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """What the index holds after its last close."""
    index = _index(sources, request)
    await sources.loaded("baskets", lambda: index in sources.catalogue.baskets)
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


@ROUTES("/v1/indices/{index}/events", list[AnyEvent], EventsQuery)
async def list_events(sources: Sources, request: web.Request, query: EventsQuery) -> web.Response:
    """Events, oldest first. Those that a restatement has sent again appear in each revision."""
    await sources.loaded("events")
    index = _index(sources, request)
    return json_reply(sources.catalogue.events(index, query.start, query.to, query.type, query.limit))


@ROUTES("/v1/indices/{index}/explanations/{date}", Explanation, ExplanationQuery)
async def get_explanation(sources: Sources, request: web.Request, query: ExplanationQuery) -> web.Response:
    """A level's inputs and arithmetic. An old one may take some seconds."""
    index, given = _index(sources, request), request.match_info["date"]
    try:
        date = msgspec.convert(given, dt.date)
    except msgspec.ValidationError:
        raise InputError(f"The date is {given[:40]!r}. Give one such as 2024-01-31.") from None
    await sources.loaded("levels", lambda: sources.catalogue.revision(index, date) is not None)
    latest = sources.catalogue.revision(index, date)
    if latest is None:
        raise NotFound(f"{index} has no level on {date}. Its levels route lists the dates that have one.")
    if query.revision is not None and query.revision > latest:
        raise NotFound(f"{index} has no revision {query.revision} on {date}. The latest is {latest}.")
    revision = latest if query.revision is None else query.revision
    edition = sources.catalogue.listings[index].edition
    return json_reply(msgspec.Raw(await sources.explainer.explain(index, date, revision, edition)))


async def _await_closes(sources: Sources, ids: list[str]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_SECONDS_FOR_CLOSES):
            while ids and "levels" in sources.catalogue.loading:
                ids = await choose(ids, [sources.catalogue.lacks_closes])
                await asyncio.sleep(0.01 if ids else 0)


def _csv_reply(structs: Sequence[Struct], columns: Sequence[str]) -> web.Response:
    rows = (
        ",".join(safe_cell(row[name]) if name == "index" else str(row[name]) for name in columns)
        for row in msgspec.to_builtins(structs)
    )
    return web.Response(text="\n".join((",".join(columns), *rows, "")), content_type="text/csv")


def _index(sources: Sources, request: web.Request) -> str:
    return sources.known(request.match_info["index"])

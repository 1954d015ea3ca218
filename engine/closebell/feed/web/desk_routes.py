"""The desk's routes: the day's closes by standing, and operators' instructions."""

import asyncio
from typing import Annotated, Any, get_args

import msgspec
from aiohttp import web
from msgspec import Meta

from closebell.book.desk import describe
from closebell.errors import InputError, suggest
from closebell.feed.notes import UNREADABLE
from closebell.feed.web.replies import (
    DeskClose,
    DeskInstruction,
    DeskView,
    Operator,
    Pending,
    Previewed,
    Sent,
    Standing,
    StandingOverride,
)
from closebell.feed.web.routing import NoQuery, Routes, Sources, json_reply
from closebell.feed.web.summaries import INDICES_A_TURN, Summaries, choose, mentions
from closebell.messages.control import Override
from closebell.messages.faults import describe_fault

# Where the server leaves the name of the operator whose token came with a request.
OPERATOR = web.RequestKey("operator", str)
_KINDS = {kind.__struct_config__.tag: kind for kind in get_args(DeskInstruction)}
ROUTES = Routes()


class DeskQuery(NoQuery):
    q: Annotated[str, Meta(description="List only those with this text in their id, name or family.")] = ""
    limit: Annotated[int, Meta(ge=0, le=1000, description="List at most so many of each standing.")] = 50


@ROUTES("/v1/desk", DeskView, DeskQuery)
async def get_desk(sources: Sources, request: web.Request, query: DeskQuery) -> web.Response:
    """Where each index's latest close stands, what it waits for and why, and what operators have left open."""
    catalogue, summaries = sources.catalogue, Summaries(sources)
    groups: dict[Standing, list[str]] = {standing: [] for standing in get_args(Standing)}
    for number, index in enumerate(catalogue.ids(), 1):
        if standing := summaries.standing(index):
            groups[standing].append(index)
        if not number % INDICES_A_TURN:
            await asyncio.sleep(0)
    tests = [mentions(catalogue, query.q)] if query.q else []
    closes = [
        _close(sources, summaries, index, standing)
        for standing, ids in groups.items()
        for index in (await choose(ids, tests))[: query.limit]
    ]
    desk = catalogue.registry.desk
    overrides = [edit.instruction for edit in desk.overrides if isinstance(edit.instruction, Override)]
    view = DeskView(
        counts={standing: len(ids) for standing, ids in groups.items()},
        closes=closes,
        pending=[Pending(name, describe(each), each) for name, each in desk.pending.items()],
        overrides=[StandingOverride(describe(each), each) for each in overrides],
        second_operator=desk.second_operator,
        acts=sources.controls is not None,
    )
    return json_reply(view)


@ROUTES("/v1/desk/operator", Operator, for_operators=True)
async def get_operator(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """The name of the operator whose token this is."""
    return json_reply(Operator(request[OPERATOR]))


@ROUTES("/v1/desk/instructions", Sent, body=DeskInstruction)
async def send_instruction(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """Send an instruction, as it would be on the `control` topic.

    Leave out `by` and `at`: they are the name that goes with the token, and the broker's time.
    """
    assert sources.controls
    return json_reply(msgspec.Raw(await sources.controls.send(await _instruction(request))))


@ROUTES("/v1/desk/previews", Previewed, body=DeskInstruction)
async def preview_instruction(sources: Sources, request: web.Request, query: NoQuery) -> web.Response:
    """The levels that an instruction would move, and the doubts that would arise. Nothing is sent."""
    assert sources.controls
    return json_reply(msgspec.Raw(await sources.controls.preview(await _instruction(request))))


async def _instruction(request: web.Request) -> DeskInstruction:
    try:
        given = msgspec.json.decode(await request.read(), type=dict[str, Any])
    except UNREADABLE as error:
        raise InputError(
            f"The body cannot be read ({error}). Send one instruction as a JSON object."
        ) from None
    tag = str(given.get("type"))[:40]
    if tag not in _KINDS:
        raise InputError(f"`type` is {tag!r}, which the desk does not take. {suggest(tag, map(str, _KINDS))}")
    if given.get("by") not in (None, request[OPERATOR]) or given.get("at") is not None:
        raise InputError(
            "Leave out `by` and `at`. They are the name that goes with your token, and the broker's time."
        )
    given["by"] = request[OPERATOR]
    try:
        instruction: DeskInstruction = msgspec.convert(given, _KINDS[tag])
    except msgspec.ValidationError as error:
        raise InputError(describe_fault(error, given, _KINDS[tag])[1]) from None
    if not instruction.reason.strip():
        raise InputError("`reason` is blank. Say why: it is kept for the auditor.")
    return instruction


def _close(sources: Sources, summaries: Summaries, index: str, standing: Standing) -> DeskClose:
    summary, status = summaries.of(index), sources.catalogue.listings[index].status
    close = summary.close
    return DeskClose(
        index=index,
        name=summary.name,
        decimals=summary.decimals,
        standing=standing,
        due=summaries.due(index),
        last_close=close.date if close else status.last_close if status else None,
        level=close.level if close else status.level if status else None,
        waiting_for=[] if standing == "published" else summary.waiting_for,
        doubts=summary.doubts,
        holds=status.holds if status else [],
        suspended=summary.suspended,
    )

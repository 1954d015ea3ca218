"""`closebell feed` and `closebell demo` as processes, on the wall clock."""

import asyncio
import csv
import datetime as dt
import json
import os
import signal
import socket
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from zoneinfo import ZoneInfo

import aiohttp
import pytest
from click.testing import CliRunner
from redis.asyncio import Redis

from closebell.cli.main import main
from closebell.feed.ticking.schedule import utc
from closebell.files.definitions import Definitions
from closebell.messages.records import Trade
from closebell.simulated import shipped_definitions
from closebell.stream.client import Client
from tests.feed.rig import PATIENCE, basket, events_of, send, take, until


@asynccontextmanager
async def serving(*arguments, **variables):
    """Gives the process, and the address that it prints."""
    environment = {name: value for name, value in os.environ.items() if "CLOSEBELL_" not in name} | variables
    command = (sys.executable, "-m", "closebell", *map(str, arguments), "--port", "0")
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE, env=environment)
    try:
        async with asyncio.timeout(2 * PATIENCE):
            while not (line := await process.stdout.readline()).startswith(b"Serving on "):
                assert line, "It ended without printing its address"
        yield process, line.split()[-1].decode()
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def exchange_date(moment):
    return dt.datetime.fromtimestamp(moment, ZoneInfo("America/New_York")).date()


async def test_with_two_feeds_and_the_leader_killed_each_tick_appears_once_everywhere(settings):
    today, names = exchange_date(time.time()), ["W", "X", "Y", "Z"]
    dates = {"date": today - dt.timedelta(1), "valid_for": today}
    await send(settings, "baskets", *(basket(name, **dates, A=(1, 100)) for name in names))
    await send(settings, "trades", Trade(utc(time.time()), "A", 101.0))
    where = ("--kafka", settings.kafka, "--redis", settings.redis, "--prefix", settings.prefix)
    async with AsyncExitStack() as stack:
        http = await stack.enter_async_context(aiohttp.ClientSession(headers={"Authorization": "Bearer s3"}))
        command = ("feed", *where, "--interval", 1, "--all-hours")
        feeds = [await stack.enter_async_context(serving(*command, CLOSEBELL_FEED_TOKEN="s3")) for _ in "12"]
        assert all(url.startswith("http://127.0.0.1:") for _, url in feeds)
        assert (await http.get(f"{feeds[0][1]}v1/status", headers={"Authorization": ""})).status == 401

        async def leader_first():
            leading = [(await (await http.get(f"{url}v1/status")).json())["leading"] for _, url in feeds]
            return sum(leading) == 1 and (feeds if leading[0] else feeds[::-1])

        streams = {url: events_of(await http.get(f"{url}v1/ticks")) for _, url in feeds}
        heard = {url: await take(stream, 10) for url, stream in streams.items()}
        (leader, first_url), (standby, second_url) = await until(leader_first)
        leader.kill()
        # The client was cut off in the middle of a cycle, and turns to the other feed.
        events, killed_at = heard[first_url], time.time()
        resumed = events_of(
            await http.get(f"{second_url}v1/ticks", headers={"Last-Event-ID": events[-1]["id"]})
        )
        while dt.datetime.fromisoformat(events[-1]["data"]["time"]).timestamp() < killed_at + 3:
            events += await take(resumed, 1)
        last = events[-1]["data"]["sequence"]

        async with Redis.from_url(settings.redis) as redis:

            async def stream():
                entries = await redis.xrange(f"{settings.prefix}:ticks:Z")
                sequences = [json.loads(fields[b"tick"])["sequence"] for _, fields in entries]
                return last in sequences and sequences

            in_redis = await until(stream)
        standby.send_signal(signal.SIGTERM)
        assert await asyncio.wait_for(standby.wait(), PATIENCE) == 0

    ticks = [tick async for tick in Client(settings).ticks(start="beginning", follow=False)]
    for name in names:
        own = [tick for tick in ticks if tick.index == name]
        assert [tick.sequence for tick in own] == list(range(1, len(own) + 1))
        assert [(tick.time - own[0].time).total_seconds() for tick in own] == list(range(len(own)))
        # At midnight in New York a new day starts from the last close.
        assert {tick.level for tick in own if exchange_date(tick.time.timestamp()) == today} <= {101}
    assert in_redis == list(range(1, len(in_redis) + 1))
    seen = [(event["data"]["sequence"], event["data"]["index"]) for event in events]
    assert (
        seen == [(sequence, name) for sequence in range(seen[0][0], last + 1) for name in names][: len(seen)]
    )


async def test_the_demo_serves_every_shipped_index_through_to_the_closing_bell(tmp_path):
    shipped = Definitions(shipped_definitions()).indices
    families = {
        each.id: definition.family
        for definition in shipped
        for each in (definition, *definition.companions())
    }
    async with (
        serving("demo", "--out", tmp_path, "--speed", 100_000) as (demo, url),
        aiohttp.ClientSession(url) as http,
    ):

        async def closed():
            listed = await (await http.get("v1/indices")).json()
            return listed[0]["tick"]["sequence"] == 1561 and listed

        listed = await until(closed)
        assert "<title>Closebell</title>" in await (await http.get("")).text()
        assert (await (await http.get("v1/status")).json())["simulated"]
        demo.send_signal(signal.SIGINT)
        assert await asyncio.wait_for(demo.wait(), PATIENCE) == 0
    written = {
        row["index"]: row for row in csv.DictReader((tmp_path / "levels.csv").read_text().splitlines())
    }
    assert [each["index"] for each in listed] == sorted(families)
    for each in listed:
        tick, close = each["tick"], float(written[each["index"]]["level"])
        assert each["close"]["level"] == close
        if families[each["index"]] == "defined-outcome":
            assert (tick["status"], tick["level"]) == ("last_close", close)
        else:
            assert tick["status"] == "ok"
            assert 0 < abs(tick["level"] / close - 1) < 0.1


def test_the_demo_has_a_form_that_exits(tmp_path, monkeypatch):
    from closebell import simulated
    from closebell.cli import demo

    # One part of the market is enough here, and quicker. The test above runs them all.
    definitions = [path for path in shipped_definitions() if path.stem == "multi-asset"]
    monkeypatch.setattr(demo, "shipped_definitions", lambda: definitions)
    monkeypatch.setattr(demo, "write_market", lambda *given: simulated.write_market(*given, ["multi_asset"]))
    result = CliRunner().invoke(main, ["demo", "--no-serve", "--out", str(tmp_path)], catch_exceptions=False)
    assert (result.exit_code, "Serving" in result.output) == (0, False)
    assert "2025-12-31,PRISM," in (tmp_path / "levels.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "variables", "said"),
    [
        (["feed", "--interval", "7"], {}, "The interval is 7 seconds"),
        (["feed", "--redis", "http://u:hunter2@127.0.0.1:1"], {}, "The Redis address cannot be read"),
        (["feed"], {"CLOSEBELL_FEED_TOKEN": "hunter2 é"}, "CLOSEBELL_FEED_TOKEN cannot go in a header"),
        (["feed"], {"CLOSEBELL_FEED_OPERATORS": "ann=hunter2"}, "Entry 1 of CLOSEBELL_FEED_OPERATORS"),
        (["feed", "--allow-origin", "app.example"], {}, "such as https://app.example.com"),
        (["feed"], {}, "Address already in use). Choose another --port"),
        (["demo"], {}, "Address already in use). Choose another --port"),
    ],
)
def test_what_cannot_work_is_refused_in_a_sentence(arguments, variables, said):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        result = CliRunner().invoke(main, [*arguments, "--port", port], env=variables, catch_exceptions=False)
    assert (result.exit_code, "hunter2" in result.output) == (2, False)
    assert said in result.output

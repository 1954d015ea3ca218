import asyncio
import csv
import datetime as dt
import os
import socket
import time
import tracemalloc
from functools import partial
from pathlib import Path
from urllib.parse import quote

import jsonschema
import pytest

from closebell.errors import InputError
from closebell.feed.copies.tape import Tape
from closebell.feed.web import explainer, tick_stream
from closebell.feed.web.routes import ROUTES
from closebell.messages.events import Alert, Defined, Restatement
from closebell.messages.explanation import Explanation
from closebell.messages.outputs import Level
from tests.feed.rig import MONDAY, PATIENCE, Site, basket, cycle, events_of, take, until

ODD = '=1+1,"a/b" {c}%é?'
THURSDAY, FRIDAY = dt.date(2024, 2, 29), dt.date(2024, 3, 1)


def explain(gate, index, date, revision):
    """Runs in the explainer's process. It signs in, then waits for the test to open the gate."""
    (gate.parent / f"started-{os.getpid()}").touch()
    while not gate.exists():
        time.sleep(0.02)
    if index == ODD:
        raise InputError("The journal has no such level.")
    return Explanation(
        index=index, date=date, level=1.0, revision=revision, status="ok", definition={}, inputs=[], steps=[]
    )


@pytest.fixture
async def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    site = Site(partial(explain, tmp_path / "gate"))
    site.publish(
        [
            Defined(index="X", date=THURSDAY, definition={"family": "prism", "name": "Ex", "decimals": 3}),
            Level("X", THURSDAY, 98.0, 0, "ok"),
            Level("X", FRIDAY, 99.0, 0, "ok"),
            Level("X", MONDAY, 101.0, 0, "stale"),
            Alert(index="X", date=MONDAY, code="stale", message="Carried."),
            Level("X", FRIDAY, None, 1, "withdrawn"),
            Restatement(index="X", date=FRIDAY, revision=1, cause="closed", old=99.0, new=None),
            Level("X", MONDAY, 100.0, 1, "ok"),
            basket("X", 20, A=(2, 10), B=(3, 20)),
            Level(ODD, MONDAY, 0.1 + 0.2, 0, "ok"),
        ]
    )
    site.tape.add(cycle(1, {"X": 100.5, ODD: 99.0}))
    async with site.serve():
        yield site


async def get(site, path, status=200, **options):
    reply = await site.http.get(path, **options)
    assert reply.status == status, await reply.text()
    return await reply.json() if reply.content_type == "application/json" else await reply.text()


async def stream(site, query="", last_id=None):
    headers = {"Last-Event-ID": last_id} if last_id else {}
    return events_of(await site.http.get(f"v1/ticks{query}", headers=headers))


def ids(events):
    return [event.get("event") or event["id"] for event in events]


async def test_an_index_shows_its_last_two_closes_that_stand_and_its_tick(site):
    odd, x = await get(site, "v1/indices")
    assert (x["name"], x["family"], x["decimals"], x["state"]) == ("Ex", "prism", 3, "live")
    assert (x["close"]["level"], x["previous_close"]["level"], x["tick"]["level"]) == (100, 98, 100.5)
    assert await get(site, f"v1/indices/{quote(ODD, safe='')}") == odd | {"definition": {}}


async def test_history_has_the_latest_revisions_as_json_or_csv(site):
    levels = await get(site, "v1/indices/X/levels")
    assert [(each["date"], each["level"], each["revision"]) for each in levels] == [
        ("2024-02-29", 98, 0),
        ("2024-03-04", 100, 1),
    ]
    assert await get(site, "v1/indices/X/levels?from=2024-03-04") == levels[1:]
    assert await get(site, "v1/indices/X/levels?to=2024-02-29") == levels[:1]
    text = await get(site, f"v1/indices/{quote(ODD, safe='')}/levels?format=csv")
    assert list(csv.reader(text.splitlines())) == [
        ["date", "index", "level", "revision", "status"],
        ["2024-03-04", f"'{ODD}", "0.30000000000000004", "0", "ok"],
    ]


async def test_intraday_ticks_are_those_of_the_latest_session(site):
    site.tape.add(cycle(1561, {"X": 101.0}))
    assert [tick["level"] for tick in await get(site, "v1/indices/X/ticks")] == [100.5, 101]
    site.tape.add(cycle(5761, {"X": 102.0}))
    text = await get(site, "v1/indices/X/ticks?format=csv")
    assert text.splitlines()[1:] == ["2024-03-06T14:30:00Z,X,5761,102.0,2.0,1.0,ok"]


async def test_constituents_and_events(site):
    held = await get(site, "v1/indices/X/constituents")
    assert [(each["symbol"], each["weight"]) for each in held["holdings"]] == [("A", 0.2), ("B", 0.6)]

    async def types(query):
        return [event["type"] for event in await get(site, f"v1/indices/X/events{query}")]

    assert await types("") == ["defined", "restatement", "alert"]
    assert await types("?type=alert&type=defined") == ["defined", "alert"]
    assert await types("?limit=2") == await types("?from=2024-03-01") == ["restatement", "alert"]


async def test_bad_requests_are_told_why(site):
    for path, status, said in [
        ("v1/indices/XX", 404, "Did you mean 'X'?"),
        ("v1/ticks?index=XX", 404, "There is no index 'XX'"),
        ("v1/indices/X/levels?from=March", 400, "`from` is 'March'. Give a date"),
        ("v1/indices/X/levels?form=csv", 400, "Did you mean 'format'?"),
        ("v1/indices/X/events?limit=0", 400, "at least 1"),
        ("v1/indices/X/explanations/today", 400, "such as 2024-01-31"),
        ("v1/indices/X/explanations/2024-03-02", 404, "no level on 2024-03-02"),
        ("v1/indices/X/explanations/2024-03-04?revision=2", 404, "The latest is 1"),
        ("v1/ticks?last_event_id=soon", 400, "such as 1560-0"),
        ("page/..%2Fserver.py", 404, "no such route"),
    ]:
        assert said in (await get(site, path, status))["error"]
    for method in ("POST", "PUT", "DELETE"):
        assert (await site.http.request(method, "v1/indices/X")).status == 405


async def test_every_reply_fits_the_openapi_document(site, tmp_path):
    (tmp_path / "gate").touch()
    document = await get(site, "openapi.json")
    assert len(document["paths"]) == len(ROUTES) == 9
    for path, operations in document["paths"].items():
        kind, content = next(iter(operations["get"]["responses"]["200"]["content"].items()))
        if kind == "text/event-stream":
            reply = (await take(await stream(site), 1))[0]["data"]
        else:
            reply = await get(site, path[1:].format(index="X", date=MONDAY))
        schema = content["schema"] | {"components": document["components"]}
        assert reply
        jsonschema.validate(reply, schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate([{}] if isinstance(reply, list) else {}, schema)


async def test_a_token_guards_every_route_with_data():
    async with Site().serve(token="s3cret") as site:
        for route in ROUTES:
            for header in ({}, {"Authorization": "Bearer s3cre"}, {"Authorization": "Basic s3cret"}):
                await get(site, route.path[1:].format(index="X", date=MONDAY), 401, headers=header)
        assert await get(site, "v1/indices", headers={"Authorization": "Bearer s3cret"}) == []
        assert "<title>" in await get(site, "")
        assert (await get(site, "openapi.json"))["security"] == [{"token": []}]


async def test_explanations_share_replays_and_are_bounded_while_the_feed_goes_on(site, tmp_path, monkeypatch):
    monkeypatch.setattr(explainer, "MOST_ASKED", 3)
    paths = [f"v1/indices/X/explanations/{rest}" for rest in (MONDAY, f"{MONDAY}?revision=1", THURSDAY)]
    odd = f"v1/indices/{quote(ODD, safe='')}/explanations/{MONDAY}"
    asked = asyncio.gather(*(get(site, path) for path in paths), get(site, odd, 400))

    def started():
        return len(list(tmp_path.glob("started-*")))

    await until(lambda: started() >= explainer.AT_ONCE)
    assert "Ask again" in (await get(site, f"v1/indices/X/explanations/{FRIDAY}", 503))["error"]
    assert started() == explainer.AT_ONCE
    (tmp_path / "gate").touch()
    latest, named, earlier, refused = await asyncio.wait_for(asked, PATIENCE)
    assert latest == named == await get(site, paths[0])
    assert (latest["revision"], earlier["date"], started()) == (1, "2024-02-29", 3)
    assert refused == {"error": "The journal has no such level."}


async def test_a_stream_starts_with_the_latest_cycle_and_may_be_filtered(site):
    site.tape.add(cycle(2, {"X": 102.0, ODD: 98.0}))
    everything, only_x = await stream(site), await stream(site, "?index=X")
    assert ids(await take(everything, 2)) == ["2-0", "2-1"]
    await take(only_x, 1)
    site.tape.add(cycle(3, {"X": 103.0, ODD: 97.0}))
    assert [event["data"]["level"] for event in await take(everything, 2)] == [97, 103]
    assert await take(only_x, 1) == [
        {
            "id": "3-1",
            "data": {
                "index": "X",
                "time": "2024-03-05T14:30:30Z",
                "sequence": 3,
                "level": 103,
                "change": 3,
                "age": 1,
                "status": "ok",
            },
        }
    ]


@pytest.mark.parametrize("row", [0, 398, 399, 400, 999])
async def test_a_client_resumes_after_its_last_event(site, row):
    for sequence in (2, 3):
        site.tape.add(cycle(sequence, {f"I{number:03}": 100.0 for number in range(1000)}))
    expected = [f"{sequence}-{number}" for sequence in (2, 3) for number in range(1000)][row + 1 :]
    assert ids(await take(await stream(site, last_id=f"2-{row}"), len(expected))) == expected


async def test_a_client_is_told_when_its_place_is_not_on_the_tape(site, monkeypatch):
    monkeypatch.setattr(tick_stream, "_SECONDS_TO_CATCH_UP", 0.05)
    site.tape.cycles.clear()
    for sequence in (8, 9):
        site.tape.add(cycle(sequence, {"X": 100.0}))
    too_old = await take(await stream(site, last_id="3-0"), 3)
    assert (ids(too_old), too_old[0]["data"]) == (["gap", "8-0", "9-0"], {"last_event_id": "3-0"})
    assert ids(await take(await stream(site, last_id="500-0"), 2)) == ["gap", "9-0"]


async def test_a_client_that_stops_reading_holds_up_nobody_costs_no_memory_and_is_cut_off(site, monkeypatch):
    names, cycles = {f"{number:04}{'x' * 120}": 100.0 for number in range(2000)}, 60
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", site.port))
        stalled.sendall(b"GET /v1/ticks HTTP/1.1\r\nHost: feed\r\n\r\n")
        monkeypatch.setattr(tick_stream, "SECONDS_TO_TAKE", 10 * PATIENCE)
        await until(lambda: site.sources.streams.clients == 1)
        reader = await stream(site, "?index=X")
        await take(reader, 1)
        prepared = [cycle(sequence, names | {"X": 100.0}) for sequence in range(2, cycles + 2)]
        tracemalloc.start()
        try:
            for each in prepared:
                site.tape.add(each)
                assert ids(await take(reader, 1)) == [f"{each.sequence}-2000"]
            # The stalled client is owed 30 MB.
            assert tracemalloc.get_traced_memory()[0] < 2_000_000
        finally:
            tracemalloc.stop()
        assert site.sources.streams.clients == 2

        # Reading a little lets one write end, and the next then meets a short limit.
        monkeypatch.setattr(tick_stream, "SECONDS_TO_TAKE", 0.2)
        stalled.setblocking(False)
        taken = 0
        while taken < 6_000_000 and site.sources.streams.clients == 2:
            try:
                taken += len(await asyncio.get_running_loop().sock_recv(stalled, 1 << 20))
            except ConnectionError:
                break
        await until(lambda: site.sources.streams.clients == 1)


def test_the_tape_keeps_a_day_and_a_bounded_number_of_ticks():
    tape = Tape(most_ticks=6)
    for sequence in (1, 2, 3, 3, 2, 4):
        tape.add(cycle(sequence, {"X": 1.0, "Y": 1.0}))
    assert [each.sequence for each in tape.cycles] == [2, 3, 4]
    tape.add(cycle(4 + 5760, {"X": 1.0}))
    assert [each.sequence for each in tape.cycles] == [4, 5764]

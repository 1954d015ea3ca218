import asyncio
import socket
import tracemalloc

import pytest

from closebell.feed.web import event_streams, tick_stream
from tests.feed.rig import PATIENCE, cycle, events_of, take, until
from tests.feed.web.published import ODD


async def stream(site, query="", last_id=None):
    headers = {"Last-Event-ID": last_id} if last_id else {}
    return events_of(await site.http.get(f"v1/ticks{query}", headers=headers))


def ids(events):
    return [event.get("event") or event["id"] for event in events]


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
        monkeypatch.setattr(event_streams, "SECONDS_TO_TAKE", 10 * PATIENCE)
        await until(lambda: site.sources.connections.clients == 1)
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
        assert site.sources.connections.clients == 2

        # Reading a little lets one write end, and the next then meets a short limit.
        monkeypatch.setattr(event_streams, "SECONDS_TO_TAKE", 0.2)
        stalled.setblocking(False)
        taken = 0
        while taken < 6_000_000 and site.sources.connections.clients == 2:
            try:
                taken += len(await asyncio.get_running_loop().sock_recv(stalled, 1 << 20))
            except ConnectionError:
                break
        await until(lambda: site.sources.connections.clients == 1)

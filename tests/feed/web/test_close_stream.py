import datetime as dt

import msgspec

from closebell.feed.copies import message_log
from closebell.messages.events import Rebalance, Restatement
from closebell.messages.outputs import Level
from tests.feed.rig import MONDAY, TUESDAY, Site, events_of, take


async def closes(site, query="", last_id=None):
    return events_of(
        await site.http.get(f"v1/closes{query}", headers={"Last-Event-ID": last_id} if last_id else {})
    )


def names(events):
    return [event["event"] for event in events]


async def test_closes_restatements_and_rebalances_are_pushed_and_resume_after_any_one(site):
    everything, chosen = await closes(site), await closes(site, "?index=X&type=close&type=restatement")
    outputs = [
        Level("X", TUESDAY, 101.0, 0, "ok"),
        Rebalance(index="X", date=TUESDAY, effective=TUESDAY, weights={"A\ndata: x": 1.0}, signals={}),
        Level("NEW", TUESDAY, 5.0, 0, "ok", doubted=True),
        Restatement(index="X", date=MONDAY, revision=2, cause="A price", old=100.0, new=99.0),
        Level("X", MONDAY, 99.0, 2, "ok"),
    ]
    site.publish(outputs)
    heard = await take(everything, 5)
    assert names(heard) == ["close", "rebalance", "close", "restatement", "close"]
    assert [event["data"] for event in heard] == msgspec.json.decode(msgspec.json.encode(outputs))
    assert [event["data"] for event in await take(chosen, 3)] == [heard[at]["data"] for at in (0, 3, 4)]
    for at in range(4):
        assert await take(await closes(site, last_id=heard[at]["id"]), 4 - at) == heard[at + 1 :]


async def test_a_client_that_is_cut_off_before_its_first_event_misses_nothing(site):
    reply = await site.http.get("v1/closes")
    await reply.content.readuntil(b"id: ")
    first_id = (await reply.content.readline()).decode().strip()
    site.publish([Level("X", TUESDAY, 101.0, 0, "ok")])
    assert (await take(await closes(site, last_id=first_id), 1))[0]["data"]["level"] == 101


async def test_an_index_keeps_its_order_across_partitions_and_a_resume_waits_for_history(monkeypatch):
    monkeypatch.setattr(message_log, "_WINDOW", 3)
    site, days = Site(), [MONDAY + dt.timedelta(number) for number in range(14)]
    # It moved from partition 1 to partition 0 after ten days. Some senders lay their JSON out in lines.
    values = [msgspec.json.format(msgspec.json.encode(Level("X", day, 1.0, 0, "ok"))) for day in days]
    old = [(1, number, number, value) for number, value in enumerate(values[:10])]
    site.catalogue.add(
        "levels", [(0, number, 10 + number, value) for number, value in enumerate(values[10:])]
    )
    span = site.catalogue.log.spans["levels"]
    span.first, span.low, span.high = {0: 0, 1: 0}, {0: 0, 1: 10}, {0: 4, 1: 10}
    async with site.serve():
        stream = await closes(site, "?start=beginning")
        site.catalogue.add("levels", old)
        span.low = span.first
        site.catalogue.log.grown.give()
        assert [event["data"]["date"] for event in await take(stream, 14)] == list(map(str, days))

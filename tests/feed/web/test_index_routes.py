import asyncio
import csv
import datetime as dt
from functools import partial
from urllib.parse import quote

import jsonschema
import pytest

from closebell.feed.web import explainer, routing
from closebell.feed.web.server import ROUTES
from closebell.messages.outputs import Level
from tests.feed.rig import MONDAY, PATIENCE, cycle, events_of, get, status, take, until
from tests.feed.web.published import FRIDAY, ODD, THURSDAY, explain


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
    for path, code, said in [
        ("v1/indices/XX", 404, "Did you mean 'X'?"),
        ("v1/ticks?index=XX", 404, "There is no index 'XX'"),
        ("v1/indices/X/levels?from=March", 400, "`from` is 'March'. Give a date"),
        ("v1/indices/X/levels?form=csv", 400, "Did you mean 'format'?"),
        ("v1/indices/X/events?limit=0", 400, "at least 1"),
        ("v1/indices/X/explanations/today", 400, "such as 2024-01-31"),
        ("v1/indices/X/explanations/2024-03-02", 404, "no level on 2024-03-02"),
        ("v1/indices/X/explanations/2024-03-04?revision=2", 404, "The latest is 1"),
        ("v1/ticks?last_event_id=soon", 400, "such as 1560-0"),
        ("v1/closes?last_event_id=1560-0", 400, "that this route has sent"),
        ("v1/closes?type=closes", 400, "Did you mean 'close'?"),
        ("v1/indices?state=dead", 400, "`state"),
        ("page/..%2Fserver.py", 404, "no such route"),
    ]:
        assert said in (await get(site, path, code))["error"]
    for method in ("POST", "PUT", "DELETE"):
        assert (await site.http.request(method, "v1/indices/X")).status == 405


async def test_every_reply_fits_the_openapi_document(site, tmp_path):
    (tmp_path / "gate").touch()
    document = await get(site, "openapi.json")
    assert len(document["paths"]) == len(ROUTES) == 14
    # The desk's test in a browser covers what only operators may ask.
    for route in (route for route in ROUTES if not route.for_operators):
        kind, content = next(
            iter(document["paths"][route.path]["get"]["responses"]["200"]["content"].items())
        )
        path = route.path[1:].format(index="X", date=MONDAY)
        if kind == "text/event-stream":
            query, count = ("?start=beginning", 9) if "closes" in path else ("", 1)
            replies = [
                event["data"] for event in await take(events_of(await site.http.get(path + query)), count)
            ]
        else:
            replies = [await get(site, path)]
        schema = content["schema"] | {"components": document["components"]}
        assert all(replies)
        for reply in replies:
            jsonschema.validate(reply, schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate([{}] if isinstance(replies[0], list) else {}, schema)


async def test_the_list_is_paged_and_filtered_and_is_as_before_when_asked_for_neither(site):
    assert list((await get(site, "v1/indices"))[0]) == [
        *("index", "name", "family", "decimals", "state", "close", "previous_close", "tick"),
        *("waiting_for", "held", "edition"),
    ]
    site.catalogue.add_statuses(
        status(f"B{number}", state="halted" if number % 2 else "live") for number in range(5)
    )

    async def pages(query):
        url, found = f"v1/indices?{query}", []
        while url:
            reply = await site.http.get(url)
            found.append([each["index"] for each in await reply.json()])
            url = "next" in reply.links and reply.links["next"]["url"]
        return int(reply.headers["X-Total-Count"]), found

    assert await pages("limit=1&q=%3D1") == (1, [[ODD]])
    assert await pages("limit=3") == (7, [[ODD, "B0", "B1"], ["B2", "B3", "B4"], ["X"]])
    assert (await pages("limit=1"))[1][:2] == [[ODD], ["B0"]]
    assert await pages("limit=2&family=basket&state=live") == (3, [["B0", "B2"], ["B4"]])
    assert await pages("q=EX") == await pages("family=prism&family=none") == (1, [["X"]])
    assert await pages("index=X&index=B1&after=B1") == (2, [["X"]])
    assert await pages("q=nothing") == (0, [[]])


async def test_after_a_start_history_is_waited_for_and_never_given_in_part(site, monkeypatch):
    site.catalogue.loading.add("levels")
    asked = asyncio.create_task(get(site, "v1/indices/X/levels"))
    assert (await get(site, "v1/indices/X"))["close"]["level"] == 100
    site.publish([Level("X", dt.date(2024, 2, 28), 97.0, 0, "ok")])
    monkeypatch.setattr(routing, "SECONDS_FOR_HISTORY", 0)
    assert "still reading" in (await get(site, "v1/indices/X/levels", 503))["error"]
    site.catalogue.loading.clear()
    assert [each["level"] for each in await asked] == [97, 98, 100]


async def test_explanations_share_replays_and_are_bounded_while_the_feed_goes_on(site, tmp_path, monkeypatch):
    monkeypatch.setattr(explainer, "MOST_ASKED", 3)
    site.sources.explainer = explainer.Explainer(partial(explain, tmp_path / "gate"))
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
    assert len({path.name.split("-")[1] for path in tmp_path.glob("started-*")}) == explainer.AT_ONCE
    assert refused == {"error": "The journal has no such level."}

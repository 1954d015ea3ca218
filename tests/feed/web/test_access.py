import pytest

from closebell.errors import InputError
from closebell.feed.web.access import Access
from closebell.feed.web.controls import Controls
from closebell.feed.web.server import ROUTES
from closebell.stream.settings import Settings
from tests.feed.rig import MONDAY, Site, get

ANN = "a" * 16
SUSPEND = {"type": "suspend", "index": "X", "reason": "A test."}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def test_a_token_guards_every_route_with_data():
    async with Site().serve(token="s3cret", operators={"ann": ANN}) as site:
        for route in ROUTES:
            for headers in ({}, bearer("s3cre"), {"Authorization": "Basic s3cret"}):
                path = route.path[1:].format(index="X", date=MONDAY)
                assert (
                    await site.http.request("POST" if route.body else "GET", path, headers=headers)
                ).status == 401
        for token in ("s3cret", ANN):
            assert await get(site, "v1/indices", headers=bearer(token)) == []
        assert "<title>" in await get(site, "")
        assert (await get(site, "openapi.json"))["security"] == [{"token": []}]


@pytest.mark.parametrize(
    ("token", "operators", "given", "status", "said"),
    [
        (None, {}, None, 403, "has no operators"),
        ("s3cret", {}, "s3cret", 403, "has no operators"),
        ("s3cret", {"ann": ANN}, "s3cret", 403, "subscribers' token"),
        (None, {"ann": ANN}, None, 401, "no operator's token"),
    ],
)
async def test_only_an_operator_acts(token, operators, given, status, said):
    async with Site().serve(token=token, operators=operators) as site:
        for route in (route for route in ROUTES if route.body):
            reply = await site.http.post(route.path[1:], json=SUSPEND, headers=bearer(given) if given else {})
            assert (reply.status, said in (await reply.json())["error"]) == (status, True)


async def test_an_instruction_that_cannot_be_used_is_refused_before_kafka_is_asked():
    site = Site()
    site.sources.controls = Controls(Settings(kafka="127.0.0.1:1"))
    async with site.serve(operators={"ann": ANN}):
        assert await get(site, "v1/desk/operator", headers=bearer(ANN)) == {"name": "ann"}
        for body, status, said in [
            ({"json": SUSPEND | {"by": "bob"}}, 400, "Leave out `by`"),
            ({"json": SUSPEND | {"at": "2020-01-01T00:00:00Z"}}, 400, "Leave out `by` and `at`"),
            ({"json": SUSPEND | {"reason": " "}}, 400, "`reason` is blank"),
            ({"json": SUSPEND | {"indx": "X"}}, 400, "Did you mean 'index'?"),
            ({"json": {"type": "second_operator", "required": False, "reason": "x"}}, 400, "does not take"),
            ({"data": b"\xff"}, 400, "cannot be read"),
            ({"data": b" " * 70_000}, 413, "65,536 bytes"),
        ]:
            reply = await site.http.post("v1/desk/instructions", headers=bearer(ANN), **body)
            assert (reply.status, said in (await reply.json())["error"]) == (status, True)
        assert "frame-ancestors 'none'" in (await site.http.get("")).headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("operators", "said"),
    [
        ("hunter2-hunter2-hunter2", "Entry 1 .* cannot be read"),
        (f"ann={ANN}, bob=hunter2", "Entry 2 .* fewer than 16"),
        (f"ann={ANN},bob={ANN}", "somebody else has too"),
        ("ann=hunter2-hunter2-hunter2", "somebody else has too"),
        (f"ann={ANN},Ann={ANN}b", "repeats a name"),
    ],
)
def test_operators_who_could_not_be_told_apart_are_refused_and_no_token_is_shown(operators, said):
    variables = {"CLOSEBELL_FEED_OPERATORS": operators, "CLOSEBELL_FEED_TOKEN": "hunter2-hunter2-hunter2"}
    with pytest.raises(InputError, match=said) as refusal:
        Access.from_environment(environ=variables)
    assert "hunter2" not in str(refusal.value)


def test_settings_are_read_as_people_type_them():
    variables = {
        "CLOSEBELL_FEED_OPERATORS": f" Ann Ó = {ANN}== ,\n bob={ANN}b,",
        "CLOSEBELL_FEED_ORIGINS": "HTTPS://App.example:443/, http://localhost:3000",
    }
    access = Access.from_environment(environ=variables)
    assert access.operators == {"Ann Ó": f"{ANN}==", "bob": f"{ANN}b"}
    assert access.origins == {"https://app.example", "http://localhost:3000"}
    assert ANN not in repr(access)


async def test_only_an_allowed_origin_may_read_and_none_may_act():
    app, asking = {"Origin": "https://app.example"}, {"Access-Control-Request-Method": "GET"}

    async def allowed(method, path, headers):
        reply = await site.http.request(method, path, headers=headers)
        return reply.status, reply.headers.get("Access-Control-Allow-Origin")

    async with Site().serve() as site:
        assert await allowed("GET", "v1/indices", app) == (200, None)
        assert await allowed("OPTIONS", "v1/indices", app | asking) == (405, None)
    async with Site().serve("s3cret", origins=frozenset(app.values()), operators={"ann": ANN}) as site:
        assert await allowed("OPTIONS", "v1/closes", app | asking) == (204, app["Origin"])
        assert await allowed("GET", "v1/closes", app | bearer("s3cret")) == (200, app["Origin"])
        assert await allowed("GET", "v1/indices", app) == (401, app["Origin"])
        assert await allowed("GET", "v1/indices", {"Origin": "https://app.example.net"}) == (401, None)
        posting = app | {"Access-Control-Request-Method": "POST"}
        assert await allowed("OPTIONS", "v1/desk/instructions", posting) == (405, None)

"""Two operators work the desk in Chromium, on a real broker and worker. Symbols, ids and reasons are hostile."""

import asyncio

import aiohttp
import jsonschema
import pytest
from playwright.async_api import expect

from closebell.feed.web.access import Access
from closebell.messages.control import Define, SecondOperator
from closebell.messages.events import Doubt
from closebell.messages.markers import EndOfDay
from closebell.messages.outputs import Level
from closebell.messages.records import Action, Price
from tests.desk import prices, sessions
from tests.feed.page.browsing import MARKUP, PHONE, SCRIPT, card
from tests.feed.rig import MONDAY, RunningFeed, SetClock, Site, at, send, status, until
from tests.stream.cluster import Cluster

ANN, BOB = "<i>Ann</i>", "Bob"
TOKENS = {ANN: "a" * 16, BOB: "b" * 16}
SYMBOL = '<b onclick="x">A</b>'
DAYS = [day for day in sessions("2023-10-02", 120) if day <= MONDAY]
CLOSES = [100 + number % 3 for number in range(len(DAYS) - 1)]
KEYS = {"family": "risk-control", "windows": [2, 3], "lag": 0, "target": 1.0, "max_leverage": 1.0}
KEYS |= {"returns": "unfunded", "launch_date": "2024-02-01"}
# Each holds all of one symbol, whose last close is given here. HALT's dividend is above its price.
INDICES = {
    SCRIPT: (SYMBOL, 1010),
    "JUMP": ("J", 150),
    "CALM": ("C", 101),
    "HELD": ("H", 101),
    "HALT": ("D", 101),
}


@pytest.fixture
async def desk(settings, tmp_path):
    tables = [{"id": index, "underlying": symbol, **KEYS} for index, (symbol, _) in INDICES.items()]
    tables[0]["name"] = MARKUP
    await send(
        settings,
        "control",
        Define([*tables, {"id": "LATE", "underlying": "C", "feeds": {"prices": "slow"}, **KEYS}]),
    )
    closes = [price for symbol, last in INDICES.values() for price in prices(symbol, DAYS, [*CLOSES, last])]
    await send(settings, "prices", closes, EndOfDay(MONDAY))
    await send(settings, "actions", Action(MONDAY, "D", "dividend", amount=500.0), EndOfDay(MONDAY))
    with Cluster(settings.kafka, settings.prefix, tmp_path) as cluster:
        cluster.start_worker()
        await asyncio.to_thread(cluster.settle)
        # They are too old to be applied unasked.
        await send(settings, "prices", Price(DAYS[-30], "H", 100.5), Price(DAYS[-60], "H", 100.5))
        async with RunningFeed(
            settings, SetClock(at("09:59:59")), access=Access("s3cret", TOKENS)
        ) as running:
            running.cluster = cluster
            yield running


async def sign_in(page, token):
    await page.get_by_role("button", name="Sign in").first.click()
    await page.get_by_label("Operator's token").fill(token)
    await page.keyboard.press("Enter")


async def give(page, where, button, verb=None, **fields):
    """Open a control's dialog and fill it in. With a `verb`, send it."""
    await where.get_by_role("button", name=button).first.click()
    dialog = page.get_by_role("dialog")
    for label, value in {"Reason": MARKUP, **fields}.items():
        await dialog.get_by_label(label).fill(value)
    if verb:
        await dialog.get_by_role("button", name=verb, exact=True).click()
        await expect(dialog).to_be_hidden()
    return dialog


async def counted(page, *counts):
    """Halted, doubted, held, suspended, waiting and published."""
    await expect(page.locator(".tiles strong")).to_have_text(list(map(str, counts)))


async def fits_a_phone(page):
    size, parts = page.viewport_size, page.locator("html, #desk .card, dialog[open]")
    await page.set_viewport_size(PHONE)
    fit = "parts => parts.every(part => part.scrollWidth <= part.clientWidth + 1)"
    await until(lambda: parts.evaluate_all(fit), "nothing to be cut off")
    await page.set_viewport_size(size)


async def test_operators_settle_a_morning_from_the_page(desk, page):
    await desk.leading()
    await desk.until(lambda: desk.feed.catalogue.listings["HELD"].status.held)
    assert {SCRIPT, "JUMP"}.isdisjoint(await desk.tick(at("10:00")))
    await page.goto(f"{desk.url}#index=JUMP")
    await page.get_by_label("Token", exact=True).fill("s3cret")
    await page.keyboard.press("Enter")
    await expect(page.locator(".summary")).to_contain_text("The close of 2024-03-04 waits")
    await expect(page.locator(".quote .pill")).to_have_text("Doubted")
    await page.get_by_role("link", name="Go to the desk").click()
    await counted(page, 1, 2, 1, 0, 1, 1)
    await expect(card(page, SCRIPT)).to_contain_text(f"{SYMBOL} on 2024-03-04")
    await expect(card(page, SCRIPT).locator(".u-legend").first).to_contain_text("2024-03-04Value1,010.00")
    await expect(card(page, "Waiting for a feed")).to_contain_text("on prices from feed slow")
    await expect(page.locator("#desk .card button")).to_have_count(0)

    await sign_in(page, "s3cret")
    await expect(page.get_by_role("dialog")).to_contain_text("only reads")
    await page.keyboard.press("Escape")
    await sign_in(page, TOKENS[ANN])
    await expect(page.locator("#operator")).to_have_text(f"Signed in as {ANN}.")
    await fits_a_phone(page)

    dialog = await give(page, card(page, SCRIPT), "Override")
    await dialog.get_by_role("button", name="Override").click()
    await expect(dialog).to_contain_text("That is the doubted value")
    await dialog.get_by_label("Close").fill("101")
    await dialog.get_by_role("button", name="Preview").click()
    # It holds all of the symbol, so its level is in proportion to the close.
    last = desk.feed.catalogue.last_closes(SCRIPT)[0].level
    await expect(dialog.locator("tbody tr")).to_contain_text([f"{last * 101 / CLOSES[-1]:,.4f}"])
    await fits_a_phone(page)
    assert len(desk.cluster.read("control")) == 1
    await dialog.get_by_role("button", name="Override").click()
    await expect(dialog).to_be_hidden()
    await give(page, card(page, "JUMP"), "Approve", "Approve")
    await counted(page, 1, 0, 1, 0, 1, 3)
    await expect(card(page, "Overrides")).to_contain_text(MARKUP)
    ticks = await desk.tick(at("10:00:15"))
    assert (ticks[SCRIPT].level, ticks["JUMP"].doubted) == (pytest.approx(last * 101 / CLOSES[-1]), True)

    dialog = await give(page, card(page, "HALT"), "Override an input")
    await dialog.get_by_label("Kind").select_option("Dividend")
    await dialog.get_by_label("Symbol").fill("D")
    await dialog.get_by_label("Do without").check()
    await dialog.get_by_role("button", name="Override").click()
    await expect(dialog).to_be_hidden()
    await give(page, card(page, "HELD").locator(".item", has_text=str(DAYS[-60])), "Reject", "Reject")
    await expect(card(page, "HELD").locator(".item")).to_contain_text([str(DAYS[-30])])
    await expect(card(page, "HELD").locator(".item")).to_have_count(1)
    await give(page, card(page, "HELD"), "Apply", "Apply")
    await give(page, card(page, "Published").locator("tr", has_text="CALM"), "Suspend", "Suspend")
    await expect(card(page, "CALM")).to_contain_text(MARKUP)

    await send(desk.cluster.settings, "control", SecondOperator(True, "The policy.", by="Cat"))
    await expect(page.locator("#operator")).to_contain_text("needs a second operator")
    await give(page, card(page, "CALM"), "Resume", "Resume")
    await give(page, card(page, "Overrides"), "Lift", "Lift")
    pending = card(page, "Waiting for a second operator")
    await expect(pending.get_by_role("button")).to_have_text(["Withdraw", "Withdraw"])
    await page.get_by_role("button", name="Sign out").click()
    await sign_in(page, TOKENS[BOB])
    await counted(page, 0, 0, 0, 1, 1, 4)
    await fits_a_phone(page)
    await give(page, pending.locator(".item", has_text="lift"), "Decline", "Drop")
    await give(page, pending.locator(".item", has_text="resume"), "Confirm", "Confirm")
    await counted(page, 0, 0, 0, 0, 1, 5)
    assert await page.locator("main :is(script, img, b, i), dialog :is(script, img, b, i)").count() == 0

    sent = [each for each in desk.cluster.read("control") if each.get("reason") == MARKUP]
    by_ann = ["override", "approve", "override", "reject", "restate", "suspend", "resume", "lift"]
    assert [(each["type"], each["by"]) for each in sent] == [
        *((name, ANN) for name in by_ann),
        *[("confirm", BOB)] * 2,
    ]
    mondays = [
        each for each in desk.cluster.read("levels") if (each["index"], each["date"]) == (SCRIPT, str(MONDAY))
    ]
    assert [(each["revision"], each["level"]) for each in mondays] == [(0, ticks[SCRIPT].level)]
    await page.goto(f"{desk.url}#index=JUMP")
    await card(page, "Closes").get_by_role("button", name=str(MONDAY)).click()
    await expect(page.get_by_role("dialog")).to_contain_text(ANN)

    async with aiohttp.ClientSession(desk.url, headers={"Authorization": f"Bearer {TOKENS[BOB]}"}) as http:
        document = await (await http.get("openapi.json")).json()
        body = {"type": "suspend", "index": "CALM", "reason": "The document."}
        for path in ("/v1/desk/previews", "/v1/desk/instructions"):
            operation, reply = document["paths"][path]["post"], await http.post(path[1:], json=body)
            for value, part in (
                (body, operation["requestBody"]),
                (await reply.json(), operation["responses"]["200"]),
            ):
                jsonschema.validate(
                    value,
                    part["content"]["application/json"]["schema"] | {"components": document["components"]},
                )
        refused = await http.post("v1/desk/instructions", json=body | {"index": "CLAM"})
        assert (refused.status, "Did you mean 'CALM'?" in (await refused.json())["error"]) == (400, True)


async def test_with_no_operators_the_desk_only_reads(page):
    site = Site()
    site.publish([Level("X", MONDAY, 100.0, 0, "ok")])
    site.catalogue.add_statuses(
        [status("Y", doubts=[Doubt(index="Y", date=MONDAY, symbol="Y", check="level", message=MARKUP)])]
    )
    async with site.serve():
        await page.goto(f"{site.url}#desk")
        await counted(page, 0, 1, 0, 0, 0, 1)
        await expect(page.locator("#operator")).to_contain_text("Read-only")
        await expect(card(page, "Y")).to_contain_text(MARKUP)
        await page.get_by_role("button", name="Published").click()
        await expect(page.locator("#desk .card h2")).to_have_text(["Published"])
        await expect(page.locator("#desk").get_by_role("button")).to_have_count(6)

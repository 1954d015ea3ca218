"""The page in headless Chromium, on the outputs of a real book."""

import datetime as dt
from functools import cache, partial

import pytest
from playwright.async_api import expect

from closebell import api
from closebell.messages.events import Alert, Defined
from closebell.messages.events.defined_outcome import OptionLeg, Roll
from closebell.messages.outputs import Level
from closebell.messages.records import Price
from tests.desk import Desk, prices, sessions
from tests.feed.page.browsing import MARKUP, PHONE, SCRIPT, card
from tests.feed.rig import MONDAY, Site, cycle, status

DAYS = [day for day in sessions("2023-10-02", 120) if day <= MONDAY]
CLOSES = [100 + number % 7 for number in range(len(DAYS))]
DEFINITIONS = [
    {"id": index, "name": name, "family": "risk-control", "underlying": "<i>A</i>", "returns": "unfunded"}
    | {"windows": [5, 10], "target": 0.1, "base_value": 100}
    for index, name in ((SCRIPT, MARKUP), ("PLAIN", "A plain one"))
]


@cache
def outputs():
    desk = Desk(*DEFINITIONS).deliver(prices("<i>A</i>", DAYS, [*CLOSES[:-1], 90]))
    desk.deliver([Price(MONDAY, "<i>A</i>", float(CLOSES[-1]))])
    terms = {
        "cause": "launch",
        "shape": "enhancement",
        "underlying": "SPY",
        "spot": 500.0,
        "bond_yield": 0.05,
    }
    terms |= {"credit": 0.05, "participation": 1.0, "cap": 0.1, "floor": None, "buffer": None, "value": 25.0}
    roll = Roll(
        index="OPTIONS",
        date=MONDAY,
        series=1,
        struck=MONDAY,
        expiry=dt.date(2025, 3, 21),
        legs=[OptionLeg(role="otm_call", right="C", strike=550.0, quantity=-2.0, value=9.0)],
        payoff=[(-1, -1), (0.1, 0.1), (1, 0.1)],
        fixed_income=20.0,
        equity_shares=0.05,
        **terms,
    )
    return [
        *desk.outputs,
        Alert(index=SCRIPT, date=MONDAY, code="stale", message=MARKUP),
        Defined(index="OPTIONS", date=MONDAY, definition={"family": "defined-outcome"}),
        Level("OPTIONS", MONDAY, 100.0, 0, "ok"),
        roll,
    ]


def add_ticks(site, sequence, level, status="ok"):
    ticks = cycle(sequence, {SCRIPT: level, "OPTIONS": 100.0, "PLAIN": level}, status)
    ticks.statuses[ticks.row_of("OPTIONS")] = 2
    site.tape.add(ticks)


@pytest.fixture
def site():
    rows = [
        {"date": day, "symbol": "<i>A</i>", "close": close} for day, close in zip(DAYS, CLOSES, strict=True)
    ]
    site = Site(partial(explain, {"prices": rows}))
    site.publish(outputs())
    add_ticks(site, 1, 101.0)
    return site


def explain(data, index, date, revision):
    return api.explain(index, date, definitions=DEFINITIONS, data=data)


def row(page, index):
    return page.locator("#rows tr", has=page.get_by_role("link", name=index, exact=True))


async def test_a_desk_watches_an_index_named_script(site, page):
    async with site.serve():
        await page.goto(site.url)
        await expect(row(page, SCRIPT).locator("td")).to_have_text(["101.00", "+1.00%+1.00", "Live"])
        await expect(row(page, "OPTIONS").locator("td")).to_have_text(["100.00", "–", "Last close"])
        add_ticks(site, 2, 97.5, "stale")
        await expect(row(page, SCRIPT).locator("td")).to_have_text(["97.50", "−2.50%−2.50", "Stale"])

        await expect(page.locator("#detail h2")).to_have_text(SCRIPT)
        await expect(page.locator(".summary")).to_contain_text(MARKUP)
        await expect(card(page, "Intraday")).to_contain_text("09:30:15Level97.50Last close100.00")
        await expect(card(page, "Volatility")).to_contain_text("Target10.00%")
        for title in ("Weights", "Constituents", "Restatements"):
            await expect(card(page, title)).to_contain_text("<i>A</i>")
        await card(page, "Events").get_by_role("combobox").select_option("Alerts")
        await expect(card(page, "Events").locator("tbody tr")).to_have_text([f"2024-03-04Alert{MARKUP}"])

        async with page.expect_download() as download:
            await page.get_by_role("button", name="Download levels as CSV").click()
        assert "2024-03-04,<script>," in (await (await download.value).path()).read_text()

        # The middle of the chart is the middle of the history.
        await card(page, "History").locator(".u-over").click()
        dialog = page.get_by_role("dialog")
        await expect(dialog).to_contain_text("Leverage factor K")
        date = dt.date.fromisoformat((await dialog.locator("h2").inner_text()).removeprefix(f"{SCRIPT} on "))
        (level,) = site.catalogue.levels(SCRIPT, date, date)
        assert dt.date(2023, 12, 18) < date < dt.date(2023, 12, 30)
        await expect(dialog.locator(".result strong")).to_have_text(repr(level.level))
        assert await page.locator("main :is(script, img, b, i), dialog :is(script, img, b, i)").count() == 0
        await dialog.get_by_role("button", name="Close").click()

        await row(page, "OPTIONS").click()
        await expect(card(page, "Option series")).to_contain_text("2025-03-21−2 call 550.0010.0%")
        # The chart runs from 375 to 625. At 400 the payoff is -20%.
        plot = card(page, "Payoff at expiry").locator(".u-over")
        await plot.hover(position={"x": (await plot.bounding_box())["width"] / 10, "y": 50})
        await expect(card(page, "Payoff at expiry")).to_contain_text("SPY400.00Series 1−20.00%")

        site.publish([Level("OPTIONS", dt.date(2024, 3, 5), 103.0, 0, "ok")])
        await expect(card(page, "Closes").locator("tbody tr").first).to_have_text("2024-03-05103.00+3.00%")


async def test_it_works_on_a_phone_and_from_the_keyboard(site, page):
    await page.set_viewport_size(PHONE)
    async with site.serve():
        await page.goto(site.url)
        await expect(page.locator("#rows tr")).to_have_count(3)
        assert await page.locator("#board").evaluate("board => board.scrollWidth <= board.clientWidth")
        await page.keyboard.press("/")
        await page.keyboard.type("risk")
        await expect(page.locator("#rows tr")).to_have_count(2)
        await page.keyboard.press("ArrowDown")
        await page.keyboard.press("ArrowDown")
        # A tick must not take the focus away.
        add_ticks(site, 2, 102.0)
        await expect(row(page, "PLAIN")).to_contain_text("102.00")
        await page.keyboard.press("Enter")
        await expect(page.locator("#detail h2")).to_be_focused()
        await expect(page.locator("#board")).to_be_hidden()
        await expect(page.locator("#detail canvas")).to_have_count(4)
        assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

        for _ in range(30):
            await page.keyboard.press("Tab")
            if await page.evaluate("document.activeElement.textContent") == "Explain":
                break
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("dialog")).to_contain_text("PLAIN on 2024-03-04")
        await page.keyboard.press("Escape")
        await expect(page.get_by_role("button", name="Explain", exact=True)).to_be_focused()
        await page.get_by_role("link", name="All indices").press("Enter")
        await expect(page.get_by_role("link", name="PLAIN")).to_be_focused()


async def test_it_asks_for_the_token_and_comes_back_after_an_outage(site, page):
    async with site.serve(token="s3cret"):
        await page.goto(site.url)
        for token, note in (("wrong", "until this tab closes"), ("s3cret", "was refused")):
            await expect(page.get_by_role("dialog")).to_contain_text(note)
            await page.get_by_label("Token", exact=True).fill(token)
            await page.keyboard.press("Enter")
        await expect(row(page, "PLAIN")).to_contain_text("Live")
        await expect(card(page, "Intraday")).to_contain_text("Level101.00")
    await expect(page.get_by_role("status")).to_have_text("Reconnecting")
    await expect(row(page, "PLAIN")).to_contain_text("Offline")
    add_ticks(site, 2, 104.0)
    async with site.serve(token="s3cret", port=site.port):
        await expect(page.get_by_role("status")).to_have_text("Market open")
        await expect(card(page, "Intraday")).to_contain_text("Level104.00")


async def test_among_thousands_it_asks_only_for_what_it_shows_and_in_each_exchanges_time(site, page):
    site.catalogue.add_statuses(status(f"MANY{number:04}") for number in range(3000))
    table = {"family": "basket", "calendar": "24/5"}
    site.publish(
        [Defined(index="ZONED", date=MONDAY, definition=table), Level("ZONED", MONDAY, 100.0, 0, "ok")]
    )
    site.tape.add(cycle(2, {"ZONED": 101.0}))
    asked = []
    page.on("request", lambda sent: asked.append(sent.url.removeprefix(site.url)))
    async with site.serve():
        await page.goto(f"{site.url}#index=ZONED")
        await expect(page.locator("#board-note")).to_contain_text("first 200 of 3,004")
        await expect(page.locator(".summary")).to_contain_text("14:30:15 UTC")
        await page.get_by_role("searchbox").fill("many2999")
        await expect(page.locator("#rows tr")).to_have_count(1)
        site.tape.add(cycle(3, {"MANY2999": 103.0, "ZONED": 102.0}))
        await expect(row(page, "MANY2999")).to_contain_text("103.00")
        await expect(page.locator(".quote strong")).to_have_text("102.00")
    assert not {"v1/ticks", "v1/indices"} & set(asked)

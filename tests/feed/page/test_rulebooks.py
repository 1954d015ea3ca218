"""A basket and a futures index, all the way: Kafka, a killed worker, corrections, ticks and the page."""

import csv
import datetime as dt

import pytest
from playwright.async_api import expect

import closebell
from closebell.simulated import Market, write_market
from tests.feed.rig import MONDAY, RunningFeed, SetClock, at, send, trade
from tests.stream.cluster import Cluster

DEFINITIONS = """
[[calendar]]
name = "DESK"
like = "XNYS"
closed = [{closed}]

[[index]]
id = "OIL"
family = "futures"
root = "SIM-CL"
roll = "monthly"
months = "GHJKMNQUVXZF"
roll_start = 1

[[index]]
id = "MIX"
family = "basket"
inputs = {{oil = "OIL", europe = "SIM-EUROPE"}}
weights = {{oil = 0.4, europe = 0.6}}
currency = "USD"
calendar = "DESK"
calendars = {{EUR = "DESK"}}
"""


def last_closes(folders):
    rows = (row for folder in folders for row in csv.DictReader((folder / "prices.csv").read_text().split()))
    return {row["symbol"]: float(row["close"]) for row in rows if row["date"] == str(MONDAY)}


async def test_they_equal_run_to_the_bit_after_a_kill_and_corrections_and_tick_on_the_page(
    kafka, prefix, tmp_path, page
):
    folders = write_market(tmp_path, Market(start=dt.date(2024, 1, 2), end=MONDAY), ["currencies", "futures"])
    data = (folders[0], "--data", folders[1])
    first, final = tmp_path / "first.toml", tmp_path / "final.toml"
    first.write_text(DEFINITIONS.format(closed="2024-01-24"))
    final.write_text(DEFINITIONS.format(closed="2024-01-24, 2024-02-27"))
    expected = closebell.run(final, folders)

    with Cluster(kafka, prefix, tmp_path) as cluster:
        cluster.define(first, "--partitions", 1)
        cluster.publish(*data, "--to", "2024-02-28")
        wrong = (("SIM-CLJ2024", 60.0), ("EURUSD", 1.11))
        cluster.send(
            "prices", [{"date": "2024-02-26", "symbol": name, "close": close} for name, close in wrong]
        )
        worker = cluster.start_worker()
        cluster.settle()
        worker.kill()
        cluster.define(final)
        cluster.publish(*data, "--from", "2024-02-26")
        worker = cluster.start_worker()
        cluster.settle()
        assert worker.stop() == 0
        sent = cluster.read("levels")

    assert len({(each["index"], each["date"], each["revision"]) for each in sent}) == len(sent)
    standing = {(each["index"], each["date"]): each["level"] for each in sent}
    assert standing.pop(("MIX", "2024-02-27")) is None
    assert standing == {(row["index"], str(row["date"])): row["level"] for row in expected.levels}
    restated = {each["index"] for each in sent if each["date"] == "2024-02-26" and each["revision"]}
    assert restated == {"OIL", "MIX"}

    # Two days into its roll, OIL holds three April contracts for every two of May.
    closes, (oil, mix) = last_closes(folders), (expected.series(index)[MONDAY] for index in ("OIL", "MIX"))
    april, may = closes["SIM-CLJ2024"], closes["SIM-CLK2024"]
    rises = {"SIM-CLJ2024": 1.02, "SIM-CLK2024": 1.01, "SIM-EUROPE": 1.03, "EURUSD": 0.99}
    oil_rise = (3 * april * 1.02 + 2 * may * 1.01) / (3 * april + 2 * may)
    levels = {"OIL": oil * oil_rise, "MIX": mix * (0.4 * oil_rise + 0.6 * 1.03 * 0.99)}
    await send(
        cluster.settings, "trades", *(trade("09:30:05", name, closes[name] * rises[name]) for name in rises)
    )
    async with RunningFeed(cluster.settings, SetClock(at("09:30:10"))) as running:
        await running.leading()
        await page.goto(running.url)
        ticks = await running.tick(at("09:30:15"))
        assert {index: tick.level for index, tick in ticks.items()} == pytest.approx(levels, rel=1e-12)
        for index, level in levels.items():
            await expect(page.get_by_role("row").filter(has_text=index).first).to_contain_text(
                f"{level:,.2f}"
            )

"""Chains and marks through the `options` and `bonds` topics of a real broker."""

import json

import pytest

import closebell
from closebell.messages.records import Price
from closebell.simulated import Market, shipped_definitions, write_market
from tests.desk import day
from tests.families.defined_outcome.markets import CALLS, EXPIRIES, bond, close, index, write
from tests.families.defined_outcome.test_take_over import taken_over
from tests.families.equity.test_banks import BANKS, companies
from tests.stream.cluster import Cluster


def by_index(rows):
    """As JSON, each index's in the order published."""
    return sorted(json.loads(json.dumps(rows, default=str)), key=lambda row: row["index"])


def assert_same_as_run(cluster, definitions, folders):
    cluster.start_worker()
    cluster.define(definitions)
    cluster.run("publish", *(argument for folder in folders for argument in ("--data", folder)))
    expected = closebell.run(definitions, folders)
    cluster.settle()
    assert by_index(cluster.read("levels")) == by_index(expected.levels)
    assert by_index(cluster.read("events")) == by_index(expected.events)
    assert not cluster.read("rejects")
    return expected


def test_the_real_chains_give_the_same_bits_as_run(shared, kafka, prefix, tmp_path):
    with Cluster(kafka, prefix, tmp_path) as cluster:
        found = assert_same_as_run(
            cluster, shared / "expected/spy-options.toml", [shared / "data/spy-options"]
        )
    assert len(found.levels) == 69


def test_simulated_rolls_give_the_same_bits_as_run(kafka, prefix, tmp_path):
    market = Market(start=day("2024-01-02"), end=day("2024-04-30"))
    folders = write_market(tmp_path / "data", market, ["multi_asset", "defined_outcome"])
    [definitions] = [path for path in shipped_definitions() if path.stem == "defined-outcome"]
    with Cluster(kafka, prefix, tmp_path) as cluster:
        found = assert_same_as_run(cluster, definitions, folders)
    assert [event.get("cause") for event in found.events].count("expiry") == 3


def test_junk_gaps_a_default_a_change_and_banks_give_their_right_results(kafka, prefix, tmp_path):
    def marks(date):
        fate = {"price": 50.0, "defaulted": True} if date > "2024-04-18" else {}
        return [bond(date), bond(date, "BAD", coupon=7.2, maturity=day("2026-04-22"), **fate)]

    chains = {
        "2024-04-17": {"calls": CALLS | {85: 0.25}},
        "2024-04-18": {"expiries": EXPIRIES[:1]},
        "2024-04-19": {},
        "2024-04-22": {},
    }
    records = [each for date, chain in chains.items() for each in close(date, 100.0, marks(date), **chain)]
    late = Price(day("2024-04-19"), "U", 100.0)
    records = [each for each in records if each != late] + companies(day("2024-04-17"), "Banks", cash=9000.0)
    hedge = index("hedge", id="NEW")
    start = taken_over(bonds={"B": 100, "BAD": 100})
    for series in start["start"]["series"]:
        series["legs"] = {
            role: leg | {"value": {100: 8, 110: 4}[leg["strike"]]} for role, leg in series["legs"].items()
        }
        series["legs"]["atm_put"]["value"] = 7
    tables = [hedge, hedge | {"buffer": 0.2, "effective": "2024-04-19"}, start, BANKS | {"id": "BANKS"}]
    definitions = tmp_path / "indices.toml"
    definitions.write_text(f"index = {json.dumps(tables, separators=(', ', ' = '))}")
    folders = [write(tmp_path / "data", records), write(tmp_path / "late", [late])]

    with Cluster(kafka, prefix, tmp_path) as cluster:
        cluster.start_worker()
        cluster.define(definitions)
        cluster.publish(folders[0])
        cluster.settle()
        [halt] = [event for event in cluster.read("events") if event.get("code") == "halted"]
        assert (halt["index"], halt["date"]) == ("X", "2024-04-19")
        cluster.publish(folders[1])
        cluster.settle()
        levels = {
            (row["index"], row["date"]): (row["level"], row["status"]) for row in cluster.read("levels")
        }
        events = cluster.read("events")

    expected = closebell.run(definitions, folders).levels
    assert levels == {(row["index"], str(row["date"])): (row["level"], row["status"]) for row in expected}
    # The basket of 100 and 103.52 falls to 150, with no coupon on the 22nd. Series 1's options expire worthless.
    assert (
        levels["X", "2024-04-19"]
        == levels["X", "2024-04-22"]
        == (pytest.approx(198 * 150 / 203.52 + 1.5), "ok")
    )
    assert [levels["NEW", date][1] for date in chains] == ["ok", "stale", "ok", "ok"]
    struck = [event for event in events if (event["type"], event["index"]) == ("roll", "NEW")]
    assert [(roll["cap"] > 0, roll["buffer"]) for roll in struck] == [(True, pytest.approx(0.1))] * 4
    [held] = [event for event in events if (event["type"], event["index"]) == ("constituents", "BANKS")]
    assert sorted(held["symbols"]) == ["A", "B"]

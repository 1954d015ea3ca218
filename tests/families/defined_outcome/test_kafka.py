"""Chains and marks through the `options` and `bonds` topics of a real broker."""

import json

import closebell
from closebell.simulated import Market, shipped_definitions, write_market
from tests.desk import day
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

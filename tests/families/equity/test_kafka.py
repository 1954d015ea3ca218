"""The optimised index gives the same bits on Kafka as from files, and so do its exported files."""

import gzip
import json
import shutil

import msgspec
import pytest

import closebell
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.simulated import Market, write_market
from tests.desk import day
from tests.stream.cluster import Cluster

DEFINITION = """
[[index]]
id = "RBP"
family = "equity"
universe = "{universe}"
weighting = "optimised"
schedule = "quarterly"
base_date = "{base_date}"
total_return_id = "RBP-TR"
"""


def recent_years(source, folder):
    """Enough of the prices to fill the risk model's window and reach the fourth rebalance."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("prices.*"), copy_function=shutil.copyfile)
    folder.chmod(0o700)
    with gzip.open(source / "prices.csv.gz", "rt") as lines:
        (folder / "prices.csv").write_text(
            next(lines) + "".join(x for x in lines if "2014-06" < x < "2016-04")
        )
    return folder


@pytest.mark.parametrize("source", ["simulated", "large-cap"])
def test_kafka_gives_the_same_bits_as_files(source, request, kafka, prefix, tmp_path):
    if source == "simulated":
        (data,) = write_market(tmp_path, Market(start=day("2015-01-02"), end=day("2016-03-31")), ["stocks"])
        keys = {"universe": "SIM-LARGE", "base_date": "2015-07-31"}
    else:
        data = recent_years(request.getfixturevalue("shared") / "data/large-cap", tmp_path / "data")
        keys = {"universe": "US-LARGE", "base_date": "2015-06-19"}
    definitions = tmp_path / "rbp.toml"
    definitions.write_text(DEFINITION.format(**keys))
    expected = closebell.run(definitions, data, state=tmp_path / "local")

    with Cluster(kafka, prefix, tmp_path) as cluster:
        cluster.define(definitions)
        if source == "simulated":
            # A first worker dies with a selection pending.
            cluster.publish(data, "--to", "2015-12-14")
            worker = cluster.start_worker()
            cluster.settle()
            worker.kill()
            cluster.publish(data, "--from", "2015-12-15")
        else:
            cluster.publish(data)
        worker = cluster.start_worker()
        cluster.settle()
        assert worker.stop() == 0

        for topic, rows in (("levels", expected.levels), ("events", expected.events)):
            published, rows = cluster.read(topic), json.loads(msgspec.json.encode(rows))
            for index in ("RBP", "RBP-TR"):
                mine = [row for row in rows if row["index"] == index]
                assert [row for row in published if row["index"] == index] == mine != []
        for topic in ("checkpoints", "events", "baskets"):
            assert 0 < max(len(record.value or b"") for record in cluster.records(topic)) < MAX_MESSAGE_BYTES

        named = () if source == "simulated" else ("RBP", "RBP-TR")
        cluster.run("export", *named, "--on", "2016-03-15", "--out", tmp_path / "kafka")
        cluster.run(
            "export", "--on", "2016-03-15", "--out", tmp_path / "files", "--state", tmp_path / "local"
        )
    one, two = ({p.name: p.read_text() for p in tmp_path.glob(f"{out}/*/*")} for out in ("kafka", "files"))
    assert one == two
    # Only the option indices' files are left with no rows.
    short = {name for name, text in one.items() if text.count("\n") <= 2}
    assert (len(one), short) == (9, {"series.csv", "legs.csv", "bond_basket.csv"})

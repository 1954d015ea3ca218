"""A deployment of 0.1.0 that had chained mergers wrong carries on. make.py says what the archive holds.

Three of four equal holdings end in the last acquirer, which gains 20%: 1000 × (1 + 0.75 × 0.2) = 1150.
0.1.0 spread one of the three over the rest, which gave 1000 × (1 + 2/3 × 0.2).
"""

import json
import tarfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
from click.testing import CliRunner

import closebell
from closebell.book import Book
from closebell.cli.main import main
from closebell.stream.kafka.admin import ensure_topics
from tests.stored.upgrade.make import ARCHIVE, DAYS, STORED
from tests.stream.cluster import Cluster, block_on

RIGHT, WRONG = pytest.approx(1150), pytest.approx(1000 * (1 + 0.2 * 2 / 3))
RULE = "chained mergers resolve to the last acquirer"


@pytest.fixture(autouse=True)
def _unpacked(tmp_path, monkeypatch):
    with tarfile.open(ARCHIVE) as tar:
        tar.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def assert_previewed(text):
    points = pytest.approx((1150 / (1000 * (1 + 0.2 * 2 / 3)) - 1) * 10_000)
    assert [
        (each["index"], each["first"], each["largest"], each["outcome"]) for each in json.loads(text)
    ] == [
        ("EARLY", str(DAYS[5]), points, "held"),
        ("LATE", str(DAYS[27]), points, "restated"),
    ]


def assert_told_once(events):
    restatements = [(e["index"], str(e["date"]), e["revision"]) for e in events if e["type"] == "restatement"]
    assert restatements == [("LATE", str(date), 1) for date in DAYS[27:STORED]]
    assert all(RULE in event["cause"] for event in events if event["type"] == "restatement")
    (held,) = (event for event in events if event.get("code") == "held")
    assert held["index"] == "EARLY"
    assert RULE in held["message"]
    assert max(Counter(json.dumps(event, default=str) for event in events).values()) == 1


@pytest.mark.parametrize("killed", [False, True])
def test_a_state_folder_is_previewed_and_then_upgraded_once(monkeypatch, killed):
    for _ in range(2):
        assert_previewed(CliRunner().invoke(main, ["upgrade-check", "--state", "state", "--json"]).stdout)
    if killed:
        with monkeypatch.context() as patch:
            patch.setattr(Book, "checkpoint", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                closebell.run("indices.toml", "data", state="state")
    for _ in range(2):
        result = closebell.run("indices.toml", "data", state="state")
        assert (result.series("LATE")[DAYS[-1]], result.series("EARLY")[DAYS[-1]]) == (RIGHT, WRONG)
        assert_told_once(result.events)
    assert closebell.explain("EARLY", DAYS[5], state="state").level == WRONG
    CliRunner().invoke(
        main, ["restate", "EARLY", "--from", str(DAYS[0]), "--reason", "so", "--state", "state"]
    )
    assert closebell.run("indices.toml", "data", state="state").series("EARLY")[DAYS[5]] == RIGHT


def test_a_worker_carries_on_from_one_that_was_killed_and_the_whole_history_verifies(kafka, prefix, tmp_path):
    topics = msgspec.msgpack.decode(Path("topics.msgpack").read_bytes())
    with Cluster(kafka, prefix, tmp_path / "cluster") as cluster:
        block_on(ensure_topics(cluster.settings, 2))
        for topic, messages in topics.items():
            cluster.copy(topic, [SimpleNamespace(partition=p, key=k, value=v) for p, k, v in messages])
        assert_previewed(cluster.run("upgrade-check", "--json").stdout)
        cluster.publish("data", "--to", DAYS[STORED])
        # The first is killed in the middle of the upgrade, and the third has lost its state.
        first = cluster.start_worker()
        first.await_log("Upgraded")
        first.kill()
        second = cluster.start_worker()
        cluster.settle()
        second.kill()
        cluster.start_worker(state="another")
        cluster.publish("data")
        cluster.settle()

        levels = cluster.read("levels")
        stored = [json.loads(value) for _, _, value in topics["levels"]]
        assert len(levels) == len(stored) + 7
        new = sorted((each for each in levels if each not in stored), key=lambda each: each["index"])
        assert [(each["index"], each["date"], each["revision"], each["level"]) for each in new] == [
            *(("EARLY", str(date), 0, WRONG) for date in DAYS[STORED:]),
            *(("LATE", str(date), 1, RIGHT) for date in DAYS[27:STORED]),
            *(("LATE", str(date), 0, RIGHT) for date in DAYS[STORED:]),
        ]
        assert_told_once(cluster.read("events"))
        said = cluster.run("replay", "--verify").stderr
        assert "Could not compare" in said
        assert "25 levels of EARLY" in said
        assert "3 levels of LATE" in said

        with Cluster(kafka, f"{prefix}-copy", tmp_path / "copy") as copy:
            block_on(ensure_topics(copy.settings, 2))
            for topic in ("journal", "watermarks", "events", "baskets"):
                copy.copy(topic, cluster.records(topic))
            records = cluster.records("levels")
            # One that the new rules cannot give again, so only the upgrade's seal can tell.
            altered = next(r for r in records if r.key == b"EARLY" and str(DAYS[9]).encode() in r.value)
            altered.value = altered.value.replace(b"1133.", b"1134.")
            copy.copy("levels", records)
            said = copy.run("replay", "--verify", code=1).stderr
        assert "levels of EARLY" in said
        assert str(DAYS[9]) in said

"""Topics that somebody else has made or changed."""

import json

import pytest

from closebell.messages.topics import TOPICS
from tests.stream.vendor import Vendor

pytestmark = pytest.mark.timeout(900)


def doctor(cluster, code):
    return json.loads(cluster.run("doctor", "--role", "worker", "--json", code=code).stdout)


def test_topics_with_kafka_s_defaults_are_refused_until_they_are_fixed(cluster, administrator, history):
    assert any("do not exist yet" in each["found"] for each in doctor(cluster, 0))
    assert administrator.topics() == {}

    for name in TOPICS:
        administrator.create(name, 1, {"cleanup.policy": "compact"} if name == "rates" else {})
    change = f"--alter --entity-type topics --entity-name {cluster.prefix}"
    said = (
        f"{cluster.prefix}.journal has cleanup.policy=delete and retention.ms=604800000",
        f"{change}.journal --add-config cleanup.policy=delete,retention.ms=-1,retention.bytes=-1",
        f"{change}.watermarks --add-config cleanup.policy=compact,retention.ms=-1",
        f"{cluster.prefix}.rates has cleanup.policy=compact",
    )
    for output in (
        cluster.run("define", history.definitions, code=2).stderr,
        cluster.run("worker", "--state", cluster.folder / "state", code=2).stderr,
        cluster.run("doctor", "--role", "worker", code=1).stdout,
    ):
        assert all(words in output for words in said), output
    assert cluster.records("control") == []

    # The others' retention only earns a warning.
    for name in ("journal", "watermarks", "rates"):
        administrator.configure(name, {})
    assert any(f"{cluster.prefix}.prices has" in each["found"] for each in doctor(cluster, 0))
    cluster.define(history.definitions)
    vendor = Vendor(cluster, history)
    vendor.send(300)

    administrator.configure("baskets", {"max.message.bytes": 2000})
    worker = cluster.start_worker()
    assert worker.await_exit() == 1
    assert (
        f"larger than the max.message.bytes (or the segment.bytes) of {cluster.prefix}.baskets" in worker.log
    )
    assert f"{change}.baskets --add-config max.message.bytes=9000000" in worker.log
    administrator.configure("baskets", {})
    worker = cluster.start_worker()
    vendor.check()

    administrator.configure("prices", {"max.message.bytes": 2000})
    assert (
        f"{change}.prices --add-config max.m"
        in cluster.run("publish", "--data", history.folder, code=1).stderr
    )

    administrator.configure("journal", {"retention.bytes": 1 << 40})
    assert worker.await_exit() == 2
    assert f"journal has cleanup.policy=delete and retention.bytes={1 << 40}" in worker.log

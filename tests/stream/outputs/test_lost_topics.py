"""The workers' own topics, and the outputs, when they are deleted, trimmed or given more partitions."""

import shutil

import pytest

from closebell.messages.topics import TOPICS

pytestmark = pytest.mark.timeout(900)
SPREAD = [name for name, topic in TOPICS.items() if topic.partitions is None]


def stops(cluster, *said):
    worker = cluster.start_worker()
    assert worker.await_exit() in (1, 2)
    assert all(words in worker.log for words in said), worker.log
    assert "Traceback" not in worker.log


def test_lost_watermarks_are_found_in_the_outputs(cluster, vendor, administrator, history):
    worker = cluster.start_worker()
    vendor.check()
    assert worker.stop() == 0
    administrator.delete("watermarks", "status", "checkpoints")
    shutil.rmtree(worker.state)
    cluster.define(history.definitions)
    vendor.send(20)
    worker = cluster.start_worker()
    vendor.check()
    assert len(worker.logged("Took its copy from the outputs")) == 2
    cluster.run("replay", "--verify")

    # Under a running worker, and with the outputs too. Only new days go out.
    last = str(vendor.through)
    administrator.delete("watermarks", "status", "checkpoints", "levels", "events", "baskets", "rejects")
    vendor.send(20)
    worker.await_log("has no topic")
    cluster.define(history.definitions)
    worker.await_log(f"{cluster.prefix}.levels was deleted and made again")
    cluster.settle()
    new = {
        index: [each for each in levels if each["date"] > last] for index, levels in vendor.expected().items()
    }
    assert vendor.published() == new
    assert worker.stop() == 0

    # 0.1.0 put no copy in what it published.
    levels = cluster.records("levels")
    administrator.delete("watermarks", "status", "levels", "events", "baskets")
    cluster.define(history.definitions)
    cluster.copy("levels", levels)
    stops(cluster, f"{cluster.prefix}.watermarks has no watermark", "new --prefix")
    assert vendor.published() == new


def test_a_trimmed_changelog_or_journal_and_a_deleted_journal(cluster, vendor, administrator, history):
    worker = cluster.start_worker()
    vendor.check()
    assert worker.stop() == 0
    administrator.configure("checkpoints", {"cleanup.policy": "compact,delete"})
    administrator.trim("checkpoints", {0: 3, 1: 3})
    shutil.rmtree(worker.state)
    vendor.send(20)
    worker = cluster.start_worker()
    vendor.check()
    assert worker.stop() == 0

    # A checkpoint needs nothing of the journal before it, but without one the worker must stop.
    administrator.trim("journal", {0: 2, 1: 2})
    assert "journal has lost offsets 0 to 1" in cluster.run("doctor", "--role", "worker", code=1).stdout
    administrator.trim("checkpoints")
    shutil.rmtree(worker.state)
    stops(cluster, "of the journal has lost offsets 0 to 1")

    administrator.delete("journal")
    replaced = f"{cluster.prefix}.journal no longer holds what the published levels were calculated from"
    assert replaced in cluster.run("define", history.definitions, code=1).stderr
    administrator.create("journal", 2)
    stops(cluster, replaced)
    assert replaced in cluster.run("status", "--check", "--patience", 0, code=1).stdout
    assert not any(administrator.ends("journal").values())
    assert vendor.published() == vendor.expected()


def test_more_partitions_move_no_book_and_no_index(cluster, vendor, administrator):
    worker = cluster.start_worker()
    vendor.check()
    administrator.add_partitions(5, "journal")
    assert worker.await_exit() == 2
    assert f"--alter --topic {cluster.prefix}.checkpoints --partitions 5" in worker.log
    administrator.add_partitions(5, *set(SPREAD) - {"journal"}, "rejects")
    vendor.send(20)
    cluster.start_worker()
    vendor.check()
    assert {record.partition for record in cluster.records("levels")} == {0, 1}
    cluster.run("replay", "--verify")

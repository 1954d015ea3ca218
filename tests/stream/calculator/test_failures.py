"""After each failure, a read_committed consumer holds exactly the levels that `closebell run` gives."""

import random
import shutil
import signal
import time

import pytest

from closebell.messages.topics import TOPICS
from tests.stream.cluster import wait_for
from tests.stream.faulty import KILLS
from tests.stream.vendor import Vendor

pytestmark = pytest.mark.timeout(900)
EAGER = ("--checkpoint-every", 0)


def faulty(cluster, faults, *arguments, **options):
    return cluster.start_worker(*arguments, program=("-m", "tests.stream.faulty", faults), **options)


def restart(vendor, *arguments):
    """Run a worker through more days, and stop it cleanly."""
    vendor.send(20)
    worker = vendor.cluster.start_worker(*arguments)
    vendor.check()
    assert worker.stop() == 0
    return worker


def resumed_from(worker):
    """The journal offsets at which each partition's book was last opened."""
    return list({line["partition"]: line["from_offset"] for line in worker.logged("Calculating")}.values())


def test_kill_9_at_each_step_of_the_protocol(cluster, vendor):
    for point in KILLS:
        vendor.send(40)
        assert faulty(cluster, point, *EAGER, session_timeout=2).await_exit() == -signal.SIGKILL, point
        expected = vendor.expected()
        for index, levels in vendor.published().items():
            assert levels == expected[index][: len(levels)], point
    cluster.start_worker()
    vendor.check()
    assert cluster.read("rejects") == []
    # Events and baskets too.
    cluster.run("replay", "--verify")


def test_without_the_watermark_a_kill_repeats_levels(cluster, vendor):
    assert faulty(cluster, "5-committed").await_exit() == -signal.SIGKILL
    faulty(cluster, "no-watermark")
    with pytest.raises(AssertionError):
        vendor.check()
    assert cluster.status().caught_up
    published = [(level["index"], level["date"]) for level in cluster.read("levels")]
    assert len(published) > len(set(published)) == sum(map(len, vendor.expected().values()))


def test_kill_9_at_random_times(cluster, vendor):
    chance = random.Random(3)
    for _ in range(3):
        worker = faulty(cluster, "slow", *EAGER)
        worker.await_log("Calculating")
        vendor.send(150)
        time.sleep(chance.uniform(0, 1))
        worker.kill()
    cluster.start_worker()
    vendor.check()


def test_a_deleted_or_corrupt_state_folder_is_restored_from_the_changelog(cluster, vendor):
    state = restart(vendor).state
    shutil.rmtree(state)
    assert min(resumed_from(restart(vendor))) > 0
    worker = faulty(cluster, "recovery-brings-nothing")
    worker.await_log("Calculating", 2)
    assert min(resumed_from(worker)) > 0
    assert worker.stop() == 0

    # One partition cannot be opened. The other can, but has a bad block, which shows only when it is read.
    restart(vendor)
    first, second = sorted(state.rglob("*.db"))
    (first / "CURRENT").write_text("garbage")
    table = max(second.glob("*.sst"), key=lambda path: path.stat().st_size)
    data = bytearray(table.read_bytes())
    data[len(data) // 10 : len(data) * 8 // 10] = bytes(len(data) * 8 // 10 - len(data) // 10)
    table.write_bytes(data)
    vendor.cluster.define(backfilled(cluster))
    vendor.send(20)
    worker = cluster.start_worker()
    cluster.settle()
    published = vendor.published()
    assert [level["level"] for level in published.pop("D")] == [
        level["level"] for level in published["BLEND"]
    ]
    assert published == vendor.expected()
    assert {line["partition"] for line in worker.logged("Rebuilding from the changelog")} == {0, 1}
    assert min(resumed_from(worker)) > 0


def backfilled(cluster):
    """A twin of BLEND in partition 1, which must then read its whole archive."""
    path = cluster.folder / "twin.toml"
    keys = 'id = "D"\nbook = "A"\nfamily = "vol-blend"\nstock = "SIM-DEFENSIVE"\nbond = "SIM-BOND-2Y"'
    path.write_text(f"[[index]]\n{keys}\n")
    return path


def test_a_compacted_changelog_restores_and_an_emptied_one_costs_a_replay(cluster, history, administrator):
    hasty = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0.01", "delete.retention.ms": "0"}
    administrator.create("checkpoints", 2, TOPICS["checkpoints"].configs | hasty)
    cluster.define(history.definitions, "--partitions", 2)
    vendor = Vendor(cluster, history)
    worker = cluster.start_worker(*EAGER)
    for days in (300, 20, 20, 20):
        vendor.send(days)
        cluster.settle()
    assert worker.stop() == 0

    def compacted():
        records = cluster.records("checkpoints")
        offsets = [[record.offset for record in records if record.partition == number] for number in (0, 1)]
        return all(len(some) <= some[-1] for some in offsets)

    wait_for(compacted, "the broker to compact the changelog")
    shutil.rmtree(worker.state)
    assert min(resumed_from(restart(vendor))) > 0

    # The folder is sound, but what it adds to the new changelog points to pages that are not there.
    administrator.delete("checkpoints")
    cluster.define(history.definitions)
    assert min(resumed_from(restart(vendor))) > 0
    shutil.rmtree(worker.state)
    cluster.define(backfilled(cluster))
    vendor.send(20)
    worker = cluster.start_worker()
    cluster.settle()
    published = vendor.published()
    assert len(published.pop("D")) == len(published["BLEND"])
    assert published == vendor.expected()
    assert worker.logged("Rebuilding from the journal")


def test_a_state_folder_left_from_deleted_topics_is_not_believed(cluster, vendor, history, administrator):
    restart(vendor)
    administrator.delete(*TOPICS)
    cluster.define(history.definitions, "--partitions", 2)
    vendor = Vendor(cluster, history)
    vendor.send(280)
    assert resumed_from(restart(vendor)) == [0, 0]


def test_a_second_worker_joins_and_leaves(cluster, vendor):
    first = faulty(cluster, "slow,late-recovery", *EAGER)
    first.await_log("Calculating")
    second = faulty(cluster, "slow", *EAGER, state="second")
    vendor.send(300)
    wait_for(lambda: second.logged("Calculating"), "the second worker to take a partition")
    wait_for(lambda: len(first.logged("Assigned")[-1]["partitions"]) == 1, "the first to give one up")
    vendor.send(200)
    assert first.stop() == 0
    vendor.send(100)
    vendor.check()
    assert second.logged("Assigned")[-1]["partitions"] == [0, 1]


def test_levels_go_on_through_a_rebalance_and_a_partition_that_stays_is_not_opened_again(cluster, vendor):
    first = faulty(cluster, "long-rebalance", *EAGER, session_timeout=20)
    vendor.check()
    second = cluster.start_worker(*EAGER, state="second", session_timeout=20)
    first.await_log("Coasting")
    vendor.send(5)
    wait_for(lambda: vendor.published() == vendor.expected(), "the levels")
    assert len(first.logged("Assigned")) == 1
    second.await_log("Calculating")
    vendor.send(5)
    vendor.check()
    assert len(first.logged("Calculating")) == 2
    assert not first.logged("Rebuilding") + second.logged("Rebuilding")


def test_a_worker_that_wakes_after_its_group_timeout_is_fenced(cluster, vendor):
    sleeper = faulty(cluster, "pause-at-5-sent", *EAGER)
    sleeper.await_log("Pausing")
    other = cluster.start_worker(*EAGER, state="other")
    vendor.send(50)
    vendor.check()
    # It wakes with levels sent, and about to commit them.
    sleeper.signal(signal.SIGCONT)
    sleeper.await_log("The calculator starts again")
    vendor.send(50)
    vendor.check()
    assert other.stop() == 0
    vendor.send(50)
    vendor.check()


def test_a_broker_restart(cluster, vendor, kafka_broker):
    worker = faulty(cluster, "slow", *EAGER)
    worker.await_log("Calculating")
    vendor.send(400)
    wait_for(lambda: cluster.read("levels"), "the first levels")
    try:
        kafka_broker.stop(kill=True)
        worker.await_log("Cannot reach Kafka")
    finally:
        kafka_broker.start()
    vendor.send(50)
    vendor.check()
    assert worker.running


def test_poison_goes_to_rejects_and_the_stream_goes_on(cluster, vendor):
    cluster.start_worker()
    cluster.send("prices", b"\xff\xfe", b"[" * 100_000, {"date": "2021-06-01", "symbol": "X", "close": -1})
    cluster.send("prices", {"type": "end_of_day", "date": "2999-01-01"})
    cluster.send("control", {"type": "define", "definitions": [{"id": "BAD", "family": "none"}]})
    cluster.send("journal", b"not an entry", partition=1)
    vendor.send(20)
    vendor.check()
    rejects = cluster.read("rejects")
    assert sorted(reject["source"] for reject in rejects) == ["control/0", "journal/1", *["prices/0"] * 4]
    assert any("`close` is -1" in reject["reason"] for reject in rejects)


def test_a_replay_that_gives_other_levels_stops_the_worker(cluster, vendor):
    assert faulty(cluster, "5-committed").await_exit() == -signal.SIGKILL
    worker = faulty(cluster, "other-levels")
    assert worker.await_exit() == 1
    assert "now gives other levels than were published" in worker.log
    assert "Traceback" not in worker.log


def test_a_long_solve_keeps_its_partitions(cluster, vendor):
    worker = faulty(cluster, "long-solve", session_timeout=5)
    vendor.check()
    assert len(worker.logged("Assigned")) == len(worker.logged("Sequencing")) == 1


def test_a_sequencer_whose_client_sticks_starts_again(cluster, vendor):
    worker = faulty(cluster, "sequencer-sticks")
    vendor.check()
    assert worker.logged("The sequencer starts again")


def test_a_backlog_does_not_hold_up_the_checkpoints_before_a_rebalance(cluster, vendor):
    busy = faulty(cluster, "endless-backlog")
    busy.await_log("Calculating", 2)
    busy.await_log("a slice", 2)
    cluster.start_worker(state="other")
    busy.await_log("another has saved")
    lines = [line["message"] for line in busy.logged("Backlog")]
    # One may have been on its way to the thread.
    assert lines.index("Backlog: another has saved") - lines.index("Backlog: another saves") <= 2

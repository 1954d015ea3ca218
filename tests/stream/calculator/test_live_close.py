"""Large closes on Kafka: their levels go first, in one transaction for all of a worker's partitions."""

import datetime as dt
import signal

import pytest

from benchmarks.kafka_rig import blends, write_definitions
from tests.stream.calculator.test_failures import faulty
from tests.stream.cluster import wait_for
from tests.stream.test_commands import fetch
from tests.stream.vendor import History, Vendor

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    definitions = write_definitions(folder / "indices.toml", blends(120))
    return History(folder, dt.date(2024, 1, 2), dt.date(2024, 4, 30), definitions)


@pytest.fixture
def vendor(cluster, many):
    cluster.define(many.definitions, "--partitions", 2)
    vendor = Vendor(cluster, many)
    vendor.send(26)
    return vendor


def close_days_until(vendor, happened):
    """A day at a time, each once the last is out."""

    def is_done():
        return happened() or vendor.cluster.status().caught_up

    wait_for(is_done, "the first levels")
    while not happened():
        vendor.send(1)
        wait_for(is_done, "a close")


def test_kill_9_in_the_middle_of_a_close(cluster, vendor):
    for point in ("5-sent-together", "5-levels-committed"):
        worker = faulty(cluster, point, session_timeout=2)
        close_days_until(vendor, lambda worker=worker: not worker.running)
        assert worker.await_exit() == -signal.SIGKILL
    assert len(cluster.read("baskets")) < len(cluster.read("levels"))
    cluster.start_worker()
    vendor.send(1)
    vendor.check()
    assert len(cluster.read("baskets")) == len(cluster.read("levels"))
    cluster.run("replay", "--verify")


@pytest.mark.parametrize(("successor", "repeats"), [("none", False), ("no-shared-fence", True)])
def test_a_worker_that_wakes_has_lost_its_shared_writer_too(cluster, vendor, successor, repeats):
    sleeper = faulty(cluster, "pause-at-4-calculated-together", session_timeout=2)
    close_days_until(vendor, lambda: sleeper.logged("Pausing"))
    faulty(cluster, successor, state="other")
    vendor.check()
    # It wakes with the same levels in hand, and no transaction open that could time out.
    sleeper.signal(signal.SIGCONT)
    sleeper.await_log("Calculating", 3)
    assert (vendor.published() != vendor.expected()) == repeats


def test_faust_brings_the_entries_to_a_worker_that_does_not_sequence(cluster, vendor):
    workers = [cluster.start_worker("--port", 0, state=name) for name in "ab"]

    def brought(worker):
        lines = fetch(f"{worker.await_log('Serving metrics')['url']}/metrics")[1].splitlines()
        return {line.split('"')[1] for line in lines if line.startswith("closebell_entries_taken_total")}

    wait_for(lambda: all(len(each.await_log("Assigned")["partitions"]) == 1 for each in workers), "both")
    close_days_until(vendor, lambda: {"faust", "sequencer"} <= brought(workers[0]) | brought(workers[1]))
    vendor.check()

"""Each fault is shown in Faust's own class beside the workaround, so a release that mends it is noticed."""

import asyncio
import time

import faust
import pytest
from aiokafka.admin import AIOKafkaAdminClient
from faust.stores import rocksdb
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from mode.utils.queues import FlowControlEvent, FlowControlQueue

from closebell.stream.calculator import faust_workarounds
from tests.stream.cluster import Cluster, block_on


@pytest.mark.parametrize(("kind", "left"), [(FlowControlEvent, 0), (faust_workarounds.Flow, 1)])
async def test_resuming_twice_keeps_what_was_fetched_in_between(kind, left):
    flow = kind()
    queue = FlowControlQueue(flow_control=flow, clear_on_resume=True)
    flow.resume()
    await queue.put("a page")
    flow.resume()
    assert queue.qsize() == left


async def test_the_app_uses_the_workarounds(tmp_path):
    app = faust_workarounds.App("test", datadir=tmp_path, loop=asyncio.get_running_loop())
    assert isinstance(app.flow_control, faust_workarounds.Flow)
    assert isinstance(app.consumer, faust_workarounds.Consumer)
    assert isinstance(app.Table("books").data, faust_workarounds.Store)


async def test_declaring_an_agent_searches_no_modules(tmp_path, monkeypatch):
    searches = []
    monkeypatch.setattr("faust.utils.venusian._attach", lambda *_, **__: searches.append(1))
    app = faust_workarounds.App("test", datadir=tmp_path, loop=asyncio.get_running_loop())

    @app.agent(app.topic("journal"), name="journal")
    async def journal(stream):
        await stream.noack().events()

    assert list(app.agents) == ["journal"]
    assert not searches


@pytest.mark.parametrize(("kind", "sleeps"), [(faust.App, [1.0]), (faust_workarounds.App, [])])
async def test_the_tables_start_without_sleeping(tmp_path, kind, sleeps):
    tables, slept = kind("test", datadir=tmp_path, loop=asyncio.get_running_loop()).tables, []

    async def sleep(seconds):
        slept.append(seconds)

    async def started():
        raise StopAsyncIteration

    tables.sleep, tables._update_channels = sleep, started
    with pytest.raises(StopAsyncIteration):
        await tables.on_start()
    assert slept == sleeps


@pytest.mark.parametrize(("ours", "leaks"), [(False, True), (True, False)])
async def test_a_rebalance_during_a_fetch_does_not_open_it_to_paused_partitions(
    kafka, prefix, tmp_path, ours, leaks
):
    cluster = Cluster(kafka, prefix, tmp_path)
    (tmp_path / "trades.csv").write_text("time,symbol,price\n2024-01-02T09:30:00-05:00,X,1\n")
    cluster.publish(tmp_path / "trades.csv")
    quiet, paused = TP(f"{prefix}.prices", 0), TP(f"{prefix}.trades", 0)
    kind = faust_workarounds.App if ours else faust.App
    app = kind(prefix, broker=f"kafka://{kafka}", datadir=tmp_path, loop=asyncio.get_running_loop())
    thread = app.consumer._thread
    # Faust's fetch, run on this loop and not in its thread, so that the moment of the rebalance is certain.
    thread.call_thread = lambda function, *arguments, **named: function(*arguments, **named)
    thread._consumer = consumer = thread._create_worker_consumer(app.transport)
    assert consumer._fetch_max_wait_ms == (100 if ours else 1500)
    consumer._group_id = None
    await consumer.start()
    try:
        consumer.assign([driver.ensure_aiokafka_TP(each) for each in (quiet, paused)])
        await consumer.getmany(max_records=1, timeout_ms=0)
        active = {quiet}
        consumer.seek(driver.ensure_aiokafka_TP(paused), 0)
        fetch = asyncio.create_task(app.consumer._getmany(active, 60 if leaks else 1))
        await asyncio.sleep(0)
        active.clear()
        assert bool(await fetch) == leaks
    finally:
        await consumer.stop()


@pytest.mark.parametrize("ours", [False, True])
async def test_a_corrupt_folder_is_emptied_instead_of_ending_the_worker(tmp_path, ours):
    app = faust_workarounds.App("test", datadir=tmp_path, loop=asyncio.get_running_loop())
    kind = faust_workarounds.Store if ours else rocksdb.Store
    store = kind("rocksdb://", app, app.Table("books"), table_name="books")
    store.partition_path(0).mkdir(parents=True)
    (store.partition_path(0) / "CURRENT").write_text("garbage")
    if ours:
        assert store.persisted_offset(TP("checkpoints", 0)) is None
    else:
        with pytest.raises(Exception, match="Corruption"):
            store.persisted_offset(TP("checkpoints", 0))


async def test_a_revoked_partition_s_folder_is_closed_with_no_collection_of_garbage(tmp_path, monkeypatch):
    app = faust_workarounds.App("test", datadir=tmp_path, loop=asyncio.get_running_loop())
    table = app.Table("books")
    partition = TP(table.changelog_topic.topics[0], 0)
    table.data.set_persisted_offset(partition, 7)
    monkeypatch.setattr(rocksdb.gc, "collect", None)
    table.data.revoke_partitions(table, {partition})
    # RocksDB would refuse a second handle.
    assert table.data.persisted_offset(partition) == 7


@pytest.mark.timeout(900)
def test_nothing_is_lost_even_if_faust_delivers_nothing(cluster, vendor):
    cluster.start_worker(program=("-m", "tests.stream.faulty", "nothing-is-offered"))
    vendor.check()
    vendor.send(5)
    vendor.check()


def test_a_worker_with_no_partition_stays_in_the_group(cluster, history):
    cluster.define(history.definitions, "--partitions", 1)
    program = ("-m", "tests.stream.faulty", "polls-are-due-often")
    workers = []
    for number in range(3):
        workers.append(cluster.start_worker(state=f"state{number}", program=program))
        workers[-1].await_log("Assigned")
    # One has the partition and one its standby. The third has nothing to fetch for longer than is allowed.
    time.sleep(6)
    assert group_size(cluster, "calculator") == 3


def group_size(cluster, group):
    async def ask():
        admin = AIOKafkaAdminClient(**cluster.settings.kafka_arguments())
        await admin.start()
        try:
            (reply,) = await admin.describe_consumer_groups([cluster.settings.topic(group)])
            return len(reply.to_object()["groups"][0]["members"])
        finally:
            await admin.close()

    return block_on(ask())


def test_a_recovery_that_stands_still_ends_the_worker(cluster, history):
    cluster.define(history.definitions, "--partitions", 1)
    worker = cluster.start_worker(program=("-m", "tests.stream.faulty", "recovery-never-ends"))
    assert worker.await_exit() == 1
    assert "has stood still" in worker.log

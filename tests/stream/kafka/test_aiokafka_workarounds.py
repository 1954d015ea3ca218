"""Where we reach into aiokafka, on a real broker."""

import asyncio

import pytest
import uvloop
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.producer.message_accumulator import MessageBatch
from aiokafka.protocol.metadata import MetadataRequest

from closebell.stream.kafka import pace
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.batch_writer import Bundle, Writer, with_header
from closebell.stream.kafka.range_reader import Reader


async def test_a_consumer_goes_on_after_a_fault_in_its_fetching(cluster):
    await ensure_topics(cluster.settings, 1)
    async with Writer(cluster.settings) as writer, Reader(cluster.settings) as reader, asyncio.timeout(60):
        await writer.send({("prices", 0): [(None, b"1")]})
        reader.seek("prices", {0: 0})
        first = await reader.consumer.getone()

        fetcher, struck = reader.consumer._fetcher, asyncio.Event()

        async def fail_once(*_):
            del fetcher._proc_fetch_request
            struck.set()
            raise AssertionError("as when one partition is given a second error")

        fetcher._proc_fetch_request = fail_once
        second = asyncio.create_task(reader.consumer.getone())
        await struck.wait()
        await writer.send({("prices", 0): [(None, b"2"), (None, b"3")]})
        rest = [await second, await reader.consumer.getone()]
    assert [record.value for record in (first, *rest)] == [b"1", b"2", b"3"]


async def test_a_bundle_that_takes_several_batches_arrives_whole_and_in_order(cluster):
    await ensure_topics(cluster.settings, 1)
    keys = [b"%d" % number for number in range(3000)]
    values = [b"x" * (600_000 if number == 1700 else number % 900) for number in range(3000)]
    bundle = Bundle(keys, values, 1_700_000_000_000, [("size", b"3000")])
    async with Writer(cluster.settings) as writer:
        await writer.send({("levels", 0): [*with_header([bundle], "first", b"yes"), (b"last", b"")]})
    *records, last = cluster.records("levels")
    assert [(each.offset, each.key, each.value) for each in records] == list(
        zip(range(3000), keys, values, strict=True)
    )
    assert [dict(each.headers) for each in records[:2]] == [
        {"size": b"3000", "first": b"yes"},
        {"size": b"3000"},
    ]
    assert ({each.timestamp for each in records}, last.key) == ({1_700_000_000_000}, b"last")


def test_a_write_to_a_socket_that_has_just_closed_is_a_lost_connection_on_uvloop(kafka):
    async def write():
        host, port = kafka.split(":")
        connection = await create_conn(host, int(port))
        transport = connection._writer.transport
        # aiokafka has yet to hear of it.
        connection._read_task.remove_done_callback(connection._read_task._callbacks[0][0])
        transport.abort()
        await asyncio.sleep(0.05)
        with pytest.raises(RuntimeError, match="closed"):
            transport.write(b"x")
        with pytest.raises(KafkaConnectionError):
            connection.send(MetadataRequest([]))

    uvloop.run(write())


async def test_metadata_is_still_kept_after_a_fault_in_updating_it(kafka):
    client = AIOKafkaClient(bootstrap_servers=kafka)
    await client.bootstrap()
    try:
        update, client.cluster.update_metadata = client.cluster.update_metadata, None
        assert not await asyncio.wait_for(client.force_metadata_update(), 30)
        client.cluster.update_metadata = update
        assert await asyncio.wait_for(client.force_metadata_update(), 30)
    finally:
        await client.close()


@pytest.mark.parametrize("topics", [(), ("levels", "events")])
async def test_a_writer_asks_about_no_topics_but_its_own(cluster, topics):
    await ensure_topics(cluster.settings, 1)
    async with Writer(cluster.settings, topics=topics) as writer:
        client = writer._producer.client
        await client.force_metadata_update()
        assert client.cluster.topics() == set(map(cluster.settings.topic, topics))
        # As aiokafka has it.
        client._topics = set()
        await client.force_metadata_update()
        assert cluster.settings.topic("ticks") in client.cluster.topics()


async def test_a_transaction_that_is_begun_early_need_not_write_where_it_said(cluster):
    await ensure_topics(cluster.settings, 1)
    async with Writer(cluster.settings, transactional_id=cluster.settings.topic("early")) as writer:
        await writer.begin([("levels", 0), ("events", 0)])
        await writer.transact({("levels", 0): [(None, b"1")], ("baskets", 0): [(None, b"2")]})
        await writer.transact({("events", 0): [(None, b"3")]})
    async with Reader(cluster.settings) as reader:
        reader.seek("events", {0: 0})
        # After the first transaction's marker.
        assert (await reader.consumer.getone()).offset == 1
    found = [record.value for topic in ("levels", "baskets") for record in cluster.records(topic)]
    assert found == [b"1", b"2"]


async def test_only_an_idle_consumer_lets_the_brokers_hold_its_fetches_long(cluster, monkeypatch):
    waits = asyncio.Queue()
    await ensure_topics(cluster.settings, 1)
    async with Reader(cluster.settings) as reader, asyncio.timeout(60):
        fetcher, pacing = reader.consumer._fetcher, pace.Pace(reader.consumer)
        fetch = fetcher._proc_fetch_request

        async def spy(assignment, node, request):
            waits.put_nowait(request._max_wait_ms)
            return await fetch(assignment, node, request)

        fetcher._proc_fetch_request = spy
        monkeypatch.setattr(pace, "_SECONDS_TO_IDLE", 3600)
        pacing.keep(is_busy=False)
        reader.seek("levels", {0: 0})
        first = await waits.get()
        pacing.keep(is_busy=True)
        pacing.keep(is_busy=False)
        assert (first, await waits.get()) == (500, 100)


async def test_an_acknowledgement_with_no_offset_is_an_error(cluster, monkeypatch):
    """The broker's own answer, with the offset that it gives for a repeat whose place it has forgotten."""
    done = MessageBatch.done
    monkeypatch.setattr(MessageBatch, "done", lambda batch, _, *rest: done(batch, -1, *rest))
    await ensure_topics(cluster.settings, 1)
    async with Writer(cluster.settings) as writer:
        with pytest.raises(KafkaError, match="journal gave no offset"):
            await writer.send({("journal", 0): [(None, b"1")]})

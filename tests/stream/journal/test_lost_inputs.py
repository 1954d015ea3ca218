"""Input topics that are trimmed, made again, given more partitions, or sent what no client should send."""

import datetime as dt
import json

import pytest
from aiokafka import AIOKafkaProducer

from closebell.messages.topics import TOPICS
from tests.stream.cluster import block_on, wait_for
from tests.stream.vendor import Vendor

pytestmark = pytest.mark.timeout(900)


def awaited(cluster):
    return " ".join(line for index in cluster.settle().indices for line in index.waiting_for)


def test_days_that_retention_removed_are_waited_for(cluster, vendor, administrator):
    worker = cluster.start_worker()
    vendor.check()
    assert worker.stop() == 0
    before, last, first = vendor.published(), vendor.through, administrator.ends("prices")[0]
    vendor.send(5)
    end = administrator.ends("prices")[0]
    administrator.trim("prices")
    administrator.trim("actions")
    vendor.send(3)

    worker = cluster.start_worker()
    what = f"{cluster.prefix}.prices lost offsets {first} to {end - 1} of partition 0"
    worker.await_log(what)
    assert what in awaited(cluster)
    assert what in cluster.run("status", "--check", code=1).stdout
    assert any(what in event.get("message", "") for event in cluster.read("events"))
    # Nor do the next day's prices, or its deadline, close them.
    vendor.send(1)
    cluster.send("control", {"type": "deadline", "date": vendor.history.dates[300]})
    assert f"the days from {vendor.history.dates[300]} through " in awaited(cluster)
    assert vendor.published() == before

    cluster.publish(vendor.history.folder, "--from", last + dt.timedelta(days=1), "--to", vendor.through)
    vendor.check()
    assert "sent again" not in awaited(cluster)


def test_input_topics_that_are_made_again(cluster, vendor, administrator, history):
    worker = cluster.start_worker()
    vendor.check()

    # Under a running worker, with nothing lost. Offsets start again from 0.
    administrator.delete("prices")
    cluster.define(history.definitions)
    worker.await_log(f"{cluster.prefix}.prices was deleted and made again")
    vendor.send(20)
    vendor.check()
    assert worker.stop() == 0

    # With days lost, and more messages in the new topic than the old one had.
    before, last = vendor.published(), vendor.through
    vendor.send(5)
    administrator.delete("prices")
    administrator.create("prices")
    vendor.send(40)
    worker = cluster.start_worker()
    assert f"{cluster.prefix}.prices was deleted and made again" in awaited(cluster)
    assert vendor.published() == before
    resender = Vendor(cluster, history)
    resender.through = last
    resender.send(5)
    vendor.check()

    # Nobody knows what instructions were lost, so every index waits for `define`.
    administrator.delete("control")
    administrator.create("control")
    worker.await_log(f"{cluster.prefix}.control was deleted and made again")
    before = vendor.published()
    vendor.send(5)
    assert "run `closebell define`" in awaited(cluster)
    assert vendor.published() == before
    assert "already defined" in cluster.define(history.definitions).stderr
    vendor.check()
    cluster.run("replay", "--verify")
    assert cluster.read("rejects") == []


def test_bad_headers_wild_clocks_and_more_partitions(cluster, administrator, history):
    any_time = {"message.timestamp.type": "CreateTime", "message.timestamp.after.max.ms": str(2**63 - 1)}
    administrator.create("prices", 1, TOPICS["prices"].configs | any_time)
    cluster.define(history.definitions, "--partitions", 2)
    vendor = Vendor(cluster, history)
    vendor.send(300)
    worker = cluster.start_worker()
    worker.await_log("message.timestamp.type=CreateTime")

    def send_day(stamp, poison=False, partitions=(0, 0)):
        """The prices go to one partition and the marker to another."""
        parcels = vendor.parcels(1)
        prices, marker = (value for _, value in parcels.pop(("prices", 0)))
        if poison:
            wrong = json.dumps({**json.loads(prices)[0], "close": 1.0}).encode()
            block_on(send_with_latin_1_header(cluster.settings, prices, wrong, marker))
        else:
            block_on(send_stamped(cluster.settings, stamp, *zip(partitions, (prices, marker), strict=True)))
        vendor.deliver(parcels)

    for stamp in (0, 2**62):
        send_day(stamp)
    send_day(None, poison=True)
    vendor.check()
    (reject,) = cluster.read("rejects")
    assert "headers is not UTF-8" in reject["reason"]
    assert '"close": 1.0' in reject["record"]

    administrator.configure("prices", {})
    administrator.add_partitions(3, "prices")
    send_day(None, partitions=(2, 2))
    vendor.check()
    assert worker.stop() == 0
    # In a backlog, no marker may pass its records.
    for partitions in ((2, 0), (0, 1), (1, 0), (2, 1)):
        send_day(None, partitions=partitions)
    worker = cluster.start_worker()
    vendor.check()


async def send_stamped(settings, stamp, *messages):
    async with AIOKafkaProducer(**settings.kafka_arguments()) as producer:
        for partition, value in messages:
            await producer.send_and_wait(settings.topic("prices"), value, None, partition, stamp)


async def send_with_latin_1_header(settings, before, poisoned, after):
    """One batch, as a C client might send it."""
    from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

    class Latin1(str):
        def encode(self, *_):
            return super().encode("latin-1")

    async with AIOKafkaProducer(**settings.kafka_arguments()) as producer:
        batch = producer.create_batch()
        batch._builder = _DefaultRecordBatchBuilderPy(2, 0, 0, -1, -1, 0, 1 << 20)
        for value, headers in ((before, []), (poisoned, [(Latin1("opérateur"), b"x")]), (after, [])):
            batch.append(key=None, value=value, timestamp=None, headers=headers)
        await (await producer.send_batch(batch, settings.topic("prices"), partition=0))


def test_an_instruction_does_not_pass_what_came_before_it_in_a_new_partition(cluster, vendor, administrator):
    worker = cluster.start_worker(session_timeout=30)
    vendor.check()
    administrator.add_partitions(2, "rates")
    cluster.send("rates", b"first", partition=1)
    cluster.send("control", b"second")
    wait_for(lambda: len(cluster.read("rejects")) == 2, "both")
    journal = [json.loads(each.value) for each in cluster.records("journal") if each.partition == 0]
    assert [entry["source"] for entry in journal[-2:]] == ["rates/1", "control/0"]
    assert worker.running

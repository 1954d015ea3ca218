import asyncio

import pytest
from aiokafka.errors import KafkaError

from closebell.stream.calculator.shared_writer import SharedWriter
from closebell.stream.calculator.turns import Turns
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.batch_writer import Writer


async def test_partitions_that_name_the_same_writer_fence_it_once(cluster):
    settings, name = cluster.settings, "calculator.shared.gone"
    await ensure_topics(settings, 1)

    def writer():
        return Writer(settings, transactional_id=settings.topic(name))

    async with writer() as old:
        successor = SharedWriter(settings, Turns())
        await asyncio.gather(*(successor.fence(name) for _ in range(4)))
        with pytest.raises(KafkaError):
            await old.transact({("levels", 0): [(b"X", b"late")]})
    async with writer() as third:
        # Each start raises the epoch by one.
        assert third._producer._txn_manager.producer_epoch == 2

from aiokafka.coordinator.assignors.range import RangePartitionAssignor

from closebell.stream.journal.election import AllToOne
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.range_reader import Reader


async def test_whoever_was_chosen_last_stays_so(cluster):
    await ensure_topics(cluster.settings, 1)
    topics, members = [cluster.settings.topic("prices")], {name: AllToOne() for name in "abc"}
    async with Reader(cluster.settings) as reader:
        await reader.end("prices", 0)
        known = reader.consumer._client.cluster

    def elect(names, **others):
        asked = {name: members[name].metadata(topics) for name in names} | others
        given = members[names[0]].assign(known, asked)
        for name in names:
            members[name].on_assignment(given[name])
        return [name for name in asked if given[name].partitions()]

    assert elect("c") == elect("bc") == ["c"]
    # c sleeps through a generation, and wakes thinking that it is the one.
    assert elect("b") == elect("cab") == ["b"]
    # A worker of 0.1.0 says nothing of itself.
    assert elect("bc", a=RangePartitionAssignor.metadata(topics)) == ["b"]
    assert elect("ca") == ["a"]

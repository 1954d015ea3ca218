"""How the sequencers' group chooses one worker, so that there is one order. The others stand by."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberMetadata


class AllToOne:
    """One member's assignor. Whoever was chosen last stays so, since another would have to find its place."""

    name = "closebell-one"

    def __init__(self) -> None:
        # When it was chosen, if it still is. One that was replaced while it slept has an earlier time.
        self._chosen = b""

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(RangePartitionAssignor.version, list(topics), self._chosen)

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> Any:
        chosen = max(sorted(members), key=lambda member: members[member].user_data or b"")
        nothing = RangePartitionAssignor.metadata([])
        return RangePartitionAssignor.assign(
            cluster, {member: asked if member == chosen else nothing for member, asked in members.items()}
        )

    def on_assignment(self, assignment: Any) -> None:
        self._chosen = time.time_ns().to_bytes(8) if assignment.partitions() else b""


class Reassignment(ConsumerRebalanceListener):  # type: ignore[misc]
    happened = False

    def on_partitions_revoked(self, _: Iterable[TopicPartition]) -> None:
        self.happened = True

    on_partitions_assigned = on_partitions_revoked

"""Checks the topics before a worker starts, and for as long as it runs, since others can change them."""

import logging
from collections.abc import Awaitable, Callable

from closebell.messages.topics import TOPICS
from closebell.stream.finding import Finding, refuse_faults
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.journal.reading import JournalReplaced
from closebell.stream.kafka.admin import Admin, TopicFacts, signed_in
from closebell.stream.kafka.limits import LEAST_SESSION, MOST_SESSION, session_seconds
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.kafka.requirements import WORKER_READS, WORKER_WRITES, check_acls, check_topics
from closebell.stream.outputs.recovery import check_journal
from closebell.stream.settings import Settings

log = logging.getLogger(__name__)

_NEEDED = [name for name in TOPICS if name in (*WORKER_READS, *WORKER_WRITES)]


class Watch:
    """Its methods raise `NoTopics` and `KafkaUnreachable`, which may pass, and other errors, which will not."""

    def __init__(self, settings: Settings, *, sends_deadlines: bool) -> None:
        self._settings = settings
        self._writes = (*WORKER_WRITES, "control") if sends_deadlines else WORKER_WRITES
        self._told: set[Finding] = set()
        # Kept up to date in place. The journal's is the number in use.
        self.counts: dict[str, int] = {}

    async def start(self, session: float | None) -> None:
        async with signed_in(self._settings) as admin:
            self._topics = await self._check(admin)
            self.session_seconds = session_seconds(
                session, await admin.broker_configs((LEAST_SESSION, MOST_SESSION))
            )
            self.counts |= {name: facts.partitions for name, facts in self._topics.items()}
            async with Reader(self._settings, topics=("journal", "watermarks", "levels")) as reader:
                self.counts["journal"] = await partitions_in_use(reader, self.counts["journal"])
                await check_journal(self._settings, reader, self.counts)
        self.journal = self._topics["journal"].id, self.counts["journal"]

    async def again(self, on_replaced: Callable[[], Awaitable[None]]) -> None:
        """`on_replaced` is called if a topic that calculators write has been made again."""
        async with signed_in(self._settings) as admin:
            before, self._topics = self._topics, await self._check(admin)
        replaced = [name for name in WORKER_WRITES if self._topics[name].id != before[name].id]
        if "journal" in replaced:
            raise JournalReplaced(self._settings)
        self.counts |= {name: facts.partitions for name, facts in self._topics.items() if name != "journal"}
        for name in replaced:
            log.warning(f"{self._settings.topic(name)} was deleted and made again. It gets only what is new.")
        if replaced:
            await on_replaced()

    async def _check(self, admin: Admin) -> dict[str, TopicFacts]:
        topics = {name: facts for name, facts in (await admin.needed(*_NEEDED)).items() if name in _NEEDED}
        findings = [
            *check_acls(self._settings, topics, WORKER_READS, self._writes),
            *await check_topics(admin, topics),
        ]
        refuse_faults(findings)
        for finding in findings:
            if finding not in self._told:
                log.warning(str(finding))
        self._told = set(findings)
        return topics

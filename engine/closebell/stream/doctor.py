"""Checks a cluster before go-live. Every request is a question, or one that Kafka is bound to turn down."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from aiokafka import errors
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.transaction import EndTxnRequest

from closebell.errors import ClosebellError
from closebell.messages.topics import DEFAULT_PARTITIONS, MARKET_TOPICS, SOURCE_TOPICS, TOPICS
from closebell.stream.calculator.shared_writer import SHARED_WRITERS
from closebell.stream.finding import Finding
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.journal.reading import JournalReplaced
from closebell.stream.kafka.admin import (
    USUAL_REPLICAS,
    Admin,
    NoTopics,
    TopicFacts,
    new_topic_configs,
    signed_in,
)
from closebell.stream.kafka.limits import BROKER_KEYS, check_brokers
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.kafka.refusals import Refusal, missing_acl
from closebell.stream.kafka.requirements import WORKER_READS, WORKER_WRITES, check_acls, check_topics
from closebell.stream.outputs.recovery import check_journal
from closebell.stream.settings import Settings


class Role(NamedTuple):
    """What a login needs. A transactional id with `{}` in it is needed for each journal partition."""

    reads: tuple[str, ...]
    writes: tuple[str, ...]
    groups: tuple[str, ...] = ()
    transactional_id: str = ""


_PUBLISHED = ("levels", "events", "baskets")
_AUDITED = ("journal", "checkpoints", "status", *_PUBLISHED)
ROLES = {
    "worker": Role(WORKER_READS, (*WORKER_WRITES, "control"), ("sequencer", "calculator"), "calculator.{}"),
    "feed": Role((*_AUDITED, "control", "trades", "ticks", "feed"), ("ticks", "feed"), ("feed",), "feed"),
    "operator": Role((*_AUDITED, *SOURCE_TOPICS, "watermarks", "rejects"), ("control",), ("sequencer",)),
    "vendor": Role((), (*MARKET_TOPICS, "trades")),
    "subscriber": Role((*_PUBLISHED, "ticks"), ()),
}


async def check_kafka(settings: Settings, roles: Collection[str]) -> list[Finding]:
    findings: list[Finding] = []
    try:
        async with signed_in(settings) as admin:
            count = len(admin.brokers)
            brokers = f"{count} broker{'s' * (count > 1)}"
            findings.append(Finding("ok", f"Signed in to Kafka at {settings.kafka}, which has {brokers}."))
            findings += check_brokers(count, await admin.broker_configs(BROKER_KEYS))
            topics = await admin.topics()
            findings += await _missing(admin, topics)
            if any(facts.partitions for facts in topics.values()):
                fine = Finding("ok", "The topics have the settings and the partitions that they need.")
                findings += await check_topics(admin, topics) or [fine]
            for role in roles:
                findings += [each for each in await _rights(admin, topics, role) if each not in findings]
            findings += await _contents(settings, topics)
    except ClosebellError as error:
        findings.append(Finding("fault", str(error)))
    return findings


async def topic_faults(settings: Settings) -> list[str]:
    """What keeps the workers from running, for `status`."""
    async with signed_in(settings) as admin:
        topics = await admin.topics()
        faults = [str(each) for each in await check_topics(admin, topics) if each.severity == "fault"]
        faults += [str(NoTopics(settings, name)) for name in WORKER_WRITES if name not in topics]
        try:
            await _contents(settings, topics)
        except JournalReplaced as error:
            faults.append(str(error))
    return faults


def _partitions(topics: Mapping[str, TopicFacts]) -> int:
    return (topics["journal"].partitions if "journal" in topics else 0) or DEFAULT_PARTITIONS


async def _missing(admin: Admin, topics: Mapping[str, TopicFacts]) -> list[Finding]:
    settings, replicas = admin.settings, min(len(admin.brokers), USUAL_REPLICAS)
    wanted = {
        name: topic.partitions or _partitions(topics) for name, topic in TOPICS.items() if name not in topics
    }
    if not wanted:
        return []
    which = f"The topics under {settings.topic('')} do not exist yet"
    if len(wanted) < len(TOPICS):
        which = f"These topics do not exist: {', '.join(map(settings.topic, wanted))}"
    try:
        await admin.create(wanted, replicas, trial=True)
    except Refusal as error:
        commands = (
            f"kafka-topics.sh --bootstrap-server {settings.kafka} --create --topic {settings.topic(name)} "
            f"--partitions {count} --replication-factor {replicas} "
            + " ".join(f"--config {key}={value}" for key, value in new_topic_configs(name, replicas).items())
            for name, count in wanted.items()
        )
        return [Finding("fault", f"{which}. {error.args[0]}", "Have them made:", "\n".join(commands))]
    remedy = "`closebell define` can make them. Then run this again, since only then can their ACLs be seen."
    return [Finding("warning", f"{which}.", remedy)]


async def _rights(admin: Admin, topics: Mapping[str, TopicFacts], name: str) -> list[Finding]:
    """Kafka checks an ACL before anything else, so a request from nobody shows whether it is there."""
    settings, role = admin.settings, ROLES[name]
    lacking = list(check_acls(settings, topics, role.reads, role.writes))
    for group in map(settings.topic, role.groups):
        reply = await admin.ask(HeartbeatRequest(group, -1, "closebell-doctor"))
        if reply.error_code == errors.GroupAuthorizationFailedError.errno:
            lacking.append(missing_acl(settings, "group", group, "Read"))
    for each in _transactional_ids(settings, role, _partitions(topics)):
        reply = await admin.ask(EndTxnRequest(each, -1, -1, False))
        if reply.error_code == errors.TransactionalIdAuthorizationFailed.errno:
            lacking.append(missing_acl(settings, "transactional-id", each, "Write"))
    if name == "worker":
        lacking += await _shared_writers(admin)
    if lacking or not {*role.reads, *role.writes} <= topics.keys():
        return lacking
    return [Finding("ok", f"This login has the ACLs of the role {name}.")]


async def _shared_writers(admin: Admin) -> list[Finding]:
    """Their ids differ each time, so only a prefixed ACL can cover them."""
    start = admin.settings.topic(SHARED_WRITERS)
    reply = await admin.ask(EndTxnRequest(f"{start}doctor", -1, -1, False))
    if reply.error_code != errors.TransactionalIdAuthorizationFailed.errno:
        return []
    acl = missing_acl(admin.settings, "transactional-id", start, "Write")
    found = f"This login lacks the ACL for Write on the transactional ids that start with {start}"
    remedy = "Without it each partition commits on its own, which is slower. Have it granted:"
    return [Finding("warning", found, remedy, f"{acl.command} --resource-pattern-type prefixed")]


def _transactional_ids(settings: Settings, role: Role, partitions: int) -> Iterator[str]:
    if role.transactional_id:
        yield from dict.fromkeys(settings.topic(role.transactional_id.format(n)) for n in range(partitions))


async def _contents(settings: Settings, topics: Mapping[str, TopicFacts]) -> list[Finding]:
    needed = ("journal", "watermarks", "levels")
    if not all(name in topics and "Read" in topics[name].allowed for name in needed):
        return []
    counts = {name: facts.partitions for name, facts in topics.items()}
    async with Reader(settings) as reader:
        counts["journal"] = await partitions_in_use(reader, counts["journal"])
        if counts["watermarks"] >= counts["journal"]:
            await check_journal(settings, reader, counts)
        starts = await reader.starts("journal", range(counts["journal"]))
    remedy = "Workers go on from their checkpoints, but nothing can be replayed or rebuilt. Have it restored."
    return [
        Finding(
            "fault",
            f"Partition {number} of {settings.topic('journal')} has lost offsets 0 to {start - 1}.",
            remedy,
        )
        for number, start in starts.items()
        if start
    ]

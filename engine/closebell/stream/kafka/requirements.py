"""What Closebell needs of topics that somebody else has made or changed."""

from collections.abc import Iterator, Mapping

from closebell.messages.topics import MAX_MESSAGE_BYTES, SOURCE_TOPICS, TOPICS, Topic
from closebell.stream.finding import Finding
from closebell.stream.kafka.admin import Admin, TopicFacts
from closebell.stream.kafka.refusals import missing_acl, set_command
from closebell.stream.settings import Settings

_RETENTION = ("retention.ms", "retention.bytes")
_KEYS = (
    *_RETENTION,
    "cleanup.policy",
    "max.message.bytes",
    "message.timestamp.type",
    "min.insync.replicas",
    "unclean.leader.election.enable",
)
# What it costs when a topic loses old records. For these two it is a fault.
_MUST_KEEP = {
    "journal": "the record that every level is calculated from",
    "watermarks": "the record of what has been published",
}
_SHOULD_KEEP = {
    "checkpoints": "a worker's saved state, which is then calculated again",
    "status": "the status of idle indices",
    "feed": "the prices behind the last tick",
    "control": "instructions that no worker has taken yet",
    **dict.fromkeys(
        ("levels", "events", "baskets"), "the history that subscribers and `replay --verify` read"
    ),
}
_BOOKKEEPING = ("journal", "watermarks", "checkpoints", "status")
WORKER_READS = (*SOURCE_TOPICS, *_BOOKKEEPING)
WORKER_WRITES = (*_BOOKKEEPING, "levels", "events", "baskets", "rejects")


async def check_topics(admin: Admin, topics: Mapping[str, TopicFacts]) -> list[Finding]:
    """The faults and warnings in the settings and partitions of the topics that can be seen."""
    settings, seen = admin.settings, {name: facts for name, facts in topics.items() if facts.partitions}
    configs = await admin.topic_configs(seen, _KEYS) if seen else {}
    findings = list(_partitions(settings, seen))
    for name, found in configs.items():
        findings += _settings(settings, TOPICS[name], seen[name], found)
    for name in seen.keys() - configs.keys():
        if "DescribeConfigs" not in seen[name].allowed:
            acl = missing_acl(settings, "topic", settings.topic(name), "DescribeConfigs")
            findings.append(
                Finding("warning", f"{acl.found} Its settings go unchecked.", acl.remedy, acl.command)
            )
    return findings


def check_acls(
    settings: Settings, topics: Mapping[str, TopicFacts], reads: tuple[str, ...], writes: tuple[str, ...]
) -> Iterator[Finding]:
    for name, facts in topics.items():
        needed = [operation for operation, names in (("Read", reads), ("Write", writes)) if name in names]
        if lacking := [operation for operation in needed if operation not in facts.allowed]:
            yield missing_acl(settings, "topic", settings.topic(name), *lacking)


def _partitions(settings: Settings, topics: Mapping[str, TopicFacts]) -> Iterator[Finding]:
    if "journal" not in topics:
        return
    tool, journal = f"kafka-topics.sh --bootstrap-server {settings.kafka}", topics["journal"].partitions
    for name in _BOOKKEEPING:
        count, full = topics[name].partitions if name in topics else journal, settings.topic(name)
        found = f"{full} has {count} partitions, and the journal has {journal}."
        if count < journal:
            yield Finding(
                "fault", found, "Add the rest:", f"{tool} --alter --topic {full} --partitions {journal}"
            )
        elif count > journal and name == "checkpoints":
            # Faust pairs a table's partitions with its source's.
            remedy = "It is only a cache. Have it deleted, and run `closebell define` again:"
            yield Finding("fault", found, remedy, f"{tool} --delete --topic {full}")


def _settings(
    settings: Settings, topic: Topic, facts: TopicFacts, configs: Mapping[str, str]
) -> Iterator[Finding]:
    full = settings.topic(topic.name)

    def finding(is_fault: bool, keys: list[str], harm: str, wanted: Mapping[str, object]) -> Finding:
        found = " and ".join(f"{key}={configs[key]}" for key in keys)
        command = set_command(settings, full, wanted)
        return Finding(
            "fault" if is_fault else "warning", f"{full} has {found}, {harm}.", "To fix it:", command
        )

    policy = configs.get("cleanup.policy", "")
    keeping = {key: topic.configs[key] for key in ("cleanup.policy", *_RETENTION)}
    limits = [key for key in _RETENTION if "delete" in policy and int(configs.get(key, -1)) >= 0]
    if "compact" in policy and not topic.compacted:
        harm = "so Kafka keeps only the last message of each key"
        yield finding(topic.name not in ("ticks", "rejects"), ["cleanup.policy"], harm, keeping)
    elif limits and topic.name not in ("ticks", "trades", "rejects"):
        lost = (_MUST_KEEP | _SHOULD_KEEP).get(topic.name, "inputs that wait too long for a worker")
        yield finding(
            topic.name in _MUST_KEEP, ["cleanup.policy", *limits], f"so Kafka deletes {lost}", keeping
        )

    largest = int(topic.configs.get("max.message.bytes", MAX_MESSAGE_BYTES))
    needed = largest if topic.name == "journal" else MAX_MESSAGE_BYTES
    if int(configs.get("max.message.bytes", needed)) < needed:
        harm = "so a large message will stop whoever sends it"
        yield finding(False, ["max.message.bytes"], harm, {"max.message.bytes": max(largest, 1 << 20)})
    if topic.name in SOURCE_TOPICS and configs.get("message.timestamp.type") == "CreateTime":
        harm = "so the order of a backlog's instructions and records rests on the senders' clocks"
        yield finding(False, ["message.timestamp.type"], harm, {"message.timestamp.type": "LogAppendTime"})

    in_sync, majority = int(configs.get("min.insync.replicas", 1)), facts.replicas // 2 + 1
    if in_sync > facts.replicas > 1:
        harm = f"but only {facts.replicas} replicas, so older brokers refuse every write"
        yield finding(False, ["min.insync.replicas"], harm, {"min.insync.replicas": majority})
    elif in_sync < majority:
        harm = "so a write that one broker took can be lost with it"
        yield finding(False, ["min.insync.replicas"], harm, {"min.insync.replicas": majority})
    if configs.get("unclean.leader.election.enable") == "true":
        key = "unclean.leader.election.enable"
        yield finding(False, [key], "so a failover can take back what was acknowledged", {key: "false"})

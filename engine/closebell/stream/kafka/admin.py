"""Asks the cluster about its topics and limits, and makes the topics that are missing."""

import asyncio
import base64
import random
import struct
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from msgspec import Struct

from closebell.errors import InputError
from closebell.messages.topics import DEFAULT_PARTITIONS, TOPICS
from closebell.stream.kafka.aiokafka_workarounds import DescribeTopics, expect_topics
from closebell.stream.kafka.refusals import Refusal, missing_acl
from closebell.stream.kafka.refusals import kafka_errors as kafka_errors
from closebell.stream.settings import Settings

USUAL_REPLICAS = 3
_SECONDS_TO_APPEAR = 60
_TOPIC, _BROKER = 2, 4
_OPERATIONS = {"Read": 3, "Write": 4, "Describe": 8, "DescribeConfigs": 10}


class NoTopics(InputError):
    def __init__(self, settings: Settings, name: str) -> None:
        super().__init__(
            f"Kafka at {settings.kafka} has no topic {settings.topic(name)}. "
            "Run `closebell define` first, or check --prefix."
        )


class TopicFacts(Struct, frozen=True):
    """A topic that is made again has another `id`. It is empty before Kafka 2.8.

    One that this login may not even describe has no partitions, and may or may not exist.
    """

    id: str
    partitions: int
    replicas: int
    allowed: frozenset[str]


def allowed_by(bits: int) -> frozenset[str]:
    """The operations in one of Kafka's bit fields. A negative one means that it did not say."""
    return frozenset(name for name, bit in _OPERATIONS.items() if bits < 0 or bits >> bit & 1)


class Admin:
    """One set of connections. No question makes a topic, even on a broker that would."""

    def __init__(self, settings: Settings, client: AIOKafkaClient) -> None:
        self.settings, self.client = settings, client
        self._node: int | None = None

    @property
    def brokers(self) -> list[int]:
        return sorted(broker.nodeId for broker in self.client.cluster.brokers())

    async def ask(self, request: Any) -> Any:
        """It keeps to one broker while that answers, so its answers do not go back in time."""
        failure: Exception = errors.KafkaConnectionError("no broker is known")
        brokers = random.sample(self.brokers, len(self.brokers))
        for self._node in sorted(brokers, key=lambda node: node != self._node):  # noqa: B020
            try:
                return await self.client.send(self._node, request)
            except errors.KafkaError as error:
                failure = error
        raise failure

    async def topics(self, names: Iterable[str] = TOPICS) -> dict[str, TopicFacts]:
        """Those of `names` that exist, or are hidden from this login."""
        short = {self.settings.topic(name): name for name in names}
        found = {}
        for topic in (await self.ask(DescribeTopics(list(short)))).to_object()["topics"]:
            name, partitions = short[topic["topic"]], topic["partitions"]
            if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
                found[name] = TopicFacts("", 0, 0, frozenset())
            elif partitions:
                halves = topic.get("id_high", 0), topic.get("id_low", 0)
                shown = base64.urlsafe_b64encode(struct.pack(">qq", *halves)).decode().rstrip("=")
                found[name] = TopicFacts(
                    shown if any(halves) else "",
                    len(partitions),
                    min(len(partition["replicas"]) for partition in partitions),
                    allowed_by(topic.get("operations", -1)),
                )
        return found

    async def needed(self, *names: str) -> dict[str, TopicFacts]:
        """Every topic that can be seen. Raises `NoTopics` or `Refusal` if one of `names` cannot."""
        topics = await self.topics()
        for name in names:
            if name not in topics:
                raise NoTopics(self.settings, name)
            if not topics[name].partitions:
                raise Refusal(str(missing_acl(self.settings, "topic", self.settings.topic(name), "Describe")))
        return {name: facts for name, facts in topics.items() if facts.partitions}

    async def topic_configs(self, names: Iterable[str], keys: Iterable[str]) -> dict[str, dict[str, str]]:
        """It leaves out a topic whose settings this login may not see."""
        short = {self.settings.topic(name): name for name in names}
        reply = await self.ask(DescribeConfigsRequest([(_TOPIC, topic, list(keys)) for topic in short]))
        return {short[topic]: configs for topic, configs in _configs(reply).items()}

    async def broker_configs(self, keys: Iterable[str]) -> dict[str, str]:
        """One broker's. Empty if this login may not see them."""
        await self.ask(DescribeTopics([]))
        node = str(self._node)
        return _configs(await self.ask(DescribeConfigsRequest([(_BROKER, node, list(keys))]))).get(node, {})

    async def create(self, wanted: dict[str, int], replicas: int, *, trial: bool = False) -> None:
        """Make topics with these numbers of partitions. A `trial` only finds whether Kafka would."""
        topics: list[Any] = [
            (self.settings.topic(name), count, replicas, [], list(new_topic_configs(name, replicas).items()))
            for name, count in wanted.items()
        ]
        controller = self.client.cluster.controller
        request = CreateTopicsRequest(topics, _SECONDS_TO_APPEAR * 1000, trial)
        if controller and await self.client.ready(controller.nodeId):
            self._node = controller.nodeId
        for name, code, *reason in (await self.ask(request)).topic_errors:
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                cause = next(filter(None, reason), errors.for_code(code).__name__).rstrip(".")
                remedy = "" if trial else " `closebell doctor` prints the commands for its administrator."
                raise Refusal(f"Kafka would not make the topic {name}: {cause}.{remedy}")


def new_topic_configs(name: str, replicas: int) -> dict[str, str]:
    return TOPICS[name].configs | {"min.insync.replicas": str(replicas // 2 + 1)}


def _configs(reply: Any) -> dict[str, dict[str, str]]:
    return {
        name: {entry[0]: entry[1] for entry in entries if entry[1] is not None}
        for code, _, _, name, entries in reply.resources
        if not code
    }


@asynccontextmanager
async def open_admin(settings: Settings) -> AsyncIterator[Admin]:
    """Raises aiokafka's own errors."""
    client = AIOKafkaClient(**settings.kafka_arguments(), request_timeout_ms=15_000)
    expect_topics(client)
    try:
        await client.bootstrap()
        yield Admin(settings, client)
    finally:
        await client.close()


@asynccontextmanager
async def signed_in(settings: Settings) -> AsyncIterator[Admin]:
    """For a command: any failure is an error that names its cause."""
    await settings.check_kafka()
    with kafka_errors(settings):
        async with open_admin(settings) as admin:
            yield admin


async def topic_facts(settings: Settings, *needed: str) -> dict[str, TopicFacts]:
    """Each topic that exists. Raises `NoTopics` if a needed one does not."""
    async with signed_in(settings) as admin:
        return await admin.needed(*needed)


async def partition_counts(settings: Settings, *needed: str) -> dict[str, int]:
    return {name: facts.partitions for name, facts in (await topic_facts(settings, *needed)).items()}


async def ensure_topics(
    settings: Settings,
    partitions: int | None = None,
    replicas: int | None = None,
    *,
    default_partitions: int = DEFAULT_PARTITIONS,
) -> dict[str, int]:
    """Make the topics that are missing. Gives the number of partitions of each that this login can see."""
    async with signed_in(settings) as admin:
        topics = await admin.topics()
        journal = topics["journal"].partitions if "journal" in topics else 0
        if partitions and journal not in (0, partitions):
            raise InputError(
                f"--partitions is {partitions}, but {settings.topic('journal')} was made with "
                f"{journal}, and that cannot change. Leave it out, or use another --prefix."
            )
        if missing := [name for name in TOPICS if name not in topics]:
            brokers = len(admin.brokers)
            if replicas and replicas > brokers:
                raise InputError(f"--replicas is {replicas}. Give at most the number of brokers, {brokers}.")
            partitions = journal or partitions or default_partitions
            wanted = {name: TOPICS[name].partitions or partitions for name in missing}
            await admin.create(wanted, replicas or min(brokers, USUAL_REPLICAS))
            async with asyncio.timeout(_SECONDS_TO_APPEAR):
                while len(topics := await admin.topics()) < len(TOPICS):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
    return {name: facts.partitions for name, facts in topics.items() if facts.partitions}

"""Makes the topics, and finds how many partitions they have."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from closebell.errors import ClosebellError, InputError
from closebell.messages.topics import DEFAULT_PARTITIONS, TOPICS
from closebell.stream.settings import KafkaUnreachable, Settings

_USUAL_REPLICAS = 3
_SECONDS_TO_APPEAR = 60


class NoTopics(InputError):
    def __init__(self, settings: Settings, name: str) -> None:
        super().__init__(
            f"Kafka at {settings.kafka} has no topic {settings.topic(name)}. "
            "Run `closebell define` first, or check --prefix."
        )


@contextmanager
def kafka_errors(settings: Settings) -> Iterator[None]:
    """Turns the client's exceptions into ones that the command line reports in a sentence."""
    try:
        yield
    except (TimeoutError, errors.KafkaError) as error:
        if isinstance(error, TimeoutError) or error.retriable:
            cause = str(error) or "no answer in time"
            raise KafkaUnreachable(f"Lost Kafka at {settings.kafka} ({cause}). Try again.") from None
        raise ClosebellError(f"Kafka at {settings.kafka} refused a request: {error}") from None


@asynccontextmanager
async def _admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    await settings.check_kafka()
    admin = AIOKafkaAdminClient(**settings.kafka_arguments())
    try:
        with kafka_errors(settings):
            await admin.start()
            yield admin
    finally:
        await admin.close()


async def _existing(admin: AIOKafkaAdminClient, settings: Settings) -> dict[str, int]:
    # Asking for topics by name would make them, with the wrong settings, on a broker that allows it.
    found = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
    return {name: found[settings.topic(name)] for name in TOPICS if found.get(settings.topic(name))}


async def partition_counts(settings: Settings, *needed: str) -> dict[str, int]:
    """The number of partitions of each topic that exists. Raises `NoTopics` if a needed one does not."""
    async with _admin(settings) as admin:
        counts = await _existing(admin, settings)
    for name in needed:
        if name not in counts:
            raise NoTopics(settings, name)
    return counts


async def ensure_topics(
    settings: Settings,
    partitions: int | None = None,
    replicas: int | None = None,
    *,
    default_partitions: int = DEFAULT_PARTITIONS,
) -> dict[str, int]:
    """Make the topics that are missing, and give each one's number of partitions."""
    async with _admin(settings) as admin:
        counts = await _existing(admin, settings)
        if partitions and counts.get("journal", partitions) != partitions:
            raise InputError(
                f"--partitions is {partitions}, but {settings.topic('journal')} was made with "
                f"{counts['journal']}, and that cannot change. Leave it out, or use another --prefix."
            )
        if len(counts) == len(TOPICS):
            return counts
        brokers = len((await admin.describe_cluster())["brokers"])
        if replicas and replicas > brokers:
            raise InputError(f"--replicas is {replicas}. Give at most the number of brokers, {brokers}.")
        replicas = replicas or min(brokers, _USUAL_REPLICAS)
        partitions = counts.get("journal") or partitions or default_partitions
        majority = {"min.insync.replicas": str(replicas // 2 + 1)}
        missing = [
            NewTopic(
                settings.topic(name), topic.partitions or partitions, replicas, None, topic.configs | majority
            )
            for name, topic in TOPICS.items()
            if name not in counts
        ]
        for name, code, *reason in (await admin.create_topics(missing)).topic_errors:
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                cause = next(filter(None, reason), errors.for_code(code).__name__)
                raise ClosebellError(f"Kafka would not make the topic {name}: {cause}")
        async with asyncio.timeout(_SECONDS_TO_APPEAR):
            while len(counts := await _existing(admin, settings)) < len(TOPICS):  # noqa: ASYNC110
                await asyncio.sleep(0.05)
        return counts

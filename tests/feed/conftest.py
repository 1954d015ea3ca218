import pytest

from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.settings import Settings


@pytest.fixture
async def settings(kafka, prefix, redis_server):
    """Real Kafka with the topics made, and real Redis."""
    settings = Settings(kafka=kafka, prefix=prefix, redis=redis_server.url)
    await ensure_topics(settings, partitions=3)
    return settings

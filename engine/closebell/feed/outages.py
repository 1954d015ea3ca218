"""Keeps one of the feed's loops going while Kafka is away, refuses it, or has lost a topic."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from aiokafka.errors import KafkaError

from closebell.feed.notes import Notes
from closebell.stream.client.topic_follower import TopicChanged
from closebell.stream.kafka.admin import NoTopics
from closebell.stream.kafka.refusals import Refusal, refusal
from closebell.stream.settings import KafkaUnreachable, Settings

T = TypeVar("T")


async def keep_trying(work: Callable[[], Awaitable[T]], effect: str, settings: Settings, notes: Notes) -> T:
    """Start `work` again after each failure that an administrator can mend, and tell its cause and its `effect`."""
    while True:
        try:
            return await work()
        except TopicChanged as change:
            cause = change.cause
        except (NoTopics, KafkaUnreachable, Refusal) as error:
            cause = str(error)
        except (KafkaError, OSError) as error:
            cause = str(refusal(settings, error) or f"Kafka at {settings.kafka} failed ({error!r}).")
        notes.now_and_then(f"{effect} {cause[:60]}", f"{effect} {cause} Trying again.")
        await asyncio.sleep(1)

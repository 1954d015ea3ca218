"""The subscriber's client: `async for` over levels, ticks or events.

    async with Client().levels("RC10", start=date(2025, 1, 2)) as levels:
        async for level in levels:
            print(level.date, level.level)

History and live messages come from the same topic through the same reader, so there is no seam between them.
`BlockingClient` is the same with a plain `for`.
"""

from closebell.messages.events import Event
from closebell.messages.outputs import Level
from closebell.messages.ticks import Tick
from closebell.stream.client.blocking import BlockingClient
from closebell.stream.client.subscriptions import Client, Start, Subscription
from closebell.stream.client.topic_follower import TopicChanged
from closebell.stream.settings import Settings

__all__ = [
    "BlockingClient",
    "Client",
    "Event",
    "Level",
    "Settings",
    "Start",
    "Subscription",
    "Tick",
    "TopicChanged",
]

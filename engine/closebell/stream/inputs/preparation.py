"""Refuses topics that would lose or repeat levels, before any definition is sent to them."""

from closebell.stream.finding import refuse_faults
from closebell.stream.journal.reading import JournalReplaced
from closebell.stream.kafka.admin import signed_in
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.kafka.requirements import check_topics
from closebell.stream.settings import Settings


async def refuse_unfit_topics(settings: Settings) -> None:
    async with signed_in(settings) as admin:
        topics = await admin.topics()
        refuse_faults(await check_topics(admin, topics))
        if "journal" not in topics and (
            left := [name for name in ("watermarks", "levels") if name in topics]
        ):
            async with Reader(settings) as reader:
                for name in left:
                    if any((await reader.ends(name, range(topics[name].partitions))).values()):
                        raise JournalReplaced(settings)

"""Reads and writes the control topic."""

from collections.abc import Iterable, Iterator

import msgspec

from closebell.book.audit import register
from closebell.book.desk import instruction_id
from closebell.book.instructions import check_instruction
from closebell.book.registry import Registry, partition_of
from closebell.book.slips import check_override
from closebell.errors import InputError
from closebell.files.definitions import Definitions
from closebell.messages.control import AnyInstruction, Closure, Confirm, Control, Define, IndexInstruction
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.stream.inputs.control_log import ControlLog
from closebell.stream.inputs.preparation import refuse_unfit_topics
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.kafka.admin import ensure_topics, kafka_errors, partition_counts
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.status import read_pages
from closebell.stream.settings import Settings

PATIENCE_SECONDS = 60


async def read_registry(reader: Reader, log: ControlLog | None = None) -> Registry:
    """The indices as they will stand once the workers have taken every control record sent so far."""
    registry = Registry()
    async for _, entry in (log or ControlLog()).news(reader):
        register(registry, entry)
    return registry


async def send_controls(settings: Settings, controls: Iterable[Control]) -> None:
    messages = [(None, value) for control in controls for value in _encoded(control)]
    async with Writer(settings, patience=PATIENCE_SECONDS) as writer:
        await writer.send({("control", 0): messages})


async def define(
    settings: Settings, definitions: Definitions, partitions: int | None = None, replicas: int | None = None
) -> tuple[list[str], list[str]]:
    """Make missing topics, and send what the definitions add. Gives the new ids and the changed ones."""
    await refuse_unfit_topics(settings)
    counts = await ensure_topics(settings, partitions, replicas)
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            registry = await read_registry(reader, log := ControlLog())
            known = set(registry.listings)
            unpublished = set(known)
            for partition in range(counts["journal"]) if known else ():
                for page in await read_pages(reader, partition):
                    unpublished -= {status.index for status in page.indices if status.last_close}
        changed: dict[str, None] = {}
        news = []
        for control in definitions.controls(registry, unpublished):
            ids = registry.apply(control)
            changed |= dict.fromkeys(ids if isinstance(control, Define) else ())
            if ids or isinstance(control, Closure):
                news.append(control)
        # Indices wait for a definition after instructions have been lost, even one that says nothing.
        await send_controls(settings, [*news, Define([])] if log.has_lost_some else news)
    return [index for index in changed if index not in known], [index for index in changed if index in known]


async def instruct(settings: Settings, control: AnyInstruction) -> str | None:
    """Send an operator's instruction, unless the book would refuse it.

    Gives the id by which a second operator is to confirm it, if one must.
    """
    counts = await partition_counts(settings, "control", "journal")
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            registry = await read_registry(reader)
            check_override(registry, control)
            admitted = registry.desk.admit(control)
            acting = admitted.control if admitted else control
            registry.apply(acting)
            if isinstance(acting, IndexInstruction):
                in_use = await partitions_in_use(reader, counts["journal"])
                partition = partition_of(registry.listing(acting.index).book, in_use)
                pages = await read_pages(reader, partition)
                # A report that is behind may not show what the operator has in mind. The book will judge.
                if pages and pages[0].offset >= await reader.end("journal", partition):
                    for status in (
                        each for page in pages for each in page.indices if each.index == acting.index
                    ):
                        check_instruction(acting, status)
        await send_controls(settings, [control])
    return None if admitted or isinstance(control, Confirm) else instruction_id(control)


def _encoded(control: Control) -> Iterator[bytes]:
    value = msgspec.json.encode(control)
    if len(value) <= MAX_MESSAGE_BYTES:
        yield value
    elif isinstance(control, Define) and (half := len(control.definitions) // 2):
        yield from _encoded(Define(control.definitions[:half]))
        yield from _encoded(Define(control.definitions[half:]))
    else:
        raise InputError(f"A definition has {len(value):,} bytes, and may have {MAX_MESSAGE_BYTES:,}.")

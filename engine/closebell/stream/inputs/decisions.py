"""Reads what operators have decided for all indices, without the cost of checking every definition."""

from contextlib import suppress

from closebell.book.desk import Desk
from closebell.errors import InputError
from closebell.messages.journal import Command
from closebell.stream.inputs.instructions import control_entry
from closebell.stream.kafka.admin import kafka_errors
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.settings import Settings

# How `closebell define` starts a message. Any other spelling is only slower.
_DEFINE = b'{"type":"define"'


async def read_desk(settings: Settings) -> Desk:
    desk = Desk()
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            async for records in reader.read("control", 0):
                entries = (
                    control_entry(each) for each in records if not (each.value or b"").startswith(_DEFINE)
                )
                for item in (item for entry in entries for item in entry.items if isinstance(item, Command)):
                    with suppress(InputError):
                        desk.admit(item.control)
    return desk

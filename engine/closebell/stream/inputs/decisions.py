"""Reads what operators have decided for all indices, without the cost of checking every definition."""

from contextlib import suppress

from closebell.book.desk import Desk
from closebell.errors import InputError
from closebell.messages.journal import Command
from closebell.stream.inputs.control_log import ControlLog
from closebell.stream.kafka.admin import kafka_errors
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.settings import Settings


async def read_desk(settings: Settings) -> Desk:
    desk = Desk()
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            async for _, entry in ControlLog(definitions=False).news(reader):
                for item in (item for item in entry.items if isinstance(item, Command)):
                    with suppress(InputError):
                        desk.admit(item.control)
    return desk

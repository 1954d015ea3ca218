"""Carries operators' instructions to Kafka, as the commands of the same names do."""

import asyncio
from functools import partial

from closebell.book.desk import describe
from closebell.feed.web.replies import DeskInstruction, Previewed, Sent
from closebell.feed.web.side_processes import SideProcesses
from closebell.stream.settings import Settings

_MOST_WAITING = 16
_MOST_PREVIEWS = 4
_MOST_SHOWN = 200
_ALARMING = ("halted", "held")


class Controls:
    """One at a time, so that each is judged with the one before it. None waits behind a preview."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._instructions = SideProcesses("instructions", 1, _MOST_WAITING)
        self._previews = SideProcesses("previews", 1, _MOST_PREVIEWS)

    async def send(self, instruction: DeskInstruction) -> bytes:
        """A `Sent`, as JSON."""
        return await asyncio.shield(self._instructions.start(partial(_send, self._settings, instruction)))

    async def preview(self, instruction: DeskInstruction) -> bytes:
        """A `Previewed`, as JSON. It is given up if its asker leaves."""
        return await self._previews.start(partial(_preview, self._settings, instruction))

    async def close(self) -> None:
        await self._previews.close()
        await self._instructions.close()


def _send(settings: Settings, instruction: DeskInstruction) -> Sent:
    from closebell.stream.inputs.instructions import instruct

    pending = asyncio.run(instruct(settings, instruction))
    return Sent(describe(instruction), instruction.by or "", pending)


def _preview(settings: Settings, instruction: DeskInstruction) -> Previewed:
    from closebell.stream.audit.preview import preview

    found = asyncio.run(preview(settings, [instruction]))
    warnings = [
        *(each.reason for each in found.rejects),
        *(each.message for each in found.alerts if each.code in _ALARMING),
    ]
    return Previewed(
        moves=found.moves[:_MOST_SHOWN],
        move_count=len(found.moves),
        doubts=found.doubts[:_MOST_SHOWN],
        doubt_count=len(found.doubts),
        warnings=warnings[:_MOST_SHOWN],
    )

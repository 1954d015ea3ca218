"""How far a journal partition's outputs have been published, and the gate that lets through only the rest."""

import zlib

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from closebell.book import Output
from closebell.book.upgrade.rules import is_outdated
from closebell.errors import ClosebellError
from closebell.messages.journal import NewerFormat
from closebell.messages.outputs import Level
from closebell.messages.upgrade import Rules
from closebell.stream.kafka.range_reader import Reader

# 2 adds the rules and the upgrades. 3 adds the shared writer, and `outputs` may end after a close's levels.
WATERMARK_FORMAT = 3
_pack = msgspec.msgpack.Encoder().encode


class Upgrade(Struct, frozen=True, array_like=True):
    """The rules changed before the entry at `offset`. The journal's record of it lies later, at `places`."""

    offset: int
    places: list[int]


class Watermark(Struct, frozen=True):
    """Published: all that came of the journal below `offset`, and the first `outputs` of that offset's.

    `digest` is a running CRC-32 of the levels among them, since the last upgrade.
    `lineage` tells this journal's checkpoints from those of another by its name, and from earlier rules'.
    `routes` has the number of partitions over which each output topic's keys are spread. It stays as it was
    if a topic is given more, so that each index's messages stay in one partition, and so in order.
    `shared` names the writer that may publish for the partition besides its own, and `claims` counts its changes.
    """

    lineage: str
    offset: int = 0
    outputs: int = 0
    digest: int = 0
    format: int = WATERMARK_FORMAT
    routes: dict[str, int] = {}
    rules: Rules = {}
    upgrades: list[Upgrade] = []
    shared: str = ""
    claims: int = 0

    @property
    def since(self) -> int:
        """The first offset whose outputs were published under `rules`."""
        return self.upgrades[-1].offset if self.upgrades else 0

    @property
    def is_outdated(self) -> bool:
        """Whether anything has been published, and under earlier rules than this installation's."""
        return bool(self.offset or self.outputs) and is_outdated(self.rules, "What has been published")

    def under(self, rules: Rules) -> "Watermark":
        return replace(self, rules=self.rules | rules, format=WATERMARK_FORMAT)


class Diverged(ClosebellError):
    def __init__(self, partition: int, watermark: Watermark) -> None:
        super().__init__(
            f"Partition {partition} of the journal, up to offset {watermark.offset}, now gives other levels "
            "than were published, so nothing more is. Run `closebell replay --verify` to find the first, "
            "and go back to the libraries and families that published them. A family whose rules were "
            "changed on purpose must raise its `edition`."
        )


def decode_watermark(value: bytes) -> Watermark:
    watermark = msgspec.json.decode(value, type=Watermark)
    if watermark.format > WATERMARK_FORMAT:
        raise NewerFormat("The watermark", watermark.format, WATERMARK_FORMAT)
    return watermark


def watermark_key(partition: int) -> bytes:
    return b"%d" % partition


async def read_watermark(reader: Reader, partition: int) -> Watermark:
    """The last one committed, or else that of a partition that has published nothing."""
    return await last_watermark(reader, partition) or Watermark("")


async def last_watermark(reader: Reader, partition: int) -> Watermark | None:
    key = watermark_key(partition)
    records = await reader.last("watermarks", partition, lambda found: any(r.key == key for r in found))
    for record in reversed(records):
        if record.key == key:
            try:
                return decode_watermark(record.value or b"")
            except msgspec.DecodeError:
                raise ClosebellError(
                    f"Offset {record.offset} of {record.topic}, partition {partition}, is no watermark. "
                    "Only workers may write there. Send the watermark before it again."
                ) from None
    return None


class Gate:
    """Follows a book's outputs from `start`, and drops those at or below the `published` watermark."""

    def __init__(self, partition: int, start: Watermark, published: Watermark) -> None:
        self._partition = partition
        self._published = published
        self._offset, self._outputs, self._digest = start.offset, start.outputs, start.digest
        # Whether it has reached the watermark.
        self.open = False
        self._compare()

    @property
    def position(self) -> Watermark:
        return replace(self._published, offset=self._offset, outputs=self._outputs, digest=self._digest)

    def share_with(self, writer: str) -> None:
        """Name it in the watermarks from here on."""
        if writer != self._published.shared:
            self._published = replace(self._published, shared=writer, claims=self._published.claims + 1)

    def let_through(self, outputs: list[Output]) -> list[Output]:
        if not self.open:
            at_watermark = self._offset == self._published.offset
            known = self._published.outputs - self._outputs if at_watermark else len(outputs)
            if 0 < known < len(outputs):
                # It lies within a close, whose levels went out first.
                outputs = sorted(outputs, key=lambda output: type(output) is not Level)
            self._count(outputs[:known])
            self._compare()
            outputs = outputs[known:]
        self._count(outputs)
        return outputs

    def end_entry(self) -> None:
        self._offset, self._outputs = self._offset + 1, 0
        if not self.open:
            self._compare()

    def _count(self, outputs: list[Output]) -> None:
        if self._offset >= self._published.since:
            levels = [_pack((o.index, o.date, o.level, o.revision)) for o in outputs if type(o) is Level]
            self._digest = zlib.crc32(b"".join(levels), self._digest)
        self._outputs += len(outputs)

    def _compare(self) -> None:
        if (self._offset, self._outputs) >= (self._published.offset, self._published.outputs):
            if self.position != self._published:
                raise Diverged(self._partition, self._published)
            self.open = True

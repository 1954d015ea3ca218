"""The record inside an `override` or a `lift`."""

import datetime as dt
from typing import Any, NamedTuple

import msgspec

from closebell.errors import InputError, suggest
from closebell.messages.columns import keys_of
from closebell.messages.control import Lift, Override
from closebell.messages.faults import describe_fault
from closebell.messages.intake import cancellation
from closebell.messages.records import KINDS, Record, kind_name


class Target(NamedTuple):
    """The input that an instruction is about."""

    kind: type[Record]
    date: dt.date
    key: tuple[Any, ...]

    def __str__(self) -> str:
        return f"{kind_name(self.kind)} {' '.join(map(str, self.key))} {self.date}"


def parse_override(instruction: Override | Lift) -> tuple[Target, Record | None]:
    """The input, and the record to use for it, if there is one. Raises `InputError`."""
    given = dict(instruction.record)
    tag = given.get("type")
    if not isinstance(tag, str) or tag not in KINDS:
        raise InputError(f"The record's `type` is {tag!r}. {suggest(str(tag), KINDS)}")
    kind, record = KINDS[tag], None
    naming = (*kind.key, *kind.qualifiers)
    if given.pop("cancelled", False) is True or isinstance(instruction, Lift):
        given = {name: given[name] for name in ("type", "date", *naming) if name in given}
        message = _convert(given | {"cancelled": True}, cancellation(kind))
    else:
        message = record = _convert(given, kind)
    key = next(keys_of(kind, {name: [getattr(message, name)] for name in naming}))
    return Target(kind, message.date, key), record


def _convert(given: dict[str, Any], struct: type[msgspec.Struct]) -> Any:
    try:
        return msgspec.convert(given, struct)
    except msgspec.ValidationError as error:
        raise InputError(describe_fault(error, given, struct)[1]) from None

"""Turns a validation failure into a sentence with the field, its value and the remedy."""

import re
from typing import Any

import msgspec
from msgspec import Struct, inspect

from closebell.errors import suggest
from closebell.messages.records.base import LARGEST

_AT = re.compile(r"(.*) - at `\$\.(\w+)(.*)`", re.DOTALL)
_UNKNOWN = re.compile(r"Object contains unknown field `(.*)`", re.DOTALL)
_MISSING = re.compile(r"Object missing required field `(.*)`")


def describe_fault(error: Exception, given: Any, struct: type[Struct]) -> tuple[str | None, str]:
    """The field at fault, if it is one field, and what to say. `given` failed to convert to `struct`."""
    fields = {field.encode_name: field.type for field in msgspec.structs.fields(struct)}
    if found := _AT.fullmatch(str(error)):
        detail, name, deeper = found.groups()
        shown = f"`{name}` is {shorten(repr(given.get(name)), 80)}"
        if name not in fields or deeper or detail.startswith("Object "):
            return name, f"{shown}: {detail[0].lower()}{detail[1:]}. Correct that part."
        return name, f"{shown}. Give {wanted(fields[name])}."
    if found := _UNKNOWN.fullmatch(str(error)):
        return found[1], f"{shorten(found[1], 80)!r} is not a known key. {suggest(found[1], fields)}"
    if found := _MISSING.fullmatch(str(error)):
        return None, f"`{found[1]}` is missing. Give {wanted(fields.get(found[1], str))}."
    text = str(error).rstrip(".")
    return None, f"{text[0].upper()}{text[1:]}."


def wanted(annotation: Any) -> str:
    """The values that a type takes, in words."""
    return _in_words(inspect.type_info(annotation))


def _in_words(info: inspect.Type) -> str:
    match info:
        case inspect.Metadata():
            return _in_words(info.type)
        case inspect.UnionType():
            return ", or ".join(_in_words(t) for t in info.types if not isinstance(t, inspect.NoneType))
        case inspect.FloatType() | inspect.IntType():
            bounds = (("above", info.gt), ("at least", info.ge), ("below", info.lt), ("at most", info.le))
            said = [
                f"{word} {bound:g}" for word, bound in bounds if bound is not None and abs(bound) < LARGEST
            ]
            number = "a whole number" if isinstance(info, inspect.IntType) else "a finite number"
            return f"{number} that is {' and '.join(said)}" if said else number
        case inspect.LiteralType():
            return "one of " + ", ".join(map(repr, info.values))
        case inspect.DateType():
            return "a date such as 2024-01-31"
        case inspect.DateTimeType():
            return "a time with its offset, such as 2024-01-31T09:30:00-05:00"
        case inspect.StrType():
            return f"text of 1 to {info.max_length} characters" if info.max_length else "text"
        case inspect.BoolType():
            return "true or false"
        case inspect.CollectionType():
            return f"a list, each item {_in_words(info.item_type)}"
        case inspect.TupleType():
            return f"a list of {len(info.item_types)}, each {_in_words(info.item_types[0])}"
        case _:
            return "a table"


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[:most]}... ({len(text):,} characters)"

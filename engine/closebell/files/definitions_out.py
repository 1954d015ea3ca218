"""Writes definitions out again: as the keys that matter to a reader, and as TOML that `define` takes."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Struct

from closebell.families.definition import Definition
from closebell.files.definitions import Definitions


def spelled_out(definition: Definition) -> dict[str, Any]:
    """Its family's rules, defaults included, and those of the common keys that it sets."""
    common = _table(Definition(id="", family=""))
    unused = _unused(definition)
    return {
        key: value
        for key, value in _table(definition).items()
        if value != common.get(key) and key not in unused
    }


def as_toml(definitions: Definitions) -> str:
    import tomlkit

    sections: dict[str, Iterable[dict[str, Any]]] = {
        "calendar": map(_table, definitions.calendars),
        "closure": map(_table, definitions.closures),
        "index": map(spelled_out, definitions.indices),
    }
    return tomlkit.dumps(
        {section: listed for section, tables in sections.items() if (listed := list(tables))}
    )


def _unused(definition: Definition) -> set[str]:
    """Keys that are empty by default and left so, and the optimiser's where there is none."""
    empty = {
        key.encode_name
        for key in msgspec.structs.fields(definition)
        if key.default_factory in (dict, list) or key.default == ()
        if not getattr(definition, key.name)
    }
    if definition.family != "equity" or getattr(definition, "weighting", None) == "optimised":
        return empty
    from closebell.families.equity.definition import BasketDefinition

    return empty | (set(definition.__struct_fields__) - set(BasketDefinition.__struct_fields__))


def _table(struct: Struct) -> dict[str, Any]:
    table: dict[str, Any] = _without_nulls(msgspec.to_builtins(struct, builtin_types=(dt.date,)))
    table.pop(struct.__struct_config__.tag_field or "", None)
    return table


def _without_nulls(value: Any) -> Any:
    """TOML has none, and each stands for a key that was left out."""
    if isinstance(value, dict):
        return {key: _without_nulls(each) for key, each in value.items() if each is not None}
    return list(map(_without_nulls, value)) if isinstance(value, list | tuple) else value

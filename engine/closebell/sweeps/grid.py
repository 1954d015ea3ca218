"""The variants of a sweep: one definition, and the values that some of its keys and parameters take."""

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from os import PathLike
from typing import Any

import msgspec

from closebell.errors import BadKey, InputError, suggest
from closebell.families.definition import Definition
from closebell.families.registry import family_of, family_type, parse_keys, to_table
from closebell.files.definitions import Definitions, Source
from closebell.files.plain import plain
from closebell.messages.faults import shorten
from closebell.quant.own_calendars import Calendars
from closebell.sweeps.memory import check_room

Table = dict[str, Any]
_FIXED = ("id", "family", "book", "effective")


class Grid:
    """Variants are numbered from 0, with the last key varying fastest."""

    def __init__(
        self, definition: Source | Iterable[Source], grid: Mapping[str, Any], index: str | None
    ) -> None:
        if not isinstance(grid, Mapping):
            raise InputError('The grid must be a dict of keys to values, such as {"target": [0.05, 0.1]}.')
        given = {str(key): _sized(values) for key, values in grid.items()}
        self.count = prod(map(len, given.values()))
        check_room(self.count)
        self.axes = {key: [plain(value) for value in values] for key, values in given.items()}
        if empty := [key for key, values in self.axes.items() if not values]:
            raise InputError(f"The grid gives `{empty[0]}` no values. Give at least one.")
        if isinstance(definition, Mapping):
            definition = self._completed(plain(definition))
        self._file = Definitions(
            [definition] if isinstance(definition, str | PathLike | Mapping) else definition
        )
        self._calendars = Calendars(self._file.calendars)
        self.base = _chosen(self._file.indices, index)
        self.table = to_table(self.base)
        # Each axis's place in the table, such as "parameters.target" for the axis "target".
        self.paths = {key: self._path(key) for key in self.axes}
        if len(set(self.paths.values())) < len(self.paths):
            raise InputError(f"The grid names one key twice, among {', '.join(self.paths)}. Keep one.")
        self.axes = {key: self._typed(self.paths[key], values) for key, values in self.axes.items()}

    def variants(self) -> list[Table]:
        return [dict(zip(self.axes, values, strict=True)) for values in product(*self.axes.values())]

    def parse(self, variant: Mapping[str, Any]) -> Definition:
        """The definition with some or all of a variant's values."""
        definition = parse_keys(with_values(self.table, {self.paths[key]: variant[key] for key in variant}))
        definition.check_dates(self._calendars)
        return definition

    def with_others(self, variants: Sequence[Definition]) -> Definitions:
        """The file with these in place of the swept index, and of its other indices only those that they read."""
        others = [each for each in self._file.indices if each.id != self.base.id]
        kept, unread = list(variants), others
        while True:
            read = {name for each in kept for name in family_of(each).needs().prices}
            found = [each for each in unread if any(one.id in read for one in (each, *each.companions()))]
            if not found:
                break
            kept, unread = kept + found, [each for each in unread if each not in found]
        file = copy.copy(self._file)
        file.indices = kept
        return file

    def check(self, key: str, is_parameter: bool) -> None:
        """Refuse a value that cannot be used with the other keys' first. `is_parameter` if only its type matters."""
        values, first = self.axes[key], {each: values[0] for each, values in self.axes.items()}
        if is_parameter:
            try:
                self._convert(self.paths[key], values)
            except msgspec.ValidationError:
                pass
            else:
                return
        for value in values:
            self.checked(first | {key: value}, dates=not isinstance(value, int | float))

    def checked(self, variant: Mapping[str, Any], dates: bool = True) -> Definition:
        try:
            definition = self.parse(variant)
            if dates:
                self.with_others([definition]).controls()
        except InputError as error:
            raise InputError(f"With {describe(variant)}: {error}" if variant else str(error)) from None
        return definition

    def _completed(self, table: Table) -> Table:
        """A dict may leave out its id, and a key or a parameter that the grid gives."""
        try:
            fields = msgspec.structs.fields(family_type(str(table.get("family"))).definition_type)
        except BadKey:
            return table
        keys = {each.encode_name: each.required for each in fields}
        first = {key: values[0] for key, values in self.axes.items()}
        given = [table.get(part) for part in ("parameters", "signals", "inputs", "rates")]
        if "parameters" in keys and all(isinstance(part or {}, Mapping) for part in given):
            read = set(
                re.findall(r"\w+", repr([table.get(part) for part in ("signals", "weights", "growth")]))
            )
            unknown = read.difference(keys, *filter(None, given))
            table["parameters"] = {key: first[key] for key in first if key in unknown} | dict(given[0] or {})
        return {"id": "SWEEP"} | {key: first[key] for key in first if keys.get(key)} | table

    def _path(self, key: str) -> str:
        table = self.table
        own = {
            name: f"{part}.{name}"
            for part in ("signals", "inputs", "parameters")
            for name in table.get(part) or ()
        }
        inner = [
            f"{part}.{name}" for part, value in table.items() if isinstance(value, dict) for name in value
        ]
        known: dict[str, str] = {name: name for name in (*table, *inner) if name not in _FIXED} | own
        if key not in known:
            raise InputError(
                f"The grid varies {key!r}, which {self.base.id} has no way to vary. {suggest(key, known)}"
            )
        return known[key]

    def _typed(self, path: str, values: list[Any]) -> list[Any]:
        """A range makes floats of whole numbers, and a command line makes a number of the symbol 7203."""
        part, _, name = path.partition(".")
        now = self.table[part][name] if name else self.table[part]
        if type(now) is int:
            return [int(each) if isinstance(each, float) and each.is_integer() else each for each in values]
        return [str(each) if isinstance(now, str) and type(each) is int else each for each in values]

    def _convert(self, path: str, values: list[Any]) -> None:
        part, _, name = path.partition(".")
        kind = next(each.type for each in msgspec.structs.fields(self.base) if each.encode_name == part)
        msgspec.convert([{name: value} for value in values] if name else values, list[kind])  # type: ignore[valid-type]


def with_values(table: Table, values: Mapping[str, Any]) -> Table:
    """A copy of the table, with values at paths such as "target" and "weights.stock"."""
    table = dict(table)
    for path, value in values.items():
        part, _, name = path.partition(".")
        table[part] = table[part] | {name: value} if name else value
    return table


def describe(variant: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shorten(repr(value), 60)}" for key, value in variant.items())


def _sized(values: Any) -> Any:
    """The values, which are not listed before their count is known to be sane. One alone needs no list."""
    if (
        isinstance(values, str | Mapping)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    ):
        return [values]
    if isinstance(values, set | frozenset):
        return sorted(values)
    return values if hasattr(values, "__len__") else list(values)


def _chosen(definitions: list[Definition], index: str | None) -> Definition:
    """The index that was named, or else the only one that no other reads."""
    read = {name for each in definitions for name in family_of(each).needs().prices}
    last = [each for each in definitions if read.isdisjoint(one.id for one in (each, *each.companions()))]
    found = last if index is None else [each for each in definitions if each.id == index]
    ids = {each.id for each in definitions}
    if len(found) == 1:
        return found[0]
    if len({each.id for each in found}) == 1:
        raise InputError(f"{found[0].id} has {len(found)} definitions, and a sweep varies one. Keep one.")
    lead = (
        "Say which index to sweep, with `index` or --index."
        if index is None
        else f"There is no index {index!r}."
    )
    raise InputError(f"{lead} {suggest(index or '', ids)}")

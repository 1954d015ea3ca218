"""Finds a family by name, and turns a table of keys into its checked definition."""

import sys
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import msgspec

from closebell.errors import suggest
from closebell.families.base import AnyFamily
from closebell.families.definition import BadKey, Definition
from closebell.messages.faults import describe_fault
from closebell.quant.own_calendars import Calendars

ENTRY_POINT_GROUP = "closebell.families"
# Named, not imported: an index pays only for its own family's libraries.
BUILT_IN = {
    "basket": "closebell.families.basket:Basket",
    "vol-blend": "closebell.families.vol_blend:VolBlend",
    "balanced": "closebell.families.balanced:Balanced",
    "risk-control": "closebell.families.risk_control:RiskControl",
    "prism": "closebell.families.prism:Prism",
    "futures": "closebell.families.futures:Futures",
    "defined-outcome": "closebell.families.defined_outcome:DefinedOutcome",
    "equity": "closebell.families.equity:Equity",
}


def installed_families() -> dict[str, str]:
    """Every family's name and class, with those that other packages register."""
    return _registered(tuple(sys.path)) | BUILT_IN


@lru_cache(maxsize=1)
def _registered(_path: tuple[str, ...]) -> dict[str, str]:
    """It reads a file of every installed package, and a worker asks whenever it opens a book."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}


@cache
def family_type(name: str) -> type[AnyFamily]:
    if name not in BUILT_IN and name not in installed_families():
        # It may have been installed just now, from a notebook.
        _registered.cache_clear()
    known = BUILT_IN if name in BUILT_IN else installed_families()
    if name not in known:
        raise BadKey("family", f"There is no family {name!r}. {suggest(name, known)}")
    module, _, attribute = known[name].partition(":")
    family: type[AnyFamily] = getattr(import_module(module), attribute)
    return family


def family_of(definition: Definition) -> AnyFamily:
    return family_type(definition.family)(definition)


def parse_definition(table: dict[str, Any]) -> Definition:
    """A definition on an exchange's calendar. Raises `BadKey`, which names the key, its value and the remedy."""
    definition = parse_keys(table)
    definition.check_dates(Calendars())
    return definition


def parse_keys(table: dict[str, Any]) -> Definition:
    """As `parse_definition`, with its calendar left for a book's registry to check."""
    definition = from_table(table)
    definition.check()
    return definition


def from_table(table: dict[str, Any]) -> Definition:
    """Only each key's type is checked. That is enough for a definition that a book has taken before."""
    name = table.get("family")
    if not isinstance(name, str):
        found = "is missing" if name is None else f"is {name!r}"
        raise BadKey("family", f"`family` {found}. {suggest('', installed_families())}")
    struct = family_type(name).definition_type
    try:
        return msgspec.convert(table, struct)
    except msgspec.ValidationError as error:
        raise BadKey(*describe_fault(error, table, struct)) from None


def to_table(definition: Definition) -> dict[str, Any]:
    """The definition as JSON values, with every default written out so that no later release can move it."""
    table: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(definition))
    return table

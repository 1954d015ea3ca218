"""Catches, before it is sent, an override that could move nothing."""

from closebell.book.registry import Registry
from closebell.book.version import Version
from closebell.errors import InputError, suggest
from closebell.messages.control import Control, Override
from closebell.messages.overrides import parse_override
from closebell.messages.records import Price, kind_name


def check_override(registry: Registry, control: Control) -> None:
    if not isinstance(control, Override):
        return
    kind, date, key = parse_override(control)[0]
    names: set[str] = set()
    calendars: set[str] = set()
    for listing in registry.listings.values():
        for number, definition in enumerate(listing.versions):
            version = Version(number, definition, registry.listings)
            names.update(version.records.get(kind) or ())
            if version.wanted(kind, {key[0]}):
                calendars.update(definition.calendars_used())
    if kind is Price and key[0] in registry.listings:
        raise InputError(f"{key[0]} is an index, and its level is calculated. Override one of its inputs.")
    if not calendars:
        raise InputError(f"No index reads a {kind_name(kind)} of {key[0]!r}. {suggest(key[0], names)}")
    if kind.is_close and not any(registry.calendars.get(name).is_open(date) for name in calendars):
        raise InputError(f"{date} is no trading day of any index that reads {key[0]}. Check the date.")

"""When one spin-off record takes the place of another that has a different key.

A spin-off is identified by its child too. Release 0.1.0 did not do that: its cancellations name no child, and
it took a spin-off of a new child as a correction of the old one. What it stored keeps that meaning. A batch of
spin-offs from any later release has an `id` column, even an empty one, and that tells the two apart.
"""

from collections.abc import Collection
from typing import Any

from closebell.messages.columns import Columns, keys_of
from closebell.messages.records import Action, Record

Key = tuple[Any, ...]


def stamped(kind: type[Record], columns: Columns) -> Columns:
    """The columns as a new batch holds them."""
    if kind is Action and "id" not in columns and "spinoff" in columns["action"]:
        return columns | {"id": [None] * len(columns["action"])}
    return columns


def covers(key: Key, found: Key) -> bool:
    """Whether a key names a record. A spin-off's key with no child names those of every child."""
    return key == found or (
        key[1:3] in (("spinoff",), ("spinoff", "")) and key[:2] == found[:2] and key[3:] == found[3:]
    )


def displaced(kind: type[Record], columns: Columns, standing: Collection[Key]) -> dict[Key, list[Key]]:
    """For each row of a batch that takes away standing records under other keys, those keys."""
    if kind is not Action or "spinoff" not in columns["action"]:
        return {}
    keys, taken = list(keys_of(kind, columns)), {}
    for key in keys:
        if key[1] == "spinoff" and key not in standing:
            wanted = key if "id" in columns else key[:2]
            if others := [each for each in standing if covers(wanted, each) and each not in keys]:
                taken[key] = others
    return taken

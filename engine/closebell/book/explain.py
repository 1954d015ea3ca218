"""Joins a step's workings with where its inputs came from."""

import datetime as dt

from closebell.book.history import History, Published
from closebell.book.version import Version
from closebell.book.views import View
from closebell.families import Workings
from closebell.families.registry import to_table
from closebell.messages.explanation import Explanation, Input
from closebell.messages.records import Price


def explanation(
    version: Version,
    date: dt.date,
    published: Published,
    cause: str,
    workings: Workings,
    view: View,
    history: History,
) -> Explanation:
    inputs = []
    for name, kind, key, dated, value, note in workings.inputs:
        at = None
        if kind is Price and key[0] in version.upstream:
            source = f"index {key[0]}, revision {max(history.published(key[0], dated).revision, 0)}"
        else:
            source, at = view.locate(kind, key, dated) or ("not in the archive", None)
        label = " ".join(map(str, key))
        inputs.append(Input(name=name, key=label, date=dated, value=value, source=source, at=at, note=note))
    return Explanation(
        index=version.definition.id,
        date=date,
        level=published.level,
        revision=published.revision,
        status=published.status,
        cause=cause if published.revision else "",
        definition=to_table(version.definition),
        inputs=inputs,
        steps=workings.steps,
    )

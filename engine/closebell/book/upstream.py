"""Keeps a live index from building on a doubted level that nobody has approved.

An index that only flags its doubts lets such a level out. Its readers do not judge that level again.
"""

import datetime as dt
from collections.abc import Callable, Iterator

from closebell.book.history import UNPUBLISHED, Closes
from closebell.book.version import Version
from closebell.messages.events import Doubt

UPSTREAM_DOUBTED = "upstream_doubted"


def upstream_doubts(
    version: Version, date: dt.date, closes: Closes, version_on: Callable[[str, dt.date], Version]
) -> list[Doubt]:
    def unapproved(names: list[str]) -> Iterator[str]:
        for name in names:
            upstream = version_on(name, date)
            if upstream.definition.waits_on(date):
                continue
            if (close := closes.get(name, UNPUBLISHED)).doubted and close.level is not None:
                yield name
            else:
                yield from unapproved(upstream.upstream)

    index = version.definition.id
    return [
        Doubt(
            index=index,
            date=date,
            symbol=name,
            check=UPSTREAM_DOUBTED,
            message=f"{index} rests on the level of {name}, which went out with a doubt that nobody has approved."
            f" `closebell explain` shows that doubt. Correct its input, or approve the day if it is right.",
        )
        for name in dict.fromkeys(unapproved(version.upstream))
        if version.definition.limits().is_on(UPSTREAM_DOUBTED, name)
    ]

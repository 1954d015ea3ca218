"""A rate input: one series, or a chain of series that succeed one another."""

import datetime as dt
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct, field

from closebell.families.definition import BadKey
from closebell.messages.records.base import Finite, Name


class RateLink(Struct, frozen=True, forbid_unknown_fields=True):
    """From a date on, the rate is this series plus a spread, both in percent."""

    symbol: Name
    start: dt.date | None = field(default=None, name="from")
    spread: Finite = 0.0


RateInput = Name | Annotated[list[RateLink], Meta(min_length=1)]


def links_of(rate: RateInput) -> list[RateLink]:
    return [RateLink(rate)] if isinstance(rate, str) else rate


def link_on(links: list[RateLink], date: dt.date) -> RateLink:
    for link in reversed(links):
        if link.start is None or link.start <= date:
            return link
    return links[0]


def check_successors(key: str, rate: RateInput) -> None:
    links = links_of(rate)
    if links[0].start is not None:
        raise BadKey(key, f"`{key}` starts with {links[0].symbol} from {links[0].start}. Remove that `from`.")
    for before, link in pairwise(links):
        if link.start is None or (before.start and link.start <= before.start):
            found = f"`{key}` has the successor {link.symbol} from {link.start or 'no date'}."
            raise BadKey(key, f"{found} Give each successor a `from` date later than the one before.")

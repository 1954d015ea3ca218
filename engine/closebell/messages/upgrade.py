"""The journal's record of a change of rules.

A release has only its own rules, so it cannot work out what an earlier one published. This record tells it:
wherever that differs from its own calculation of the journal before `offset`.
"""

import datetime as dt

from msgspec import Struct

from closebell.messages.events import Alert, Retired
from closebell.messages.outputs import LevelStatus, Reject

# Which edition of the rules is followed: Closebell's, and that of each family from another package.
Rules = dict[str, int]


class Seal(Struct, array_like=True):
    """How many of an index's messages a topic held, and a running hash of them."""

    count: int = 0
    digest: str = ""


class Standing(Struct, tag="standing", omit_defaults=True):
    """What subscribers had of one index. `upgrade` is the number of the `Upgraded` that follows."""

    upgrade: int
    index: str
    last_close: dt.date | None = None
    # The highest revision of any event or basket, and the checksum of the last basket.
    edition: int = 0
    basket: int = 0
    # Date, level, revision and status, where the new rules give anything else.
    levels: list[tuple[dt.date, float | None, int, LevelStatus]] = []
    # The checksums of the events on the days around those.
    events: dict[dt.date, int] = {}
    # The first close that the new rules have reached and that had not gone out.
    unsent: dt.date | None = None
    # Where a restatement that was under way starts, and its cause.
    restating: tuple[dt.date, str] | None = None
    # The days on which it was said to have halted.
    halts: list[dt.date] = []
    seals: dict[str, Seal] = {}


class Upgraded(Struct, tag="upgraded"):
    """The rules change before the entry at `offset`, wherever in the journal this stands."""

    number: int
    offset: int
    release: str
    rules: Rules
    # What an entry that was half published still had to say, apart from its closes.
    alerts: list[Alert | Retired] = []
    rejects: list[Reject] = []

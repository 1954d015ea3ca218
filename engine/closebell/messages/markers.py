"""What a feed says about its own records, on the same topic and under the same key."""

import datetime as dt

from msgspec import Struct

DEFAULT_FEED = "default"


class EndOfDay(Struct, tag="end_of_day", forbid_unknown_fields=True):
    """The feed has sent this topic through `date`."""

    date: dt.date


class StartOfDelivery(Struct, tag="start_of_delivery", forbid_unknown_fields=True):
    """Optional. Indices that read the feed wait for its next `end_of_day`, so they restate only once."""


class SetAside(Struct, tag="set_aside", forbid_unknown_fields=True):
    """A record that the sender disregarded, to be kept on `rejects` with the reason."""

    source: str
    at: int
    record: str
    reason: str


Marker = EndOfDay | StartOfDelivery | SetAside

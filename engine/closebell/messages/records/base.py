"""What every market record has in common."""

import datetime as dt
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

# Far beyond any market figure, and small enough that a product of two stays finite.
LARGEST = 1e100
# The date of a record that has always been known.
ALWAYS = dt.date(1980, 1, 1)

Name = Annotated[str, Meta(min_length=1, max_length=128)]
Positive = Annotated[float, Meta(gt=0, le=LARGEST)]
NonNegative = Annotated[float, Meta(ge=0, le=LARGEST)]
Finite = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]


class Record(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A dated fact from a feed. A later record with the same date and key replaces it."""

    topic: ClassVar[str]
    # The name that a data folder gives to a file of these.
    file: ClassVar[str]
    # With the date, the fields that identify a record. An index filters on the first.
    key: ClassVar[tuple[str, ...]]
    # Optional fields that tell apart records which share all of those.
    qualifiers: ClassVar[tuple[str, ...]] = ()
    # A close counts on its own day only. Anything else dated on a closed day counts on the next trading day.
    is_close: ClassVar[bool] = False
    # Whether it may be announced long before its date.
    announced: ClassVar[bool] = False
    # Whether its sender may leave the date out. It is then dated ALWAYS. See `Day.so_far`.
    dateless: ClassVar[bool] = False

    date: dt.date

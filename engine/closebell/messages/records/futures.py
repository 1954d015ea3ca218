"""The terms of futures contracts. Their settlements are ordinary prices."""

import datetime as dt

from closebell.messages.records.base import Name, Record


class Contract(Record, tag="contract"):
    """A futures contract of one root. `date` is when it became known: leave it out if it always was."""

    topic = "reference"
    file = "contracts"
    key = ("root", "symbol")
    announced = True
    dateless = True

    root: Name
    symbol: Name
    expiry: dt.date

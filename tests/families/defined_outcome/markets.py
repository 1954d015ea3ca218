"""A market for hand arithmetic. The underlying is at 100, and every expiry has the mids below.

The one bond has no coupon and stays at par, so the basket stands still. Its marked yield of 3.65% makes the credit
one basis point for each day of a series' term.
"""

import csv

import msgspec
from msgspec.structs import replace

from closebell.messages.events.defined_outcome import Roll
from closebell.messages.records import BondMark, OptionQuote, Price
from closebell.quant.calendars import get_calendar
from closebell.quant.options import Chain
from tests.desk import Desk, day

CALLS = {80: 22, 90: 14, 100: 8, 110: 4, 120: 2, 130: 1, 140: 0.5}
PUTS = {70: 1, 80: 2, 90: 4, 100: 7, 110: 12, 120: 20}
BASE = "2024-01-02"
# Those of the four first series, then the one that series 1 rolls to.
EXPIRIES = ("2024-04-19", "2024-07-19", "2024-10-18", "2025-01-17", "2025-05-16")


def index(shape="enhancement", **keys):
    return {"id": "X", "family": "defined-outcome", "shape": shape, "underlying": "U", **keys}


def quotes(date, expiries=EXPIRIES, calls=CALLS, puts=PUTS, symbol="U"):
    return [
        OptionQuote(day(date), symbol, day(expiry), right, float(strike), mid - 0.25, mid + 0.25)
        for expiry in expiries
        for right, mids in (("C", calls), ("P", puts))
        for strike, mid in mids.items()
    ]


def chain_of(records, close=100.0):
    columns = {name: [getattr(each, name) for each in records] for name in OptionQuote.__struct_fields__}
    return Chain(columns, "U", records[0].date, get_calendar().on_or_before, close)


def bond(date, name="B", **terms):
    return replace(BondMark(day(date), name, 100.0, 0.0, day("2026-12-15"), 1e9, 3.65, "A"), **terms)


def close(date, spot=100.0, bonds=None, **chain):
    """One day's records."""
    return [Price(day(date), "U", spot), *quotes(date, **chain), *([bond(date)] if bonds is None else bonds)]


def write(folder, records):
    """As a data folder."""
    folder.mkdir()
    for kind in {type(record) for record in records}:
        rows = [msgspec.structs.asdict(record) for record in records if type(record) is kind]
        with (folder / f"{kind.file}.csv").open("w", newline="") as file:
            given = [key for key in rows[0] if any(row[key] is not None for row in rows)]
            writer = csv.DictWriter(file, given, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(rows)
    return folder


def dates(start, end):
    return [str(date) for date in get_calendar().sessions(day(start), day(end))]


def quiet_until(end, definition=None, **chain):
    """An index that was launched on the base date, and has seen nothing move through `end`."""
    return Desk(definition or index()).deliver([each for d in dates(BASE, end) for each in close(d, **chain)])


def moved(mids, by):
    return {strike: mid + by for strike, mid in mids.items()}


def level(desk, date):
    found = desk.latest("X")[day(date)]
    return round(found.level, 9), found.status


def rolls(desk, date):
    return [roll for roll in desk.of(Roll) if roll.date == day(date)]


def legs(holder):
    return [(leg.role, leg.strike, leg.quantity, leg.value) for leg in holder]

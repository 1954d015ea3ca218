"""Announced shares are binding once an index is live, since funds trade on them."""

import datetime as dt
import shlex

import msgspec
import numpy as np
from msgspec import Struct

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.families.equity.portfolio import Portfolio

ANNOUNCEMENT_FORMAT = 1
# A smaller difference in a weight is rounding.
_SAME_WEIGHT = 1e-10


class Announcement(Struct, array_like=True):
    """What a close fixed, to be held after that of `effective`. With no `effective`, that nothing changes."""

    format: int
    effective: dt.date | None = None
    shares: dict[str, float] = {}


NO_CHANGE = msgspec.msgpack.encode(Announcement(ANNOUNCEMENT_FORMAT))


def announce(stocks: Portfolio, effective: dt.date) -> bytes:
    symbols, shares, _, _ = stocks.positions(stocks.pending)
    fixed = Announcement(ANNOUNCEMENT_FORMAT, effective, dict(zip(symbols, shares, strict=True)))
    return msgspec.msgpack.encode(fixed)


def announced(day: Day) -> Announcement | None:
    """What binds this close, if it has been published before."""
    if day.announced is None:
        return None
    found = msgspec.msgpack.decode(day.announced, type=Announcement)
    if found.format > ANNOUNCEMENT_FORMAT:
        raise CalculationError("Its shares were announced by a later release. Run that release.")
    return found


def bind(index: str, stocks: Portfolio, fixed: Announcement, day: Day) -> str | None:
    """Make the announced shares the pending ones. If today's data gives other weights, say so."""
    slots = stocks.find(fixed.shares, day)
    shares = np.zeros_like(stocks.pending)
    shares[slots] = list(fixed.shares.values())
    # It has since turned out to be deleted, or never to have had a close.
    gone = (shares > 0) & (stocks.price == 0) & (stocks.pending == 0)
    shares[gone] = 0.0
    kept, fresh = stocks.weights(shares), stocks.weights(stocks.pending)
    stocks.pending = shares
    most = int(np.abs(kept - fresh).argmax())
    said = []
    if abs(kept[most] - fresh[most]) > _SAME_WEIGHT:
        said.append(
            f"Corrected data would have given other shares than those announced on {day.date}, which stand. The"
            f" largest difference is {stocks.symbols[most]}: {fresh[most]:.4%} of the index, not {kept[most]:.4%}."
        )
    if gone.any():
        names = ", ".join(sorted(stocks.symbols[slot] for slot in np.flatnonzero(gone).tolist())[:10])
        said.append(f"The shares of {day.date} go without {names}, for which there is no longer a close.")
    return " ".join([*said, remedy(index, day.date)]) if said else None


def remedy(index: str, date: dt.date) -> str:
    return f"To select again: closebell restate {shlex.quote(index)} --from {date} --shares --reason TEXT"

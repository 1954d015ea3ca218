"""A root's listed contracts, in the order in which they expire."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from msgspec import Struct

from closebell.errors import CalculationError
from closebell.families.futures.definition import MONTH_CODES
from closebell.messages.records import Contract

# A month's letter and a year, as in CLH2024, CLH24, CLH4 Comdty and CLH24.NYM.
_CODED = re.compile(rf".*([{MONTH_CODES}]) ?(\d{{4}}|\d{{1,2}})(?:\W.*)?")


class Listed(Struct, frozen=True, array_like=True, order=True):
    expiry: dt.date
    symbol: str
    # The date of the record that gives this expiry.
    known: dt.date


class Unlisted(CalculationError):
    """The rule calls for a contract that has not been sent. `wanted` says which."""

    def __init__(self, wanted: str) -> None:
        super().__init__(f"It needs {wanted}. Send it as a `contracts` record.")
        self.wanted = wanted


def relisted(chain: list[Listed], contracts: Iterable[Contract]) -> list[Listed]:
    """The chain with these records, oldest first, in place of any earlier ones of their symbols."""
    by_symbol = {each.symbol: each for each in chain}
    by_symbol |= {each.symbol: Listed(each.expiry, each.symbol, each.date) for each in contracts}
    return sorted(by_symbol.values())


def check_distinct(chain: list[Listed]) -> None:
    """Between two contracts that expire together, a rule could only guess."""
    for first, second in pairwise(chain):
        if first.expiry == second.expiry:
            raise CalculationError(
                f"The contracts {first.symbol} and {second.symbol} both expire on {first.expiry}."
                " Correct an expiry, or cancel one of them."
            )


@lru_cache(maxsize=4096)
def delivery_month(contract: Listed, root: str) -> int:
    """Its year × 12 + its month, from 0. Crude oil for March expires in February, so the symbol's letter counts."""
    expires = contract.expiry.year * 12 + contract.expiry.month - 1
    # The G of NG2024-03 is the root's, and no month.
    if coded := _CODED.fullmatch(contract.symbol.removeprefix(root)):
        return expires + (MONTH_CODES.index(coded[1]) - expires + 6) % 12 - 6
    return expires

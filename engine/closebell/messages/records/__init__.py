"""Market records. Every subclass of `Record` in this package is a kind that files and topics accept."""

from closebell.messages.records.base import Record
from closebell.messages.records.futures import Contract
from closebell.messages.records.market import Action, Price, Rate, Trade
from closebell.messages.records.quotes import BondMark, OptionQuote
from closebell.messages.records.reference import Exposure, FactorCovariance, Fundamental, Member, SpecificRisk

__all__ = [
    "KINDS",
    "Action",
    "BondMark",
    "Contract",
    "Exposure",
    "FactorCovariance",
    "Fundamental",
    "Member",
    "OptionQuote",
    "Price",
    "Rate",
    "Record",
    "SpecificRisk",
    "Trade",
    "kind_name",
]


def kind_name(kind: type[Record]) -> str:
    """The value of a record's `type` field."""
    return str(kind.__struct_config__.tag)


KINDS: dict[str, type[Record]] = {kind_name(kind): kind for kind in Record.__subclasses__()}

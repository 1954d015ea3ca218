"""Holds definitions against the data that was read: what keeps an index from a level, and which flag would help."""

from collections.abc import Iterable, Iterator

from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.files.delivery import Delivery
from closebell.files.reader.grid import flag, listed
from closebell.messages.outputs import IndexStatus
from closebell.messages.records import Member, Price, Rate


def unusable_data(definition: Definition, status: IndexStatus, delivery: Delivery) -> Iterator[str]:
    """Why an index has no level, unless it only waits for more days, or for a name that is nowhere."""
    if status.state != "warming_up":
        return
    needs, names, index = family_of(definition).needs().records, delivery.names, status.index
    for symbol in status.missing:
        read_as = [kind for kind in names if symbol in names[kind]]
        wanted = [kind for kind in (Price, Rate) if kind in needs and symbol in (needs[kind] or [symbol])]
        if len(wanted) == 1 and read_as in ([Price], [Rate]) and read_as != wanted:
            found = (
                f"{index} looks for {symbol} among {wanted[0].file}, but it was read among {read_as[0].file}."
            )
            yield f"{found} Give {flag(wanted[0].file, symbol)}."
        elif read_as:
            yield f"{index} has no level, because {symbol} has no value on a day that it can use."
    if status.missing:
        return
    for kind, read in needs.items():
        members = {
            symbol for universe in needs.get(Member) or () for symbol in delivery.members.get(universe, ())
        }
        sought = (read or members) if kind is Price else read
        held = names.get(kind, set())
        # An input that is another index has no prices of its own.
        if (
            kind.is_close
            and not (kind is Price and read)
            and not (held.intersection(sought) if sought else held)
        ):
            of = f" of {listed(sorted(sought))}" if sought else ""
            others = f", only of {listed(sorted(held))}" if held else ""
            yield f"{index} has no level, because the data has no {kind.file}{of}{others}."


def wrong_closes(definitions: Iterable[Definition], adjusted: dict[str, str]) -> Iterator[str]:
    """`adjusted` gives, by symbol, the file whose adjusted closes were taken."""
    for each in definitions:
        left_out: list[str] = getattr(each, "without_dividends", list)()
        for symbol in (symbol for symbol in left_out if symbol in adjusted):
            yield (
                f"Warning: {each.id} leaves out {symbol}'s dividends, but the adjusted closes of {adjusted[symbol]}"
                f" include them. Give {flag('close', f'{symbol}=raw')}."
            )
        if adjusted and hasattr(each, "universe"):
            yield (
                f"Warning: {each.id} needs raw closes with their actions, and those of {listed(adjusted)} are"
                " adjusted. Give --close raw."
            )

"""Holds definitions against the data that was read: what keeps an index from a level, and which flag would help."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.files.delivery import Delivery
from closebell.files.reader.grid import flag, listed
from closebell.messages.outputs import IndexStatus
from closebell.messages.records import Member, Price, Rate, Record


def unusable_data(definition: Definition, status: IndexStatus, delivery: Delivery) -> Iterator[str]:
    """Why an index has no level, unless it only waits for more days, or for a name that is nowhere."""
    if not _needs_data(status) or not delivery.names:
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
    if not status.missing:
        yield from (f"{index} has no level, because {lack}." for lack in _absent_closes(needs, delivery))


def _absent_closes(needs: Mapping[type[Record], Collection[str] | None], delivery: Delivery) -> Iterator[str]:
    members = {
        symbol for universe in needs.get(Member) or () for symbol in delivery.members.get(universe, ())
    }
    for kind, named in needs.items():
        # The prices that an index names are in its status if they are missing, and may be other indices' levels.
        if not kind.is_close or (kind is Price and named):
            continue
        sought, held = members if kind is Price else set(named or ()), delivery.names.get(kind, set())
        if not (held & sought if sought else held):
            of = f" of {listed(sorted(sought))}" if sought else ""
            others = f", only of {listed(sorted(held))}" if held else ""
            yield f"the data has no {kind.file}{of}{others}"


def short_of_rows(statuses: Iterable[IndexStatus], delivery: Delivery) -> list[str]:
    """An index that waits for more days may be waiting for those that could not be read."""
    return [
        f"{status.index} has no level, and {delivery.unreadable:,} of the rows could not be read."
        " `closebell check` shows how each file was read."
        for status in statuses
        if delivery.unreadable and _needs_data(status)
    ]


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


def _needs_data(status: IndexStatus) -> bool:
    return status.state == "warming_up" and not status.waiting_for[0].startswith("its base date")

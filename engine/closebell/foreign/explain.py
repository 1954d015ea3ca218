"""Adds the exchange rates to a family's workings, and has it cite its inputs as they were sent."""

from collections.abc import Collection, Mapping

from closebell.families import Day, Workings
from closebell.families.workings import Cited
from closebell.foreign.converter import Converter
from closebell.foreign.exchanges import Exchanges
from closebell.foreign.routes import in_words
from closebell.messages.records import Action, Price
from closebell.quant.currencies import unit_of


def cite_as_sent(
    workings: Workings, day: Day, foreign: Mapping[str, str], own: str, exchanges: Exchanges
) -> None:
    """`day` is unconverted. The figure that the family used goes into the note."""
    amounts = {(each.date, each.identity): each for each in day.records(Action) if each.amount is not None}
    for row, cited in enumerate(workings.inputs):
        symbol, notes = cited.key[0], [cited.note]
        label = foreign.get(symbol)
        if cited.kind is Price:
            sent = exchanges.sent(symbol, cited.date) or exchanges.standing(symbol, cited.date)
            if sent is None:
                continue
            notes += [f"in {label}, which is {cited.value} {own}"] if label else []
            notes += ["its exchange has been closed since"] if sent.dated != cited.date else []
            cited = cited._replace(date=sent.dated, value=sent.close if label else cited.value)
        elif cited.kind is Action and label and (action := amounts.get((cited.date, cited.key))):
            notes.append(f"{action.amount} a share in {label}, converted to {own}")
            cited = cited if action.ratio else cited._replace(value=action.amount)
        workings.inputs[row] = cited._replace(note="; ".join(filter(None, notes)))


def explain_rates(
    workings: Workings, day: Day, labels: Collection[str], own: str, converter: Converter
) -> None:
    """The rates come first, since all that follows rests on them."""
    first = Workings()
    first.section("Exchange rates")
    cited: dict[Cited, None] = {}
    for label in sorted(labels):
        unit = unit_of(label)
        way = converter.spot_route(unit.currency)
        parts = (f" / {unit.parts}" if unit.parts > 1 else "") + (" × 100" if converter.own.parts > 1 else "")
        first.step(f"{label} in {own}", converter.factor(unit), in_words(way) + parts)
        for name, quotes in (
            ("exchange rate", way),
            ("forward rate", converter.forward_route(unit.currency)),
        ):
            for quote in quotes:
                note = "" if quote.dated == day.date else "carried"
                cited[Cited(name, Price, (quote.symbol,), quote.dated, quote.close, note)] = None
    workings.inputs[:0], workings.steps[:0] = cited, first.steps

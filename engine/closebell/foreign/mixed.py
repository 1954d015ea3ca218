"""Doubts an index that adds up prices in several currencies without converting them."""

from collections.abc import Mapping
from typing import Any

from closebell.families import Day
from closebell.families.base import AnyFamily
from closebell.messages.events import Doubt
from closebell.messages.records import Price
from closebell.quant.currencies import Unit, pair_of, unit_of

_SHOWN = 4


def mixed_currencies(
    family: AnyFamily, state: Any, day: Day, indices: Mapping[str, str], told: tuple[str, ...]
) -> tuple[list[Doubt], tuple[str, ...]]:
    """Each mix is doubted once, and again on going live. Also gives `told`, the labels doubted so far.

    `indices` has the currency of each index that it reads, where that is known.
    """
    quoted, distinct = day.shared(_quoted_in, lambda: _quoted_in(day)) if day.has_currencies else ({}, set())
    if len(distinct.union(indices.values())) < 2:
        return [], told
    definition, held = family.definition, family.relies_on(state, Price, day.date)
    labels = {**quoted, **indices} if indices else quoted
    groups: dict[Unit, list[str]] = {}
    for symbol in sorted(labels if held is None else (name for name in held if name in labels)):
        groups.setdefault(unit_of(labels[symbol]), []).append(symbol)
    found = [labels[symbols[0]] for symbols in groups.values()]
    going_live = definition.is_launched(day.date) and not definition.is_launched(day.previous)
    if len(groups) < 2 or (groups.keys() <= set(map(unit_of, told)) and not going_live):
        return [], told
    commonest, *_, rarest = sorted(groups.values(), key=len, reverse=True)
    shown = [
        f"{symbols[0]}{f' and {len(symbols) - 1:,} more' if symbols[1:] else ''} in {labels[symbols[0]]}"
        for symbols in groups.values()
    ]
    message = (
        f"Its inputs are in {len(groups)} currencies or units, and are used as they stand:"
        f" {', '.join(shown[:_SHOWN])}{', ...' if shown[_SHOWN:] else ''}. To convert them, give the index a"
        f' currency, such as currency = "{unit_of(labels[commonest[0]]).currency}". If local returns are meant,'
        ' set checks = {mixed_currencies = "off"}.'
    )
    doubt = Doubt(
        index=definition.id, date=day.date, symbol=rarest[0], check="mixed_currencies", message=message
    )
    return [doubt], tuple(sorted({*told, *found}))


def _quoted_in(day: Day) -> tuple[dict[str, str], set[str]]:
    """The label of each close that has one, and all the labels. An exchange rate is in no one currency."""
    columns = day.columns(Price)
    labels = zip(columns["symbol"], columns["currency"], strict=True)
    quoted = {symbol: label for symbol, label in labels if label and not _is_rate(symbol, label)}
    return quoted, set(quoted.values())


def _is_rate(symbol: str, label: str) -> bool:
    pair = pair_of(symbol)
    return pair is not None and unit_of(label).currency in (pair.base, pair.quote)

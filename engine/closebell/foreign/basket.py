"""Turns holdings in the index's currency into a basket that trades in any currency can price."""

from collections.abc import Callable
from math import fsum
from typing import NamedTuple

from closebell.families import Day, Holdings
from closebell.foreign.converter import Converter
from closebell.foreign.hedge import Hedge
from closebell.foreign.labels import Labels
from closebell.messages.outputs import Conversion
from closebell.quant.currencies import unit_of


class Held(NamedTuple):
    """As the fields of `Basket`."""

    holdings: Holdings
    conversions: list[Conversion]
    calendars: dict[str, str]


def held_abroad(
    holdings: Holdings,
    next_day: Day,
    labels: Labels,
    converter: Converter,
    hedge: Hedge | None,
    constant_without: Callable[[str], float],
) -> Held:
    """`constant_without` gives the holdings' constant if one currency's dividends were not paid."""
    foreign, scale = labels.foreign(), hedge.hedged / hedge.unhedged if hedge else 1.0
    symbols: dict[str, list[str]] = {}
    units, prices = [], []
    for symbol, count, price in zip(holdings.symbols, holdings.units, holdings.prices, strict=True):
        unit = unit_of(foreign[symbol]) if symbol in foreign else converter.own
        factor = converter.factor(unit) or 1.0
        units.append(count * scale * factor)
        prices.append(price / factor)
        if converter.spot_route(unit.currency):
            symbols.setdefault(unit.currency, []).append(symbol)

    paying = {unit_of(foreign[symbol]).currency for symbol in next_day.actions if symbol in foreign}
    cash = {each: scale * (holdings.constant - constant_without(each)) for each in paying & symbols.keys()}
    terms = [scale * holdings.constant]
    if hedge:
        rates, to_run = converter.hedge_rates(), hedge.to_run(next_day.date, next_day.calendar)
        for currency, sale in hedge.sales.items():
            owed = hedge.hedged * sale.cost(rates[currency].at(to_run))
            terms += [hedge.hedged * sale.proceeds(), -owed]
            cash[currency] = cash.get(currency, 0.0) - owed

    conversions = []
    for currency in sorted({*symbols, *cash}) if holdings.intraday else ():
        way = converter.spot_route(currency)
        pairs, closes, powers = [q.symbol for q in way], [q.close for q in way], [q.power for q in way]
        conversions.append(
            Conversion(currency, symbols.get(currency, []), cash.get(currency, 0.0), pairs, closes, powers)
        )
    exchanges = ((symbol, labels.exchange(symbol)) for symbol in holdings.symbols)
    calendars = {symbol: name for symbol, name in exchanges if name and name != next_day.calendar.name}
    return Held(
        Holdings(fsum(terms), holdings.symbols, units, prices, holdings.intraday), conversions, calendars
    )

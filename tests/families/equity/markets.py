"""Small markets for the equity family's tests."""

import csv
from functools import cache

import pytest
from msgspec.structs import astuple

from closebell.messages.records import KINDS, Action, Member, Price
from closebell.simulated import Market
from closebell.simulated.parts import stocks
from tests.desk import day, sessions

DAYS = sessions("2024-01-02", 15)


def index(weighting="market-cap", **keys):
    return {"id": "X", "family": "equity", "universe": "U", "weighting": weighting} | keys


def closes(date, **by_symbol):
    return [Price(date, symbol, float(close)) for symbol, close in by_symbol.items()]


def listed(date, *symbols, **caps):
    return [Member(date, "U", s) for s in symbols] + [
        Member(date, "U", s, market_cap=c) for s, c in caps.items()
    ]


def action(number, symbol, kind, **terms):
    return Action(DAYS[number], symbol, kind, **terms)


def weights(event):
    return pytest.approx(dict(zip(event.symbols, event.weights, strict=True)))


def still(dates, **by_symbol):
    return [price for date in dates for price in closes(date, **by_symbol)]


def write_files(folder, records):
    """A folder of CSV files, one for each kind."""
    folder.mkdir()
    for kind in {type(each) for each in records}:
        with (folder / f"{kind.file}.csv").open("w", newline="") as file:
            rows = (astuple(each) for each in records if type(each) is kind)
            csv.writer(file).writerows([kind.__struct_fields__, *rows])
    return folder


@cache
def simulated(start="2018-12-03", end="2019-06-28", count=36):
    """Records of the universe SIM-LARGE, with one of the rarer actions every four days."""
    kinds = {kind.file: kind for kind in KINDS.values()}
    tables = stocks.tables(Market(start=day(start), end=day(end)), count, stocks.INDUSTRIES[:3], rare_every=4)
    return [
        kinds[name](**dict(zip(columns, row, strict=True)))
        for name, columns in tables.items()
        for row in zip(*columns.values(), strict=True)
    ]

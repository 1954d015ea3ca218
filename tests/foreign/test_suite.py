"""Converted and hedged indices of several families keep every promise that the families do."""

import pytest
from msgspec.structs import replace

from closebell.messages.outputs import Level
from closebell.messages.records import Action, Price
from closebell.simulated import Market
from tests.desk import day, simulated_records
from tests.families.suite import FamilySuite
from tests.foreign.markets import priced

STOCKS = {"family": "equity", "universe": "SIM-LARGE", "weighting": "market-cap", "currency": "EUR"}
QUOTES = ("USD", "JPY", "GBp", "EUR")


class TestForeign(FamilySuite):
    definitions = (
        STOCKS | {"id": "WORLD", "returns": "total"},
        STOCKS | {"id": "WORLD-H", "hedge": "monthly"},
        {"id": "BLEND", "family": "vol-blend", "stock": "SIM-TOKYO", "bond": "WORLD", "currency": "GBP"}
        | {"hedge": "monthly", "base_value": 100},
        {
            "id": "OIL",
            "family": "futures",
            "root": "SIM-CL",
            "currency": "JPY",
            "currencies": {"SIM-CL": "USD"},
        },
    )

    @classmethod
    def market(cls):
        market = Market(start=day("2024-01-02"), end=day("2024-04-10"))
        records = simulated_records(market, "stocks", "currencies", "futures")
        parents = {
            each.other: each.symbol
            for each in records
            if isinstance(each, Action) and each.action == "spinoff"
        }
        return [
            replace(each, currency=QUOTES[int(parents.get(each.symbol, each.symbol)[3:7]) % 4])
            if isinstance(each, Price) and each.symbol.startswith("SIM0")
            else each
            for each in records
        ]

    def test_the_basket_at_the_next_close_gives_the_next_level(self, records, clean):
        closes = {}
        for record in (*records, *clean.of(Level)):
            if isinstance(record, Price | Level):
                name, close = (
                    (record.index, record.level)
                    if isinstance(record, Level)
                    else (record.symbol, record.close)
                )
                closes.setdefault(record.date, {})[name] = close
        assert sum(isinstance(record, Action) for record in records) > 40
        for table in self.definitions:
            levels = clean.levels(table["id"])
            # A tick takes the forward's ratio to spot from the last close, and here both are rounded.
            within = 2e-5 if "hedge" in table else 1e-12
            for basket in list(clean.baskets(table["id"]).values())[:-1]:
                assert priced(basket, closes[basket.valid_for]) == pytest.approx(
                    levels[basket.valid_for], rel=within
                )

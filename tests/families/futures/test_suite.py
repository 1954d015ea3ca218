import tomllib

import pytest

import closebell
from closebell.messages.records import Price
from closebell.simulated import Market, shipped_definitions, simulate
from tests.desk import day, simulated_records
from tests.families.suite import FamilySuite

SHIPPED = next(path for path in shipped_definitions() if path.stem == "futures")
OWN = [table for table in tomllib.loads(SHIPPED.read_text())["index"] if table["family"] == "futures"]


class TestFutures(FamilySuite):
    definitions = (
        *OWN,
        {"id": "ES", "family": "futures", "root": "SIM-ES", "roll_days": 3, "rate": "SIM-CASH"},
    )

    @classmethod
    def market(cls):
        records = simulated_records(
            Market(start=day("2024-02-01"), end=day("2024-03-22")), "futures", "multi_asset"
        )
        # A roll day of oil and of equity.
        return [r for r in records if not (isinstance(r, Price) and r.date == day("2024-03-08"))]


def test_prism_on_futures_calculated_here_equals_prism_on_their_levels_as_prices(tmp_path):
    tables = {}
    for _, name, columns in simulate(Market(start=day("2024-06-03")), ["futures", "multi_asset"]):
        rows = zip(*columns.values(), strict=True)
        tables.setdefault(name, []).extend(dict(zip(columns, row, strict=True)) for row in rows)
    together = closebell.run(SHIPPED, tables)
    prism = together.series("PRISM-FUTURES")
    assert len(prism) > 100
    assert [event for event in together.events if event["type"] == "alert"] == []

    legs = [row for row in together.levels if row["index"] in ("OIL-ER", "NOTE-ER")]
    tables["prices"] += [{"date": row["date"], "symbol": row["index"], "close": row["level"]} for row in legs]
    alone = closebell.run(tomllib.loads(SHIPPED.read_text())["index"][-1], tables)
    assert alone.series("PRISM-FUTURES") == pytest.approx(prism, rel=1e-14)

"""The daily-weight families take the suite, on a simulated market with gaps, a split and a new ticker."""

from functools import cache

from msgspec.structs import replace

from closebell.messages.records import Action, Price, Rate
from closebell.simulated import Market
from tests.desk import day, simulated_records
from tests.families.suite import FamilySuite

SPLIT, RENAME = day("2019-03-12"), day("2019-04-02")
GAPS = {("SIM-BOND-10Y", day("2019-02-20")), ("SIM-COMMODITY", day("2019-03-05")), ("SIM-EQUITY", SPLIT)}


@cache
def market():
    def as_traded(record):
        if record.symbol == "SIM-EQUITY" and record.date >= SPLIT:
            field = "close" if isinstance(record, Price) else "amount"
            return replace(record, **{field: getattr(record, field) / 4})
        if record.symbol == "SIM-DEFENSIVE" and record.date >= RENAME:
            return replace(record, symbol="SIM-STAPLES")
        return record

    simulated = Market(start=day("2018-01-02"), end=day("2019-04-30"))
    records = simulated_records(simulated, "multi_asset")
    supplied = [
        Rate(date, symbol, value)
        for date, volatility in zip(simulated.dates, simulated.volatility.tolist(), strict=True)
        for symbol, value in (("EQ-VOL", 100 * volatility), ("BOND-VOL", 6.0), ("CORRELATION", -volatility))
    ]
    return [
        *(as_traded(record) for record in records if (record.symbol, record.date) not in GAPS),
        *supplied,
        Action(SPLIT, "SIM-EQUITY", "split", ratio=4.0),
        Action(RENAME, "SIM-DEFENSIVE", "rename", other="SIM-STAPLES"),
    ]


class DailySuite(FamilySuite):
    @classmethod
    def market(cls):
        return market()


class TestVolBlend(DailySuite):
    definitions = (
        {"id": "B", "family": "vol-blend", "stock": "SIM-DEFENSIVE", "bond": "SIM-BOND-2Y"},
        {"id": "ON-B", "family": "vol-blend", "stock": "B", "bond": "SIM-BOND-10Y", "target": 0.03},
    )


class TestBalanced(DailySuite):
    legs = (("family", "balanced"), ("equity", "SIM-EQUITY"), ("bond", "SIM-BOND-10Y"), ("rate", "SIM-CASH"))
    definitions = (
        dict(legs, id="EWMA"),
        dict(
            legs,
            id="SUPPLIED",
            risk="supplied",
            equity_vol="EQ-VOL",
            bond_vol="BOND-VOL",
            correlation="CORRELATION",
        ),
    )


class TestRiskControl(DailySuite):
    keys = (("family", "risk-control"), ("underlying", "SIM-EQUITY"), ("target", 0.1))
    successors = ({"symbol": "SIM-CASH"}, {"symbol": "SIM-YIELD-3M", "from": "2018-10-01", "spread": 0.26})
    definitions = (
        dict(keys, id="TOTAL", rate=successors, max_leverage=1.5),
        dict(keys, id="EXCESS", rate="SIM-CASH", returns="excess", windows=[20, 40]),
        dict(keys, id="UNFUNDED", returns="unfunded", price_return=["SIM-EQUITY"]),
    )


class TestPrism(DailySuite):
    definitions = (
        {
            "id": "P",
            "family": "prism",
            "equity": "SIM-EQUITY-TR",
            "commodity": "SIM-COMMODITY",
            "bond": "SIM-NOTE-FUTURE",
            "rate": "SIM-CASH",
            "ten_year": "SIM-YIELD-10Y",
            "three_month": "SIM-YIELD-3M",
            "forward_pe": "SIM-FORWARD-PE",
        },
    )

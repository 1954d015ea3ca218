"""The suite of every family, and years of rolls, on the simulated market."""

import tomllib
from collections import Counter
from itertools import pairwise

from closebell.messages.events import Doubt
from closebell.messages.events.defined_outcome import BondRebalance, Roll
from closebell.messages.records import OptionQuote
from closebell.simulated import Market, shipped_definitions
from tests.desk import Desk, day, simulated_records
from tests.families.suite import FamilySuite

[SHIPPED] = [
    tomllib.loads(path.read_text())["index"] for path in shipped_definitions() if "outcome" in path.name
]


def simulated(start, end):
    return simulated_records(Market(start=day(start), end=day(end)), "multi_asset", "defined_outcome")


class TestDefinedOutcome(FamilySuite):
    # The underlying's close counts only at an expiry, so one falls on the day that the suite corrects.
    definitions = tuple(
        table | {"launch_months": [1, 4, 7], "rebalance_on": ["2024-02-20"]} for table in SHIPPED
    )

    @classmethod
    def market(cls):
        records = simulated("2024-01-22", "2024-03-20")
        return [
            each for each in records if not (isinstance(each, OptionQuote) and each.date == day("2024-02-07"))
        ]

    def test_the_market_reaches_a_roll_on_the_day_that_is_corrected(self, clean, dates):
        assert [roll.date for roll in clean.of(Roll) if roll.cause == "expiry"] == [dates[-4]] * 3


def test_the_shipped_indices_roll_for_years_with_no_alert_or_doubt():
    desk = Desk(*SHIPPED, baskets=False).deliver(simulated("2023-01-03", "2025-06-30"))
    assert not desk.alerts()
    assert not desk.rejects()
    assert not desk.of(Doubt)
    for table in SHIPPED:
        assert {level.status for level in desk.latest(table["id"]).values()} == {"ok"}
        rolls = desk.of(Roll, table["id"])
        assert min(Counter(roll.series for roll in rolls).values()) >= 3
        assert all((b - a).days > 65 for a, b in pairwise(sorted(roll.expiry for roll in rolls)))
        for roll in rolls:
            assert roll.cause == "launch" or (roll.expiry - roll.date).days > 365
            # The options cost the credit, but for what interpolation leaves over.
            assert abs(1 - roll.fixed_income / roll.value - roll.credit) < 0.002
    reasons = {why for event in desk.of(BondRebalance) for each in event.left_out.values() for why in each}
    assert reasons >= {
        "callable",
        "country",
        "rating",
        "par_outstanding",
        "matures_too_soon",
        "matures_too_late",
    }

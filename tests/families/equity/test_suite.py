"""The equity family takes the suite, on simulated stocks with every kind of action and some missing closes."""

from closebell.messages.events.equity import CorporateAction
from closebell.messages.records import Price
from closebell.messages.records.market import ACTION_ORDER
from tests.families.equity.markets import index, simulated
from tests.families.suite import FamilySuite


class EquitySuite(FamilySuite):
    @classmethod
    def market(cls):
        records = simulated()
        return [each for number, each in enumerate(records) if number % 97 or not isinstance(each, Price)]


class TestBaskets(EquitySuite):
    definitions = (
        index("equal", id="EQUAL", universe="SIM-LARGE", total_return_id="EQUAL-TR"),
        index("market-cap", id="CAP", universe="SIM-LARGE"),
        index("price", id="PRICE", universe="SIM-LARGE", schedule="on-change"),
    )

    def test_the_market_has_the_actions(self, clean):
        # No price here climbs high enough to split.
        assert {event.action for event in clean.of(CorporateAction, "EQUAL")} >= set(ACTION_ORDER) - {"split"}


class TestOptimised(EquitySuite):
    definitions = (
        index(
            "optimised",
            universe="SIM-LARGE",
            total_return_id="TR",
            risk_window=60,
            min_returns=40,
            max_weight=0.2,
        ),
    )

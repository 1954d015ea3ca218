"""The monthly hedge. February 2024 ends on Thursday 29, and March on Thursday 28, which is 28 days on."""

import pytest

from closebell.messages.records import Member
from tests.desk import Desk, day, sessions
from tests.foreign.markets import holding, levels, priced, quoted, statuses, stocks

DATES = sessions("2024-02-29", 23)
HEDGED = {"currency": "USD", "hedge": "monthly", "checks": "off"}
MIDDLE, END = day("2024-03-14"), day("2024-03-28")


def market(forwards=None):
    """From 1 March the stock is up a tenth, and the yen has gone from 100 to 125. Forwards are 2% lower."""
    spots = [100, *[125] * 20, 120, 110]
    return [
        *quoted("A", [1000, *[1100] * 22], "JPY", DATES),
        *quoted("USDJPY", spots, dates=DATES),
        *quoted("USDJPY1M", forwards or [0.98 * spot for spot in spots], dates=DATES),
    ]


def test_it_marks_the_forward_through_the_month_and_sells_afresh_at_its_end():
    desk = Desk(holding(**HEDGED)).deliver(market())
    ours = desk.levels("X")
    # 10,000 yen were sold at 98. Half way, yen for the month's end are at 123.75.
    assert ours[MIDDLE] == pytest.approx(88 + 10_000 / 98 - 10_000 / 123.75, rel=1e-14)
    assert ours[END] == pytest.approx(88 + 10_000 / 98 - 80, rel=1e-14)
    # April ends on the 30th: on the 1st, 29 of its 33 days are to run.
    marked = 120 * (1 - 0.02 * 29 / 33)
    assert ours[DATES[21]] == pytest.approx(ours[END] * (125 / 120 + 125 / 122.5 - 125 / marked), rel=1e-14)
    for date, spot in zip(DATES[19:22], (125, 120, 110), strict=True):
        basket = desk.baskets("X")[date]
        assert priced(basket, {"USDJPY": spot}) == pytest.approx(ours[basket.valid_for], rel=1e-14)
    steps = desk.explain("X", MIDDLE).steps
    assert [(step.name, step.value) for step in steps[-4:]] == [
        ("Unhedged level", pytest.approx(88)),
        ("JPY for the month's end", pytest.approx(123.75)),
        ("JPY hedge return", pytest.approx(100 / 98 - 100 / 123.75)),
        ("Level", ours[MIDDLE]),
    ]


def test_only_the_foreign_share_is_hedged_and_only_by_the_ratio():
    records = [*market(), *quoted("B", [10] * 23, dates=DATES)]
    records += [Member(DATES[0], "U", "A", market_cap=4e10), Member(DATES[0], "U", "B", market_cap=6e8)]
    desk = Desk(stocks(**HEDGED, hedge_ratio=0.5)).deliver(records)
    assert desk.levels("X")[END] == pytest.approx(60 + 40 * 0.88 + 2000 / 98 - 2000 / 125, rel=1e-14)


def test_a_start_in_mid_month_sells_for_the_months_end():
    desk = Desk(holding(**HEDGED, base_date=MIDDLE)).deliver(market())
    assert desk.levels("X")[END] == pytest.approx(100 * 125 / 123.75, rel=1e-14)


def test_a_missing_forward_keeps_its_ratio_to_spot_and_with_none_the_index_waits():
    desk = Desk(holding(**HEDGED)).deliver(market([98]))
    assert levels(desk) == pytest.approx(levels(Desk(holding(**HEDGED)).deliver(market())), rel=1e-14)
    assert statuses(desk)[:2] == ["ok", "stale"]
    assert "JPYUSD1M" in Desk(holding(**HEDGED)).deliver(market([None])).status("X").missing


def test_a_changed_definition_lets_the_hedge_run_on_or_starts_one_or_ends_it():
    def run(before, after):
        return (
            Desk(holding(**before), holding(**after, effective=day("2024-03-15")))
            .deliver(market())
            .levels("X")
        )

    plain, whole = {"currency": "USD", "checks": "off"}, Desk(holding(**HEDGED)).deliver(market()).levels("X")
    assert run(HEDGED, HEDGED | {"name": "Renamed"}) == pytest.approx(whole, rel=1e-14)
    assert run(plain, HEDGED)[END] == pytest.approx(88 * 125 / 123.75, rel=1e-14)
    assert run(HEDGED, plain)[DATES[21]] == pytest.approx(whole[MIDDLE] * 125 / 120, rel=1e-14)

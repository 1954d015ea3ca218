"""Closes, cash amounts and market caps in other currencies, against hand arithmetic."""

import csv

import pytest
from msgspec.structs import replace

from closebell.files.export import Export
from closebell.messages.events import Constituents, Doubt, Restatement
from closebell.messages.records import Action, Contract, Fundamental, Member, Price
from closebell.messages.records.base import ALWAYS
from closebell.simulated import Market
from tests.desk import Desk, day, simulated_records
from tests.foreign.markets import DAYS, holding, levels, priced, quoted, statuses, stocks

USD = {"currency": "USD"}
EUROS = [*quoted("A", [50, 55, 44], "EUR"), *quoted("EURUSD", [1.25, 1.2, 1.3])]
IN_DOLLARS = [100, 100 * 66 / 62.5, 100 * 57.2 / 62.5]
ACCOUNTS = ["revenue", "operating_income", "net_income", "book_value", "debt", "cash"]


def members(**caps):
    return [Member(DAYS[0], "U", symbol, market_cap=cap) for symbol, cap in caps.items()]


def doubts(desk):
    return [(doubt.date, doubt.symbol, doubt.check) for doubt in desk.of(Doubt)]


@pytest.mark.parametrize(
    ("keys", "records"),
    [
        ({}, EUROS),
        ({}, [*EUROS[:3], *quoted("USDEUR", [1 / 1.25, 1 / 1.2, 1 / 1.3])]),
        ({}, [*EUROS[:3], *quoted("EURJPY=X", [150, 132, 130]), *quoted("USD/JPY", [120, 110, 100])]),
        ({}, [*quoted("A", [5000, 5500, 4400], "GBp"), *quoted("GBPUSD", [1.25, 1.2, 1.3])]),
        ({}, [EUROS[0], *quoted("A", [None, 55, 44]), *EUROS[3:]]),
        ({"currencies": {"A": "EUR"}}, [*quoted("A", [50, 55, 44], "CHF"), *EUROS[3:]]),
    ],
    ids=["direct", "inverted", "crossed", "pence", "labelled once", "the key outranks the label"],
)
def test_closes_are_converted_at_each_days_rate(keys, records):
    desk = Desk(holding(**USD, **keys)).deliver(records)
    assert levels(desk) == pytest.approx(IN_DOLLARS, rel=1e-14)
    assert statuses(desk) == ["ok"] * 3
    closes = {record.symbol: record.close for record in records if record.date == DAYS[2]}
    basket = desk.baskets("X")[DAYS[1]]
    assert (priced(basket, {}), priced(basket, closes)) == pytest.approx(IN_DOLLARS[1:], rel=1e-14)


def test_a_missing_rate_is_crossed_if_it_can_be_and_otherwise_carried_and_stale():
    crosses = [*quoted("EURGBP", [0.5, 0.8]), *quoted("GBPUSD", [2, 1.5])]
    desk = Desk(holding(**USD)).deliver([*EUROS[:4], *crosses])
    assert levels(desk) == pytest.approx([100, 105.6, 100 * 44 * 1.2 / 62.5])
    assert statuses(desk) == ["ok", "ok", "stale"]


@pytest.mark.parametrize("rules", [holding(), stocks(returns="total")], ids=["basket", "equity"])
def test_a_carried_close_moves_with_the_rate_and_a_dividend_takes_its_own_days(rules):
    records = [*quoted("A", [50, None, 49], "EUR"), *EUROS[3:], *members(A=1e9)]
    records.append(Action(DAYS[2], "A", "dividend", amount=2.0))
    desk = Desk(rules | USD).deliver(records)
    expected = [100, 96, 100 * 51 * 1.3 / 62.5]
    assert (levels(desk), statuses(desk)) == (pytest.approx(expected), ["ok", "stale", "ok"])
    assert priced(desk.baskets("X")[DAYS[1]], {"A": 49, "EURUSD": 1.3}) == pytest.approx(
        expected[2], rel=1e-14
    )


def test_market_caps_and_share_counts_weigh_stocks_in_one_currency():
    records = [*quoted("A", [500, 550], "GBp"), *quoted("B", [40, 40], "EUR"), *quoted("C", [10, 10])]
    records += [*quoted("GBPUSD", [1.5, 1.4]), *quoted("EURUSD", [1.25, 1.3])]
    # In dollars: 200 million pounds are 300, 4 million shares at 40 euros are 200, and C is 500.
    records += [*members(A=2e8, B=None, C=5e8), Fundamental(DAYS[0], "B", day("2023-12-31"), shares=4e6)]
    desk = Desk(stocks(**USD)).deliver(records)
    assert desk.of(Constituents)[0].weights == pytest.approx([0.3, 0.2, 0.5])
    assert levels(desk)[1] == pytest.approx(30 * 1.1 * 1.4 / 1.5 + 20 * 1.3 / 1.25 + 50)
    assert doubts(desk) == []


def test_a_special_dividend_comes_off_the_previous_close_at_that_closes_rate():
    records = [*quoted("A", [50, 46], "EUR"), *quoted("B", [10, 10]), *EUROS[3:5], *members(A=4e8, B=5e8)]
    desk = Desk(stocks(**USD)).deliver([*records, Action(DAYS[1], "A", "special_dividend", amount=5.0)])
    # 8 million shares of A: 450 million dollars at the open, and 441.6 at the close.
    assert levels(desk)[1] == pytest.approx(100 * (441.6 + 500) / (450 + 500))
    assert priced(desk.baskets("X")[DAYS[0]], {"A": 46, "EURUSD": 1.2}) == pytest.approx(levels(desk)[1])


@pytest.mark.parametrize("rules", [holding(currencies={"A": "EUR"}), stocks(currencies={"U": "EUR"})])
def test_a_new_ticker_keeps_the_currency_of_the_old(rules):
    records = [*quoted("A", [50]), *quoted("N", [None, 55, 44]), *EUROS[3:], *members(A=1e9)]
    desk = Desk(rules | USD).deliver([*records, Action(DAYS[1], "A", "rename", other="N")])
    assert (levels(desk), desk.alerts()) == (pytest.approx(IN_DOLLARS), [])
    assert priced(desk.baskets("X")[DAYS[0]], {"N": 55, "EURUSD": 1.2}) == pytest.approx(IN_DOLLARS[1])


def test_a_list_of_a_closed_day_and_a_newcomers_last_close_are_converted_too():
    friday, monday = DAYS[4:6]
    records = [*quoted("A", [50], "EUR", [friday]), *quoted("B", [10, 10], None, DAYS[4:])]
    records += [*quoted("EURUSD", [1.25, 1.5], None, DAYS[4:]), Action(monday, "A", "split", ratio=2.0)]
    records += [Member(day("2024-03-09"), "U", symbol, market_cap=4e8) for symbol in "AB"]
    [held] = Desk(stocks(**USD)).deliver(records).of(Constituents)
    assert held.weights == pytest.approx([0.6, 0.4])
    assert held.shares[0] / held.shares[1] == pytest.approx(16e6 / 40e6)


def test_a_root_gives_its_contracts_their_currency():
    rules = {"id": "X", "family": "futures", "root": "F", "base_value": 100, "currencies": {"F": "EUR"}}
    records = [Contract(ALWAYS, "F", "FM24", day("2024-06-21")), *quoted("FM24", [50, None, 44]), *EUROS[3:]]
    assert levels(Desk(rules | USD).deliver(records)) == pytest.approx([100, 96, IN_DOLLARS[2]])


def test_an_index_is_read_in_its_own_currency_which_then_cannot_change():
    desk = Desk(holding(id="LOCAL", currency="EUR"), holding("LOCAL", **USD)).deliver(EUROS)
    assert (levels(desk, "LOCAL"), levels(desk)) == (pytest.approx([100, 110, 88]), pytest.approx(IN_DOLLARS))
    desk.define(holding(id="LOCAL", currency="GBP", effective=DAYS[5]))
    assert "X converts it from EUR" in desk.rejects()[0].reason


def test_an_index_waits_for_its_first_rate_or_halts_if_it_would_start_without_a_member():
    records = [*EUROS[:3], *quoted("B", [10, 10, 10]), *members(A=1e9, B=1e9)]
    desk = Desk(holding(**USD), stocks(id="Y", **USD)).deliver(records)
    assert "EURUSD" in desk.status("X").missing
    assert "EURUSD" in desk.status("X").waiting_for[0]
    assert "A is in EUR, and there has been no price of EURUSD" in desk.alerts("halted")[0].message
    desk.restart()
    desk.send(EUROS[3:])
    assert (levels(desk), len(levels(desk, "Y"))) == (pytest.approx(IN_DOLLARS), 3)


@pytest.mark.parametrize("start", [0, 2], ids=["live", "warming up"])
def test_a_label_that_comes_after_unlabelled_closes_halts_until_those_are_labelled(start):
    desk = Desk(holding(**USD, base_date=DAYS[start])).deliver([*quoted("A", [50]), *EUROS[1:]])
    assert "its earlier closes gave no currency" in desk.alerts("halted")[0].message
    desk.send(EUROS)
    assert levels(desk) == pytest.approx([100] if start else IN_DOLLARS)


def test_a_corrected_rate_restates_and_one_that_is_not_used_does_not():
    others = quoted("AUDNZD", [1.1] * 3) + quoted("USDJPY", [150] * 3)
    desk = Desk(holding(**USD, restate_within=0)).deliver(
        [*EUROS[:5], replace(EUROS[5], close=1.29), *others]
    )
    desk.restart()
    desk.send([replace(record, close=record.close * 1.01) for record in others])
    desk.send(EUROS)
    assert (levels(desk), desk.alerts()) == (pytest.approx(IN_DOLLARS), [])
    assert "EURUSD" in desk.of(Restatement)[0].cause


def test_the_same_close_with_or_without_its_currency_is_no_correction():
    plain, labelled = quoted("A", [50, 51, 52]), quoted("A", [50, 51, 52], "USD")
    for first, again in ((plain, labelled), (labelled, plain)):
        desk = Desk(holding(restate_within=0), holding(id="Y", restate_within=0, **USD)).deliver(first)
        assert desk.send(again) == []


def test_an_inverted_rate_is_doubted_but_a_fall_in_the_currency_is_no_fault_of_the_close():
    closes = quoted("A", [50, 50.5, 50.2, 50.1], "JPY")
    desk = Desk(holding(**USD)).deliver(
        [*closes, *quoted("USDJPY", [150, 151, 1 / 150], dates=DAYS)], DAYS[2]
    )
    assert [symbol for _, symbol, _ in doubts(desk)] == ["USDJPY"]


def test_mixed_currencies_are_doubted_once_and_again_on_going_live():
    records = [
        *quoted("A", [500, 510, 505], "GBp"),
        *quoted("B", [5] * 3, "GBP"),
        *quoted("C", [7] * 3, "EUR"),
    ]
    records += [Fundamental(DAYS[0], symbol, day("2023-12-31"), shares=1e6) for symbol in "AB"]
    records += members(A=None, B=None)
    desk = Desk(stocks(launch_date=DAYS[2]), stocks(id="Y", currency="GBP"), holding(id="Z"))
    desk.deliver([record for record in records if record.date == DAYS[0]]).restart()
    desk.deliver(records)
    assert {doubt.index for doubt in desk.of(Doubt)} == {"X"}
    assert doubts(desk) == [(DAYS[0], "B", "mixed_currencies"), (DAYS[2], "B", "mixed_currencies")]
    assert "A in GBp, B in GBP" in desk.of(Doubt)[0].message
    assert (len(levels(desk)), levels(desk, "Y")) == (2, pytest.approx([100, 101, 100.5]))


def test_a_definition_that_gains_a_currency_carries_on_from_the_same_level():
    desk = Desk(holding(), holding(**USD, effective=DAYS[2])).deliver(EUROS)
    assert levels(desk) == pytest.approx([100, 110, 110 * 57.2 / 66])


def test_an_equity_index_that_gains_a_currency_takes_the_weights_that_it_should_have_had():
    records = [*quoted("A", [500, 500, 550], "GBp"), *quoted("B", [5] * 3, "GBP"), *members(A=None, B=None)]
    priced_as_sent = stocks(weighting="price")
    desk = Desk(priced_as_sent, priced_as_sent | {"currency": "GBP", "effective": DAYS[2]}).deliver(records)
    assert levels(desk) == pytest.approx([100, 100, 105])


def test_explain_cites_each_input_as_it_was_sent_and_the_rates_first():
    desk = Desk(holding(**USD)).deliver([*EUROS, Action(DAYS[1], "A", "dividend", amount=2.0)])
    explanation = desk.explain("X", DAYS[1])
    assert [(each.key, each.date, each.value) for each in explanation.inputs] == [
        ("EURUSD", DAYS[1], 1.2),
        ("A", DAYS[0], 50),
        ("A dividend", DAYS[1], 2),
        ("A", DAYS[1], 55),
    ]
    assert explanation.inputs[1].note == "in EUR, which is 62.5 USD"
    assert (explanation.steps[0].name, explanation.steps[0].formula) == ("EUR in USD", "1 × 1.2 (EURUSD)")
    assert all(each.at is not None for each in explanation.inputs)


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        (holding(currency="dollars"), 'Give a code such as "USD"'),
        (holding(currencies={"A": "EUR"}), "the index has no `currency`"),
        (holding("NIFTY50", currencies={"NIFTY5": "INR"}, **USD), "Did you mean 'NIFTY50'?"),
        (holding(hedge_ratio=0.5, **USD), "no `hedge`"),
        (holding(calendars={"A": "XLONDON"}), "Did you mean 'XLON'?"),
    ],
)
def test_a_mistake_in_the_keys_is_refused(rules, said):
    assert said in Desk(rules).rejects()[0].reason


def test_a_misspelt_stock_in_currencies_raises_an_alert():
    desk = Desk(stocks(currencies={"AA": "EUR"}, **USD)).deliver([*quoted("A", [50, 51]), *members(A=1e9)])
    assert [(alert.code, alert.date) for alert in desk.alerts()] == [("currency_unmatched", DAYS[0])]


def test_exported_holdings_are_in_the_indexs_currency(tmp_path):
    special = Action(DAYS[2], "A", "special_dividend", amount=5.0)
    export = Export(DAYS[1], 1)
    export.add(Desk(stocks(**USD)).deliver([*EUROS, *members(A=1e9), special]).book, ["X"])
    folder = export.write(tmp_path)
    rows = (
        next(csv.DictReader((folder / name).read_text().split())) for name in ("closing.csv", "opening.csv")
    )
    assert [float(row["price"]) for row in rows] == pytest.approx([55 * 1.2, 50 * 1.2])


def test_the_optimiser_chooses_alike_whatever_currency_a_company_reports_in():
    def in_yen(record):
        """Every other company, at a rate that is exact in binary."""
        if int(record.symbol[3:7]) % 2:
            return record
        money = {Price: ["close"], Action: ["amount"], Member: [], Fundamental: ACCOUNTS}[type(record)]
        record = replace(record, **{name: value * 128 for name in money if (value := getattr(record, name))})
        return replace(record, currency="JPY") if isinstance(record, Price) else record

    market = Market(start=day("2024-01-02"), end=day("2024-03-04"))
    records = simulated_records(market, "stocks")
    rules = stocks(universe="SIM-LARGE", weighting="optimised", schedule="quarterly", min_returns=40, **USD)
    abroad = [*map(in_yen, records), *quoted("USDJPY", [128] * 50, None, market.dates)]
    [home], [mixed] = (Desk(rules).deliver(each).of(Constituents) for each in (records, abroad))
    assert (mixed.symbols, mixed.weights) == (home.symbols, home.weights)


IN_EUROS = {"currency": "USD", "currencies": {"U": "EUR"}}


def test_a_new_members_carried_close_takes_its_universes_currency():
    records = [*quoted("A", [10] * 3), *quoted("B", [10, None, 11]), *quoted("EURUSD", [1.25] * 3)]
    records += [Fundamental(DAYS[0], symbol, day("2023-12-31"), shares=1e6) for symbol in "AB"]
    records += [Member(DAYS[0], "U", "A"), Member(DAYS[1], "U", "A"), Member(DAYS[1], "U", "B")]
    assert levels(Desk(stocks(**IN_EUROS)).deliver(records)) == pytest.approx([100, 100, 105])


def test_a_child_that_traded_before_its_spin_off_takes_its_universes_currency():
    records = [*quoted("A", [100, 60]), *quoted("K", [40, 40]), *quoted("EURUSD", [1.25] * 2)]
    records += [*members(A=1e9), Action(DAYS[1], "A", "spinoff", ratio=1.0, other="K")]
    assert levels(Desk(stocks(**IN_EUROS)).deliver(records)) == pytest.approx([100, 100])


def test_a_holding_that_a_list_shows_to_be_foreign_halts_until_an_earlier_list_is_sent():
    start = {"level": 100, "shares": {"A": 1}}
    desk = Desk(stocks(**IN_EUROS, base_date=DAYS[0], start=start))
    listed = Member(DAYS[2], "U", "A", market_cap=1e9)
    desk.deliver([*quoted("A", [50, 55, 44]), *EUROS[3:], listed])
    assert "A is in EUR by today's list, but has been held as if in USD" in desk.alerts("halted")[0].message
    desk.send(members(A=1e9))
    assert levels(desk) == pytest.approx(IN_DOLLARS)

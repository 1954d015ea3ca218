"""Weights and turnover, which come from any family's holdings."""

import datetime as dt

import pytest

import closebell
from closebell.simulated import Market, simulate
from tests.notebook.desk import DAYS, basket, closes

approx = pytest.approx


def action(day, symbol, kind, **terms):
    return {"date": DAYS[day], "symbol": symbol, "action": kind, **terms}


def test_weights_drift_until_a_rebalance_and_a_split_is_no_trade():
    # A doubles, then splits in two. The third close ends the month.
    data = {
        "prices": closes(A=[100, 200, 100, 100], B=[50] * 4),
        "actions": [action(2, "A", "split", ratio=2)],
    }
    result = closebell.run(basket({"A": 0.5, "B": 0.25}, rebalance="month-end"), data)
    assert result.weights().to_dict("list") == {
        "A": approx([1 / 2, 2 / 3, 1 / 2, 1 / 2]),
        "B": approx([1 / 4, 1 / 6, 1 / 4, 1 / 4]),
        "cash": approx([1 / 4, 1 / 6, 1 / 4, 1 / 4]),
    }
    assert result.turnover().tolist() == [0, 0, approx(1 / 6), 0]


def test_a_coming_dividend_moves_no_weight_and_is_bought_with_once_paid():
    data = {"prices": closes(A=[100, 100, 90]), "actions": [action(2, "A", "dividend", amount=10)]}
    result = closebell.run(basket({"A": 1}), data)
    assert result.weights().to_dict("list") == {"A": approx([1, 1, 1]), "cash": [0, 0, 0]}
    assert result.turnover().tolist() == [0, 0, approx(0.1)]


def test_a_changed_definition_trades_at_the_close_before_it_governs(tmp_path):
    both = [basket({"A": 1}), basket({"B": 2}, effective=DAYS[2])]
    result = closebell.run(both, closes(A=[100, 110, 120], B=[10, 10, 10]), state=tmp_path)
    assert result.weights().to_dict("list") == {
        "A": approx([1, 0, 0]),
        "B": approx([0, 2, 2]),
        "cash": approx([0, -1, -1]),
    }
    assert result.turnover().tolist() == approx([0, 2, 0])


def test_a_stock_that_leaves_is_sold_at_its_close():
    members = {"date": DAYS[[0, 0, 2, 2]], "symbol": ["A", "B", "B", "C"]}
    index = {"id": "X", "family": "equity", "universe": "U", "weighting": "equal", "schedule": "on-change"}
    prices = closes(A=[10, 20, 30], B=[10, 10, 10], C=[5, 5, 5])
    result = closebell.run(index | {"checks": "off"}, {"prices": prices, "universe": members})
    assert result.weights().to_numpy().tolist() == [
        approx([1 / 2, 1 / 2, 0, 0]),
        approx([2 / 3, 1 / 3, 0, 0]),
        approx([0, 1 / 2, 1 / 2, 0]),
    ]
    assert result.turnover().tolist() == approx([0, 0, 3 / 4])


def test_an_exchange_rate_moves_weights_and_is_no_trade():
    index = basket({"A": 0.5, "B": 0.5}, rebalance="month-end", currency="USD", currencies={"A": "EUR"})
    result = closebell.run(index, closes(A=[100] * 3, B=[100] * 3, EURUSD=[1, 1.5, 1.5]))
    assert result.weights()["A"].tolist() == approx([0.5, 0.6, 0.5])
    assert result.turnover().tolist() == approx([0, 0, 0.1])


def test_a_formula_for_the_level_holds_nothing_that_can_be_named():
    index = {"id": "X", "family": "basket", "inputs": {"a": "A"}, "growth": "growth(a)"}
    result = closebell.run(index, closes(A=[100, 101, 102]))
    assert result.weights().isna().all(axis=None)
    assert "Turnover a year" not in result.report().html


def market(*parts):
    tables = {}
    for _, name, columns in simulate(Market(start=dt.date(2025, 9, 2)), parts):
        rows = zip(*columns.values(), strict=True)
        tables.setdefault(name, []).extend(dict(zip(columns, row, strict=True)) for row in rows)
    return tables


def test_a_futures_roll_trades_the_whole_index():
    result = closebell.run({"id": "X", "family": "futures", "root": "SIM-TY"}, market("futures"))
    weights, turnover = result.weights().drop(columns="cash"), result.turnover()
    assert weights.max(axis=1).tolist() == approx([1] * len(weights))
    assert turnover[turnover > 0].tolist() == approx([1] * (weights.shape[1] - 1))
    assert weights.shape[1] > 1
    assert "Nearer contract" in result.report().html


def test_a_defined_outcome_index_holds_options_and_bonds():
    index = {"id": "X", "family": "defined-outcome", "shape": "protection", "underlying": "SIM-EQUITY"}
    result = closebell.run(index, market("defined_outcome", "multi_asset"))
    rolls = [each for each in result.events if each["type"] == "roll" and each["cause"] == "launch"]
    bonds = sum(each["fixed_income"] for each in rolls) / sum(each["value"] for each in rolls)
    assert result.weights()["bonds"].iloc[0] == approx(bonds)
    assert "Calls sold" in result.report().html


def test_among_several_indices_it_takes_the_one_that_no_other_reads():
    prices, top = closes(A=[100, 101]), basket({"X": 2}, id="TOP")
    assert list(closebell.run([basket({"A": 1}), top], prices).weights()) == ["X", "cash"]
    several = closebell.run([basket({"A": 1}), basket({"A": 0.25}, id="Y")], prices)
    assert several.weights("Y")["A"].tolist() == approx([0.25, 0.25])
    with pytest.raises(closebell.InputError, match=r"There are 2 indices, so say which. Use one of: X, Y"):
        several.weights()

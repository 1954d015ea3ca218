"""Free float, top-n, caps, supplied weights and withholding tax, worked by hand."""

import numpy as np
import pytest
from scipy.optimize import minimize

from closebell.messages.events import Constituents, Doubt
from closebell.messages.records import Member
from closebell.quant.capping import capped_weights
from tests.desk import Desk
from tests.families.equity.markets import DAYS, action, closes, index, listed, still, weights


def lines(date=DAYS[0], **columns):
    """Members A, B, C and so on, with a list of values for each column."""
    rows = zip("ABCDEFG", *columns.values(), strict=False)
    return [Member(date, "U", symbol, **dict(zip(columns, row, strict=True))) for symbol, *row in rows]


def chosen(definition, members):
    prices = still(DAYS[:4], A=10, B=20, C=30, D=40, E=50)
    return Desk(definition | {"schedule": "on-change", "base_date": DAYS[0]}).deliver([*members, *prices])


def held(desk):
    return weights(desk.of(Constituents)[-1])


def doubts(desk):
    return [(each.symbol, each.check) for each in desk.of(Doubt)]


def test_free_float_scales_each_market_cap_and_is_read_only_if_asked_for():
    members = lines(market_cap=[100.0] * 4, free_float=[0.25, 1.0, 0.0, None])
    desk = chosen(index(free_float=True), members)
    assert (held(desk), doubts(desk)) == ({"A": 0.2, "B": 0.8}, [("D", "member_left_out")])
    assert held(chosen(index(), members)) == dict.fromkeys("ABCD", 0.25)


def test_a_free_float_in_percent_halts_until_it_is_corrected():
    desk = chosen(index(free_float=True), lines(market_cap=[100.0] * 2, free_float=[25.0, 1.0]))
    assert "The free-float factor of A is 25.0" in desk.alerts("halted")[0].message
    desk.send(lines(market_cap=[100.0], free_float=[0.25]))
    assert held(desk) == {"A": 0.2, "B": 0.8}


def test_an_excess_that_lifts_another_stock_over_the_cap_is_shared_out_again():
    desk = chosen(index(stock_cap=0.3), lines(market_cap=[60.0, 25.0, 10.0, 5.0]))
    assert held(desk) == {"A": 0.3, "B": 0.3, "C": 0.4 * 2 / 3, "D": 0.4 / 3}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"group_cap": 0.4}, [0.3, 0.1, 0.4, 0.1, 0.1]),
        ({"group_cap": {"Oil": 0.4}}, [0.3, 0.1, 0.48, 0.06, 0.06]),
        ({"group_cap": {"Oil": 0.4, "default": 0.9}, "stock_cap": 0.28}, [0.28, 0.12, 0.28, 0.16, 0.16]),
        # B would take three quarters of the rest, and so reaches the cap too.
        ({"group_cap": 0.35, "group_by": "issuer"}, [0.35 * 45 / 65, 0.35, 0.35 * 20 / 65, 0.15, 0.15]),
    ],
)
def test_groups_are_capped_with_their_stocks_in_proportion(keys, expected):
    members = lines(
        market_cap=[45.0, 15.0, 20.0, 2.5, 2.5],
        industry=["Oil", "Oil", "Banks", "Food", "Food"],
        issuer=["Twin", None, "Twin", None, None],
    )
    assert held(chosen(index(**keys), members)) == dict(zip("ABCDE", expected, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_capped_weights_are_the_nearest_to_the_uncapped_in_relative_entropy(seed):
    sizes, groups = np.random.default_rng(seed).lognormal(0, 1, 12), np.arange(12) % 4
    limits = [{"type": "ineq", "fun": lambda w, g=g: 0.3 - w[groups == g].sum()} for g in range(4)]
    nearest = minimize(
        lambda w: w @ np.log(w / sizes),
        np.full(12, 1 / 12),
        bounds=[(1e-9, 0.14)] * 12,
        constraints=[*limits, {"type": "eq", "fun": lambda w: w.sum() - 1}],
        tol=1e-14,
    )
    found, raised = capped_weights(sizes, 0.14, list(map(str, groups)), dict.fromkeys("0123", 0.3))
    assert (found, raised) == (pytest.approx(nearest.x, abs=1e-5), 1)


def test_caps_that_cannot_be_met_are_raised_alike_with_an_alert():
    desk = chosen(index(stock_cap=0.25), lines(market_cap=[90.0, 10.0]))
    assert held(desk) == {"A": 0.5, "B": 0.5}
    assert "multiplied by 2." in desk.alerts("caps_relaxed")[0].message


def test_a_misspelt_group_is_doubted():
    desk = chosen(index(group_cap={"energy": 0.5}), lines(market_cap=[9.0, 1.0], industry=["Energy", "Food"]))
    assert doubts(desk) == [("energy", "group_unmatched")]


@pytest.mark.parametrize(
    ("caps", "buffered", "plain"),
    [
        # The held C has slipped to fourth, within the buffer.
        ([9, 8, 6, 7, 1], "ABC", "ABD"),
        # It has slipped out of it.
        ([9, 8, 1, 7, 6], "ABD", "ABD"),
        # D has come first, and takes the place of the smallest that is held.
        ([8, 7, 6, 9, 1], "ABD", "ABD"),
    ],
)
def test_a_buffer_keeps_a_held_stock_until_it_falls_out_or_a_newcomer_is_large_enough(caps, buffered, plain):
    members = [
        *lines(market_cap=[9.0, 8.0, 7.0, 6.0, 5.0]),
        *lines(DAYS[2], market_cap=list(map(float, caps))),
    ]
    for keys, symbols in (({"enter_rank": 2, "keep_rank": 4}, buffered), ({}, plain)):
        desk = chosen(index("equal", top=3, **keys), members)
        assert (held(desk), doubts(desk)) == (dict.fromkeys(symbols, 1 / 3), [])


@pytest.mark.parametrize(
    ("given", "doubted"),
    [([0.6, 0.3, 0.1, 0.0], []), ([60.0, 30.0, 10.0], []), ([6.0, 3.0, 1.0], [("U", "weights_sum")])],
)
def test_supplied_weights_may_be_fractions_or_percent(given, doubted):
    desk = chosen(index("supplied"), lines(weight=given))
    assert (held(desk), doubts(desk)) == ({"A": 0.6, "B": 0.3, "C": 0.1}, doubted)


def net(withholding, *actions, **after):
    """100 A at 80 from Ruritania and 300 B at 40 from Elbonia, with a divisor of 20."""
    records = [*lines(market_cap=[8000.0, 12000.0], country=["RU", "EL"]), *closes(DAYS[0], A=80, B=40)]
    definition = index(total_return_id="TR", net_return_id="NET", withholding=withholding)
    # A stock keeps its country though a later list drops it.
    return Desk(definition).deliver([*records, *listed(DAYS[1], B=1.0), *actions, *closes(DAYS[2], **after)])


@pytest.mark.parametrize(
    ("withholding", "lost"), [(0.3, 6 + 9), ({"RU": 0.25, "EL": 0}, 5), ({"RU": 0.25, "default": 0.1}, 5 + 3)]
)
def test_net_total_return_loses_the_tax_on_each_dividend(withholding, lost):
    # They are worth 20 and 30 points.
    desk = net(
        withholding,
        action(2, "A", "dividend", amount=4.0),
        action(2, "B", "dividend", amount=2.0),
        A=76,
        B=38,
    )
    desk.deliver(closes(DAYS[3], A=83.6, B=41.8))
    found = [desk.levels(name)[DAYS[3]] for name in ("X", "TR", "NET")]
    assert found == pytest.approx([950 * 1.1, 1100, (1000 - lost) * 1.1])


def test_a_special_dividend_is_taxed_too():
    desk = net(0.25, action(2, "A", "special_dividend", amount=20.0), A=60, B=40)
    desk.deliver(closes(DAYS[3], A=60, B=40))
    # The tax is 500, and the divisor has become 18.
    assert list(desk.levels("NET").values())[2:] == pytest.approx([17500 / 18] * 2)
    assert desk.levels("TR")[DAYS[3]] == pytest.approx(1000)


def test_a_country_with_no_rate_halts_the_net_version_alone_until_the_list_is_corrected():
    desk = net({"EL": 0.1, "RT": 0.25}, action(2, "A", "dividend", amount=4.0), A=76, B=40)
    assert [(each.index, "its country, RU" in each.message) for each in desk.alerts("halted")] == [
        ("NET", True)
    ]
    desk.send(lines(market_cap=[8000.0], country=["RT"]))
    assert desk.levels("NET")[DAYS[2]] == pytest.approx(995)

"""Actions that the closes contradict, that are missing, or that name no symbol with prices."""

import pytest

from closebell.families.spelling import Spellings
from tests.checks.markets import INDEX, SYMBOLS, action, found, run, scale, told, tracker, walks

TOTAL = INDEX | {"returns": "total"}
FAMILIES = pytest.mark.parametrize("index", [TOTAL, tracker("X", "AAA")], ids=["equity", "daily"])


@FAMILIES
@pytest.mark.parametrize(
    ("factor", "kind", "terms", "cause"),
    [
        (5, "split", {"ratio": 5}, "looks inverted: it is new shares for each old one. Send 0.2,"),
        (1, "split", {"ratio": 1.08}, "counts twice"),
        (1, "split", {"ratio": 2}, "counts twice"),
        (1 / 2, "split", {"ratio": 3}, "suggest a ratio of 2"),
        (0.997, "dividend", {"amount": 30}, "pence for pounds"),
        (1, "special_dividend", {"amount": 8}, "Correct or cancel the dividend"),
    ],
)
def test_an_action_that_the_closes_contradict(index, factor, kind, terms, cause):
    closes = walks(step=0.001)
    desk = run(scale(closes, "AAA", factor, 20), action(20, "AAA", kind, **terms), index=index)
    assert found(desk) == [(20, "AAA", "action_contradicted")]
    assert cause in told(desk)


@FAMILIES
@pytest.mark.parametrize(
    ("factor", "split"), [(0.54, "2-for-1"), (0.8, "5-for-4"), (1 / 7, "7-for-1"), (4, "1-for-4")]
)
def test_a_jump_that_looks_like_a_missing_split(index, factor, split):
    desk = run(scale(walks(step=0.001), "AAA", factor, 20), index=index)
    assert found(desk) == [(20, "AAA", "missing_split")]
    assert f"a {split} split" in told(desk)


@pytest.mark.parametrize(("dated", "check"), [(19, "action_contradicted"), (21, "missing_split")])
def test_a_split_dated_a_day_out_is_one_doubt(dated, check):
    desk = run(scale(walks(), "AAA", 0.5, 20), action(dated, "AAA", "split", ratio=2))
    assert found(desk) == [(min(dated, 20), "AAA", check)]


def test_right_actions_raise_none():
    closes = walks()
    closes["KID"] = [None] * 24 + [closes["DDD"][23] * 0.8] * 3
    closes["NEW"] = [None] * 28 + [close / 3 for close in closes["EEE"][28:]]
    closes["EEE"][28:] = [None] * 12
    for symbol, factor, first in (("AAA", 0.25, 15), ("BBB", 0.7, 18), ("CCC", 0.75, 21), ("DDD", 0.6, 24)):
        scale(closes, symbol, factor, first)
    closes["AAA"][15] = None
    actions = (
        action(15, "AAA", "split", ratio=4),
        action(18, "BBB", "dividend", amount=closes["BBB"][17] * 0.3),
        action(21, "CCC", "rights", ratio=1, amount=closes["CCC"][20] / 2),
        action(24, "DDD", "spinoff", ratio=0.5, other="KID"),
        action(28, "EEE", "rename", other="NEW"),
        action(28, "EEE", "split", ratio=3),
        action(28, "NEW", "split", ratio=3),
    )
    assert found(run(closes, *actions, members=SYMBOLS, index=TOTAL)) == []
    # A symbol's past follows it to its new ticker.
    desk = run(scale(closes, "NEW", 1.5, 28, 28), *actions, members=SYMBOLS)
    assert found(desk) == [(28, "NEW", "action_contradicted")]


def test_an_action_under_another_spelling_is_doubted_in_place_of_the_jump():
    closes = scale(walks(), "AAA", 0.5, 20)
    strangers = (action(10, "ZZZ", "dividend", amount=1), action(12, "FFF.N", "dividend", amount=1))
    desk = run(closes, action(20, "AAA.N", "split", ratio=2), *strangers, members=SYMBOLS[:5])
    assert found(desk) == [(20, "AAA.N", "action_unmatched")]
    assert "Send the action under AAA" in told(desk)
    assert (
        found(run(closes, action(20, "AAA.N", "split", ratio=2), action(20, "AAA", "split", ratio=2))) == []
    )


@pytest.mark.parametrize(
    ("written", "like"),
    [
        ("brk/b", {"BRK.B"}),
        ("BRK.A", set()),
        ("IBM US Equity", {"IBM"}),
        ("NYSE:IBM", {"IBM"}),
        ("VOD", {"VOD.L"}),
        ("IBN", set()),
    ],
)
def test_near_spellings(written, like):
    assert Spellings(["BRK.B", "IBM", "VOD.L"]).like(written) == like

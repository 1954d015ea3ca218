"""Which actions are the same action. The index holds 100 A at 80 and 300 B at 40, with a divisor of 20."""

import msgspec
import pytest
from msgspec.structs import replace

import closebell
from closebell.messages.journal import Batch, Entry
from tests.desk import Desk
from tests.families.equity.markets import DAYS, action, closes, index, listed, write_files

MARKET = [
    *listed(DAYS[0], A=8000.0, B=12000.0),
    *closes(DAYS[0], A=80, B=40),
    *closes(DAYS[1], A=50, B=40, K=10, L=40),
]
# Worth 1,000 and 2,000: 50 and 100 points, on top of 850.
K, L = action(1, "A", "spinoff", ratio=1.0, other="K"), action(1, "A", "spinoff", ratio=0.5, other="L")
# 15 and 45 points.
SMALL, LARGE = action(1, "B", "dividend", amount=1.0), action(1, "B", "dividend", amount=3.0)


def desk_with(*records, **keys):
    return Desk(index(returns="total", **keys)).deliver([*MARKET, *records])


def level(desk):
    return pytest.approx(desk.levels("X")[DAYS[1]], rel=1e-13)


def as_first_released(desk, cancel=False, **columns):
    """A batch as 0.1.0 journalled it."""
    start, count = 1 + len(desk.journal), len(columns.get("other", "A"))
    columns = {"symbol": ["A"] * count, "action": ["spinoff"] * count} | columns
    encoded = msgspec.Raw(msgspec.json.encode(columns))
    batch = Batch("action", "default", DAYS[1], "old", list(range(count)), encoded, cancel)
    desk.apply(Entry(f"old/{start}", 0, 1, [batch]))


def test_two_children_both_count_and_each_can_be_corrected_or_cancelled():
    desk = desk_with(K)
    desk.send([L])
    assert level(desk) == 1000
    assert [each.key for each in desk.explain("X", DAYS[1]).inputs if "spinoff" in each.key] == [
        "A spinoff K",
        "A spinoff L",
    ]
    desk.send([replace(K, ratio=2.0)])
    assert level(desk) == 1050
    desk.cancel(K)
    assert level(desk) == 950


def test_a_cancellation_with_no_child_takes_back_every_child():
    desk = desk_with(K, L)
    desk.message("actions", {"date": DAYS[1], "symbol": "A", "action": "spinoff", "cancelled": True})
    assert level(desk) == 850


@pytest.mark.parametrize("late", [False, True])
def test_what_the_first_release_stored_keeps_its_meaning(late):
    desk = desk_with() if late else Desk(index())
    as_first_released(desk, ratio=[1.0], other=["K"])
    as_first_released(desk, ratio=[0.5], other=["L"])
    desk.deliver(MARKET)
    assert level(desk) == 950
    as_first_released(desk, cancel=True)
    assert level(desk) == 850
    # Lines that came together never corrected each other.
    as_first_released(desk, ratio=[1.0, 0.5], other=["K", "L"])
    assert level(desk) == 1000


def test_ids_make_two_dividends_count_and_a_copy_without_one_does_not():
    assert level(desk_with(SMALL, LARGE)) == 895
    desk = desk_with(SMALL, replace(LARGE, id="extra"))
    assert level(desk) == 910
    desk.send([replace(SMALL, id="regular")])
    assert level(desk) == 910
    desk.cancel(replace(LARGE, id="extra"))
    assert level(desk) == 865


def test_two_vendors_ids_for_one_dividend_count_once():
    desk = Desk(index(returns="total", feeds={"actions": ["default", "spare"]}))
    desk.send([replace(LARGE, id="77")], "spare")
    desk.mark(DAYS[1], ["actions"], "spare")
    assert level(desk.deliver([*MARKET, replace(SMALL, id="1")])) == 865


@pytest.mark.parametrize(("heading", "expected"), [("id", 1060), ("cusip", 1045)])
def test_a_file_of_actions_is_read_with_its_ids_and_advised_to_have_them(tmp_path, heading, expected):
    data = write_files(tmp_path / "data", MARKET)
    lines = ["A,spinoff,1,,K,,", "A,spinoff,0.5,,L,,", "A,spinoff,9,,M,,", "A,spinoff,,,M,,yes"]
    lines += ["B,dividend,,1,,x,", f"B,dividend,,3,,{'y' if heading == 'id' else 'x'},"]
    (data / "actions.csv").write_text(
        f"date,symbol,action,ratio,amount,other,{heading},cancelled\n"
        + "".join(f"{DAYS[1]},{line}\n" for line in lines)
    )
    result = closebell.run(index(returns="total"), data)
    assert result.series("X")[DAYS[1]] == pytest.approx(expected)
    advice = [text for text in result.warnings if "same record" in text]
    assert ["`id` column" in text for text in advice] == [True] * (heading == "cusip")

"""The engine from Python: plain tables in, plain tables out."""

import pytest

import closebell
from tests.book.trackers import DAYS, tracker


def table(*closes, first=0):
    rows = [
        {"date": date, "symbol": "A", "close": close}
        for date, close in zip(DAYS[first:], closes, strict=False)
    ]
    return {"prices": rows}


def test_rows_in_give_rows_out():
    result = closebell.run(tracker("X", "A"), table(100, 100, 125))
    assert result.levels == [
        {"index": "X", "date": DAYS[1], "level": 1000, "revision": 0, "status": "ok"},
        {"index": "X", "date": DAYS[2], "level": 1250, "revision": 0, "status": "ok"},
    ]
    assert [event["type"] for event in result.events] == ["defined", "rebalance", "rebalance"]
    assert result.status[0]["last_close"] == DAYS[2]


def test_columns_serve_as_well_as_rows_and_to_may_be_text():
    columns = {"date": DAYS[:4], "symbol": ["A"] * 4, "close": [100, 100, 125, 150]}
    result = closebell.run([tracker("X", "A")], {"prices": columns}, to=str(DAYS[2]))
    assert result.series("X") == {DAYS[1]: 1000, DAYS[2]: 1250}


def test_a_state_resumes_and_gives_the_whole_history(tmp_path):
    closebell.run(tracker("X", "A"), table(100, 100, 125), state=tmp_path)
    result = closebell.run(tracker("X", "A"), table(250, first=3), state=tmp_path)
    assert list(result.series("X").values()) == [1000, 1250, 2500]
    assert [event["date"] for event in result.events if event["type"] == "rebalance"] == DAYS[1:4]
    assert closebell.explain("X", DAYS[3], state=tmp_path).steps[-1].formula == "1250.0 × (1 + 1.0)"


def test_an_absent_series_is_an_error_unless_the_caller_will_look_for_itself():
    with pytest.raises(closebell.InputError, match="X reads 'B', which is not in the data"):
        closebell.run(tracker("X", "B"), table(100, 100))
    assert closebell.run(tracker("X", "B"), table(100, 100), check=False).status[0]["missing"] == ["B"]


def test_a_bad_row_is_returned_with_its_reason():
    (reject,) = closebell.run(tracker("X", "A"), table(100, 100, 0, 100)).rejects
    assert "`close` is 0" in reject["reason"]

"""What the sequencer makes of a vendor's messages."""

import datetime as dt
import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closebell.messages.intake import Intake
from closebell.messages.journal import Batch, Entry, Marked, NewerFormat, Refused, decode_entry, encode_entry
from closebell.messages.topics import SOURCE_TOPICS

# 2024-03-04 at 21:00 UTC.
ARRIVED = 1_709_586_000_000
GOOD = {"date": "2024-03-04", "symbol": "A", "close": 10}


def items(*values, topic="prices", key=None):
    intake = Intake(topic, 0, 7)
    for offset, value in enumerate(values, 7):
        intake.add(offset, key, value if isinstance(value, bytes) else json.dumps(value).encode(), ARRIVED)
    return decode_entry(encode_entry(intake.entry(7 + len(values)))).items


def columns(batch):
    return batch.decoded()


def test_one_record_a_message_becomes_one_batch_that_remembers_each_offset():
    (batch,) = items(GOOD, GOOD | {"symbol": "B", "type": "price"}, [GOOD | {"symbol": "C"}], key=b"vendor")
    assert (batch.feed, batch.source, batch.positions()) == ("vendor", "prices/0", [7, 8, 9])
    assert columns(batch) == {"symbol": ["A", "B", "C"], "close": [10, 10, 10]}


def test_a_marker_keeps_its_place_between_records():
    found = items(GOOD, {"type": "end_of_day", "date": "2024-03-04"}, GOOD | {"close": 11})
    assert [type(item) for item in found] == [Batch, Marked, Batch]


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"close": 0}, "`close` is 0"),
        ({"close": -3.5}, "`close` is -3.5"),
        ({"close": "12"}, "`close` is '12'"),
        ({"close": None}, "`close` is"),
        ({"date": "04/03/2024"}, "`date` is '04/03/2024'"),
        ({"date": "2042-03-04"}, "6,574 days after it arrived"),
        ({"symbol": ""}, "`symbol` is ''"),
        ({"volumme": 5}, "'volume'"),
        ({"type": "prize"}, "'price'"),
    ],
)
def test_a_bad_record_is_refused_with_its_offset_and_value_and_its_neighbours_count(change, told):
    found = items([GOOD, GOOD | {"symbol": "BAD"} | change, GOOD | {"symbol": "B"}])
    (refused,) = [item.reject for item in found if isinstance(item, Refused)]
    assert (refused.source, refused.at) == ("prices/0", 7)
    assert told in refused.reason
    assert [symbol for item in found if isinstance(item, Batch) for symbol in columns(item)["symbol"]] == [
        "A",
        "B",
    ]


@pytest.mark.parametrize(
    ("last", "told"),
    [
        ({}, ""),
        ({"volume": 5}, ""),
        ({"date": "2024-03-01"}, ""),
        ({"close": 0}, "`close` is 0"),
        ({"symbol": ""}, "`symbol`"),
        ({"date": "2042-03-04"}, "days after it arrived"),
    ],
)
def test_a_long_array_of_prices_is_judged_record_by_record_like_a_short_one(last, told):
    rows = [GOOD | {"symbol": f"S{number}", "close": number + 0.5} for number in range(200)]
    found = items([*rows, GOOD | last])
    assert [told in item.reject.reason for item in found if isinstance(item, Refused)] == [True] * bool(told)
    taken = [
        (str(batch.date), *pair)
        for batch in found
        if isinstance(batch, Batch)
        for pair in zip(batch.decoded()["symbol"], batch.decoded()["close"], strict=True)
    ]
    assert taken == [(row["date"], row["symbol"], row["close"]) for row in rows + [GOOD | last] * (not told)]


CLOSES = {"type": "closes", "date": "2024-03-04", "symbol": ["A", "B"], "close": [10, 20.5]}


def test_closes_as_columns_keep_their_place_among_records():
    found = items(GOOD | {"close": 9}, CLOSES | {"volume": [None, 5]}, GOOD | {"close": 11})
    assert [(batch.positions(), batch.decoded()) for batch in found] == [
        ([7], {"symbol": ["A"], "close": [9]}),
        ([8, 8], {"symbol": ["A", "B"], "close": [10, 20.5], "volume": [None, 5]}),
        ([9], {"symbol": ["A"], "close": [11]}),
    ]


@pytest.mark.parametrize(
    ("change", "told", "kept"),
    [
        ({"close": [10, 0]}, "`close` is 0", ["A"]),
        ({"close": [None, 20]}, "`close` is", ["B"]),
        ({"close": [10]}, "`symbol` has 2, `close` has 1", []),
        ({"close": 10}, "`close` has no array", []),
        ({"volumme": [1, 2]}, "'volume'", []),
        ({"date": "2042-03-04"}, "6,574 days after it arrived", []),
        ({"type": "close"}, "'closes'", []),
    ],
)
def test_a_fault_in_columns_costs_only_the_rows_that_it_touches(change, told, kept):
    found = items(CLOSES | change)
    assert told in next(item.reject.reason for item in found if isinstance(item, Refused))
    assert [name for item in found if isinstance(item, Batch) for name in columns(item)["symbol"]] == kept


def test_an_entry_writes_a_roster_once_and_gives_every_day_back():
    # The first two look like the place where a roster ends.
    usual = ['],"close":[', "],", *(f"STOCK-{number}" for number in range(100))]
    rosters = [usual, usual, usual[::-1], usual]
    days = [
        CLOSES | {"date": f"2024-03-0{day}", "symbol": names, "close": [day + n / 8 for n in range(102)]}
        for day, names in enumerate(rosters, 1)
    ]
    found = items(*days)
    assert [columns(batch) for batch in found] == [{"symbol": d["symbol"], "close": d["close"]} for d in days]
    assert encode_entry(Entry("prices/0", 7, 11, found)).count(b'"STOCK-42"') == 3


def test_a_number_too_large_for_a_float_costs_only_its_own_record():
    text = json.dumps([GOOD, GOOD | {"symbol": "B", "close": 1234}]).replace("1234", "1e999")
    assert sorted(type(item).__name__ for item in items(text.encode())) == ["Batch", "Refused"]


def test_a_marker_far_ahead_is_refused_but_an_action_may_be_announced():
    (marker,) = items({"type": "end_of_day", "date": "2024-03-06"})
    assert "2 days after it arrived" in marker.reject.reason
    (action,) = items({"date": "2024-09-04", "symbol": "A", "action": "split", "ratio": 2}, topic="actions")
    assert action.date == dt.date(2024, 9, 4)


def test_an_action_without_its_figure_is_refused():
    (refused,) = items({"date": "2024-03-04", "symbol": "A", "action": "split"}, topic="actions")
    assert "A split needs `ratio`" in refused.reject.reason


def test_a_cancellation_needs_only_the_key():
    (batch,) = items({"date": "2024-03-04", "symbol": "A", "cancelled": True})
    assert (batch.cancel, columns(batch)) == (True, {"symbol": ["A"]})


def test_a_flood_of_bad_records_is_counted_rather_than_listed():
    found = items([GOOD | {"close": 0}] * 250)
    assert len(found) == 101
    assert found[-1].reject.reason == "150 more records of this message were refused."


@pytest.mark.parametrize("value", [b"", b"\xff\xfe", b"null", b"[[]]", b"[" * 100_000, b" " * 1_000_001])
def test_what_is_no_record_is_refused(value):
    assert [type(item) for item in items(value)] == [Refused]


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.text(max_size=3)
    | st.sampled_from(["2024-03-04", "define", "closes"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["type", "date", "symbol", "cancelled", "definitions"]), inner)
    ),
)


@given(st.sampled_from(SOURCE_TOPICS), st.binary(max_size=40) | JSON)
def test_no_message_stops_the_stream(topic, value):
    assert items(value, {"type": "nonsense"}, topic=topic)[-1].at == 8


def test_an_entry_from_a_later_release_stops_the_reader_instead_of_being_skipped():
    later = msgspec.to_builtins(Entry("prices/0", 0, 1, [])) | {"format": 99, "items": [{"type": "new"}]}
    with pytest.raises(NewerFormat, match="has format 99"):
        decode_entry(json.dumps(later).encode())

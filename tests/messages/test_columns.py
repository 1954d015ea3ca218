import json

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from closebell.messages.columns import decode_columns, encode_columns, joined, to_columns, to_records
from closebell.messages.records import OptionQuote, Price
from tests.desk import day


def test_joined_parts_keep_their_rows_in_line_where_only_one_has_an_optional_field():
    date = day("2024-01-02")
    records = [Price(date, "A", 1.0), Price(date, "B", 2.0, volume=5.0), Price(date, "C", 3.0)]
    columns = joined(Price, [to_columns(Price, [record]) for record in records])
    assert columns == {"symbol": ["A", "B", "C"], "close": [1, 2, 3], "volume": [None, 5, None]}
    assert to_records(Price, date, columns) == records


NAMES = st.sampled_from(["SPY", "SP", ",", '","', "]", "a\\", "é"])


@given(st.lists(st.tuples(NAMES, st.dates(), st.sampled_from([1, 2, 500])), max_size=40), st.booleans())
def test_a_large_chain_decodes_to_what_was_encoded_however_its_values_repeat(runs, spaced):
    date = day("2024-01-02")
    rows = [(name, expiry) for name, expiry, count in [("SPY", date, 2000), *runs] for _ in range(count)]
    quotes = [OptionQuote(date, *row, "CP"[n % 2], n + 1.0, 1.0, 2.0) for n, row in enumerate(rows)]
    columns = to_columns(OptionQuote, quotes)
    encoded = encode_columns(columns)
    assert (
        decode_columns(OptionQuote, msgspec.json.format(encoded, indent=0) if spaced else encoded) == columns
    )


@given(st.lists(st.floats(0, 1e30, exclude_min=True), min_size=1, max_size=20))
def test_many_closes_keep_every_bit(closes):
    columns = {"symbol": ["A"] * (50 * len(closes)), "close": closes * 50}
    assert json.loads(bytes(encode_columns(columns))) == columns

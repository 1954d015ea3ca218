from closebell.messages.columns import joined, to_columns, to_records
from closebell.messages.records import Price
from tests.desk import day


def test_joined_parts_keep_their_rows_in_line_where_only_one_has_an_optional_field():
    date = day("2024-01-02")
    records = [Price(date, "A", 1.0), Price(date, "B", 2.0, volume=5.0), Price(date, "C", 3.0)]
    columns = joined(Price, [to_columns(Price, [record]) for record in records])
    assert columns == {"symbol": ["A", "B", "C"], "close": [1, 2, 3], "volume": [None, 5, None]}
    assert to_records(Price, date, columns) == records

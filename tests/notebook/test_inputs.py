"""Definitions and data as a notebook holds them."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import closebell
from tests.notebook.desk import DAYS, basket, closes, levels

# Small enough to pass for rates, and with a gap.
WIDE = closes(A=[8, 10, None, 5], B=[4, 4, 6, 6])
LONG = WIDE.rename_axis(index="date", columns="symbol").stack().dropna().rename("close").reset_index()
POLARS = pl.DataFrame({"date": DAYS[:4].date.tolist(), "A": [8.0, 10, None, 5], "B": [4, 4, 6, 6]})
HALVES = basket({"A": 0.5, "B": 0.5})
EQUAL = {"id": "X", "family": "equity", "universe": "U", "weighting": "equal", "schedule": "on-change"}
EQUAL |= {"checks": "off"}
LAYOUTS = {
    "wide": WIDE,
    "wide, with a zone": WIDE.tz_localize("Asia/Tokyo"),
    "wide, dates in a column": WIDE.reset_index(names="Date"),
    "wide, nullable": WIDE.astype("Float64"),
    "wide, by kind": {"prices": WIDE},
    "long": LONG,
    "stacked": WIDE.stack(),
    "unstacked": WIDE.unstack(),
    "series by symbol": {"A": WIDE["A"].rename("Close"), "B": WIDE["B"]},
    "downloads by symbol": {symbol: WIDE[[symbol]].dropna().set_axis(["Close"], axis=1) for symbol in WIDE},
    "series under a kind": {"prices": {"A": WIDE["A"].dropna(), "B": WIDE["B"]}},
    "polars": POLARS,
    "polars, lazy and long": {
        "prices": POLARS.lazy().unpivot(index="date", variable_name="symbol", value_name="close").drop_nulls()
    },
}


@pytest.mark.parametrize("data", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_levels(data):
    result = closebell.run(HALVES, data)
    days = DAYS.date
    assert result.series("X") == {
        days[0]: 1000,
        days[1]: 1125,
        days[2]: 1125 * 1.25,
        days[3]: 1125 * 1.25 * 0.75,
    }
    assert result.rejects == []


def test_a_column_is_a_rate_if_an_index_reads_it_as_one():
    half = basket({"A": 0.5}, rate="CASH")
    frame = closes(A=[10, 12], CASH=[36, 36])
    # Half gains 20%, and half earns 36% for one day in 360.
    expected = pytest.approx([1000, 1100.5])
    assert levels(closebell.run(half, frame)) == expected
    assert levels(closebell.run(half, {"prices": frame["A"], "rates": frame["CASH"]})) == expected
    assert levels(closebell.run(half, dict(frame.items()))) == expected
    assert closebell.sweep(half, {"weights.a": [0.5]}, frame).levels[:, 0].tolist() == expected
    assert closebell.explain("X", DAYS[1], definitions=half, data=frame).level == pytest.approx(1100.5)


def test_a_column_that_an_index_reads_is_a_symbol_whatever_else_its_name_means():
    frame = closes(LOW=[10, 12], price=[20, 22], rate=[36, 36])
    index = basket({"LOW": 0.25, "price": 0.25}, rate="rate")
    assert levels(closebell.run(index, frame)) == pytest.approx([1000, 1075.5])


def test_a_definition_takes_numpy_and_pandas_values():
    given = HALVES | {
        "inputs": {np.str_("a"): np.str_("A"), "b": "B"},
        "weights": pd.Series({"a": 0.1, "b": 0.9}, dtype=np.float32),
        "base_value": np.int64(100),
        "decimals": np.float64(4),
        "base_date": DAYS[1],
        "launch_date": np.datetime64("2024-02-01T16:00"),
        "price_return": pd.Index(["A"]),
    }
    result = closebell.run(given, WIDE, to=DAYS.to_numpy()[2])
    assert levels(result) == [100, 145]
    stored = result.events[0]["definition"]
    assert (stored["weights"], stored["decimals"]) == ({"a": 0.1, "b": 0.9}, 4)
    assert (stored["launch_date"], stored["price_return"]) == ("2024-02-01", ["A"])

    swept = closebell.sweep(
        given, {"base_date": DAYS[:2], "weights.b": pd.Series([0.5, 1])}, WIDE, to=DAYS[2]
    )
    assert swept.variants[1] == {"base_date": dt.date(2024, 1, 29), "weights.b": 1}
    assert swept.levels[-1].tolist() == pytest.approx([102.5 * 1.25, 102.5 * 1.5, 125, 150])


MEMBERS = {
    "whole": pd.DataFrame({"date": DAYS[0], "universe": "U", "symbol": ["A", "B"]}),
    "unnamed": pd.DataFrame({"symbol": ["A", "B"]}, index=DAYS[[0, 0]]),
    "undated": pd.DataFrame({"industry": ["Oil", None]}, index=pd.Index(["A", "B"], name="symbol")),
    "polars": pl.DataFrame({"symbol": ["A", "B"]}),
    "columns": WIDE.columns,
    "list": ["A", "B"],
}


@pytest.mark.parametrize("name", MEMBERS)
def test_members_need_neither_the_universes_name_nor_a_date(name):
    result = closebell.run(EQUAL, {"universe": MEMBERS[name], "prices": WIDE.assign(C=[1, 2, 3, 4])})
    # 62.5 shares of A, and 125 of B.
    assert levels(result) == pytest.approx([1000, 1125, 1375, 1062.5])
    assert any("flatters" in text for text in result.warnings) == (name not in ("whole", "unnamed"))


def test_a_frame_of_flags_gives_a_list_at_each_change():
    flags = pd.DataFrame({"A": [True, True, False, False], "B": True}, index=DAYS[:4])
    assert levels(closebell.run(EQUAL, {"prices": WIDE, "universe": flags})) == pytest.approx(
        [1000, 1125, 1375, 1375]
    )


@pytest.mark.parametrize(
    ("keys", "data", "message"),
    [
        ({}, {"price": WIDE}, "No kind of table is named 'price'. Did you mean 'prices'?"),
        ({}, [WIDE, WIDE], "`data` holds a DataFrame"),
        ({}, None, "`data` holds a NoneType"),
        ({}, WIDE["A"].rename(None), "has no name"),
        ({}, WIDE["A"].reset_index(drop=True), "has no dates"),
        ({}, WIDE.reset_index(drop=True), "The frame has no dates"),
        ({}, WIDE.iloc[:0], "which is not in the data"),
        ({}, POLARS["A"], "has no dates"),
        ({"base_date": pd.NaT}, WIDE, "`base_date` is 'NaT'"),
        ({"fee": np.nan}, WIDE, "`fee` is"),
        ({"decimals": np.float64(2.5)}, WIDE, "`decimals` is 2.5"),
    ],
)
def test_what_cannot_be_used_is_named(keys, data, message):
    with pytest.raises(closebell.InputError, match=message):
        closebell.run(HALVES | keys, data)

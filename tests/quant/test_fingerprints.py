import datetime as dt

from hypothesis import given
from hypothesis import strategies as st

from closebell.messages.columns import to_columns
from closebell.messages.records import BondMark, OptionQuote
from closebell.quant import fingerprints
from closebell.quant.arrays import mapped

TODAY = dt.date(2024, 3, 4)


def chain(bid):
    expiries = [TODAY + dt.timedelta(days) for days in (7, 14, 21)]
    return [
        OptionQuote(TODAY, "SIM", expiry, right, float(strike), bid, 2.0)
        for expiry in expiries
        for right in "CP"
        for strike in range(50, 150)
    ]


def test_a_contract_has_one_key_whatever_its_quote_and_its_neighbours():
    whole = fingerprints.of_keys(OptionQuote, to_columns(OptionQuote, chain(1.0))).tolist()
    few = fingerprints.of_keys(OptionQuote, to_columns(OptionQuote, chain(1.5)[::97])).tolist()
    assert (len(set(whole)), few) == (600, whole[::97])


def test_values_are_alike_across_a_signed_zero_and_a_column_that_is_left_out():
    def first(*marks):
        return fingerprints.of_values(BondMark, to_columns(BondMark, marks))[0]

    plain, rated = (
        BondMark(TODAY, "A", 99.0, 0.0, TODAY),
        BondMark(TODAY, "A", 99.0, 0.0, TODAY, rating_sp="AA"),
    )
    assert first(plain) == first(plain, rated) == first(BondMark(TODAY, "A", 99.0, -0.0, TODAY))
    assert len({first(plain), first(rated), first(BondMark(TODAY, "A", 99.5, 0.0, TODAY))}) == 3


@given(st.lists(st.tuples(st.sampled_from(["a", "bb", "ccc"]), st.integers(1, 40)), max_size=6))
def test_mapping_by_runs_gives_each_value_its_own_result(runs):
    values = [value for value, count in runs for _ in range(count)]
    assert mapped(len, values).tolist() == [len(value) for value in values]

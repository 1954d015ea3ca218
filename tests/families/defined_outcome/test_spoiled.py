"""Drop or spoil any one quote, mark or close: each level is right, or says that it may not be, or the index halts."""

from functools import cache
from math import exp, log, sqrt
from statistics import NormalDist

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from closebell.messages.events import Doubt
from closebell.messages.events.defined_outcome import Roll
from closebell.messages.records import BondMark, OptionQuote, Price
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import bond, index

# The first series expires on the third day, a quarter's last, when the bonds are rebalanced too.
SPOTS = {
    "2024-03-26": 101.3,
    "2024-03-27": 99.1,
    "2024-03-28": 103.2,
    "2024-04-01": 100.4,
    "2024-04-02": 106.0,
}
LISTED = [day(text) for text in ("2024-03-28", "2024-06-21", "2024-09-20", "2025-03-21", "2025-06-20")]
STRIKES = [80 + 2.5 * step for step in range(21)]
SHAPES = {
    "protection": {"atm_put": 100, "otm_put": 87.5},
    "hedge": {"otm_put": 90},
    "enhancement": {"atm_put": 100},
}
# A quote may be 0.4% of its strike out before it is doubted, and a quarter of the index holds two of it.
TOLERANCE = 0.004 * 1.3 * 2 / 4


def definition(shape):
    legs = {role: {"strike": k} for role, k in (SHAPES[shape] | {"atm_call": 100, "otm_call": 111}).items()}
    terms = {"value": 25.0, "struck": "2024-01-02", "spot": 100.0, "equity_shares": 0.25, "legs": legs}
    series = [terms | {"expiry": str(expiry)} for expiry in LISTED[:4]]
    return index(shape, base_date=next(iter(SPOTS)), start={"level": 100.0, "series": series})


def black_scholes(date, spot):
    for expiry in (each for each in LISTED if each > date):
        years = (expiry - date).days / 365
        for strike in STRIKES:
            paid, spread = strike * exp(-0.04 * years), 0.2 * sqrt(years)
            upper = log(spot / paid) / spread + spread / 2
            call = spot * NormalDist().cdf(upper) - paid * NormalDist().cdf(upper - spread)
            for right, mid in (("C", call), ("P", call - spot + paid)):
                yield OptionQuote(
                    date, "U", expiry, right, strike, round(0.99 * mid, 2), round(1.01 * mid + 0.01, 2)
                )


def todays(text, spot):
    marks = [bond(text, f"B{n}", coupon=4.0, ytm=4.0 if n else None) for n in range(3)]
    return [Price(day(text), "U", spot), *marks, *black_scholes(day(text), spot)]


RECORDS = [record for pair in SPOTS.items() for record in todays(*pair)]
# The base date's records have no past to be judged by.
LATER = [record for record in RECORDS if record.date > RECORDS[0].date]
FACTORS = st.sampled_from([0.01, 0.1, 0.5, 0.8, 1.25, 2.0, 10.0, 100.0])


@cache
def clean(shape):
    desk = Desk(definition(shape), baskets=False).deliver(RECORDS)
    assert not desk.of(Doubt)
    assert not desk.alerts()
    assert [level.status for level in desk.latest("X").values()] == ["ok"] * 5
    assert [roll.date for roll in desk.of(Roll) if roll.cause == "expiry"] == [LISTED[0]]
    return desk


def near_a_leg(quote):
    return quote.strike in (87.5, 90, 100, 102.5, 105, 110, 112.5, 115, 117.5, 120)


@st.composite
def spoiled_quote(draw):
    quotes = [each for each in LATER if isinstance(each, OptionQuote)]
    quote = draw(st.sampled_from(list(filter(near_a_leg, quotes))) | st.sampled_from(quotes))
    by = draw(FACTORS)
    faults = [
        {"bid": quote.bid * by, "ask": quote.ask * by},
        {"ask": quote.ask * by},
        {"bid": quote.bid * by},
        {"bid": 0.0, "ask": 0.05},
        {"bid": quote.ask, "ask": quote.bid},
    ]
    return quote, draw(st.sampled_from([None, *(replace(quote, **fault) for fault in faults)]))


@st.composite
def spoiled_mark(draw):
    mark = draw(st.sampled_from([each for each in LATER if isinstance(each, BondMark)]))
    field = draw(st.sampled_from(["price", "coupon", "par_outstanding", "ytm"]))
    faults = [
        {field: (getattr(mark, field) or 4.0) * draw(FACTORS)},
        {"defaulted": True},
        {"maturity": LISTED[4]},
    ]
    return mark, draw(
        st.sampled_from([None, *(replace(mark, **fault) for fault in [*faults[:1] * 3, *faults])])
    )


@st.composite
def spoiled_close(draw):
    price = draw(st.sampled_from([each for each in LATER if isinstance(each, Price)]))
    return price, draw(st.none() | FACTORS.map(lambda by: replace(price, close=price.close * by)))


def assert_right_or_flagged(shape, right, wrong):
    records = [each for each in (wrong if each is right else each for each in RECORDS) if each]
    desk = Desk(definition(shape), baskets=False).deliver(records)
    if desk.alerts("halted"):
        assert max(desk.levels("X")) < right.date
        desk.send([right])
        assert desk.levels("X") == clean(shape).levels("X")
        return
    assert {doubt.date for doubt in desk.of(Doubt) if doubt.check != "level_move"} <= {right.date}
    for date, expected in clean(shape).levels("X").items():
        found = desk.latest("X")[date]
        if date < right.date:
            assert found.level == expected
        elif date == right.date or right.date == LISTED[0]:
            # What is struck on a doubted day stays in the levels, until that day's input is corrected.
            flagged = found.status == "stale" or desk.latest("X")[right.date].doubted
            assert flagged or found.level == pytest.approx(expected, rel=TOLERANCE)
        else:
            assert (found.level, found.status) == (pytest.approx(expected, rel=1e-12), "ok")


@settings(max_examples=100)
@given(st.sampled_from(list(SHAPES)), spoiled_quote())
def test_any_one_quote(shape, spoiled):
    assert_right_or_flagged(shape, *spoiled)


@settings(max_examples=30)
@given(st.sampled_from(list(SHAPES)), spoiled_mark() | spoiled_close())
def test_any_one_mark_or_close(shape, spoiled):
    assert_right_or_flagged(shape, *spoiled)


@settings(max_examples=30)
@given(st.sampled_from(list(SHAPES)), st.sampled_from(list(SPOTS)[1:]), st.floats(0, 1), st.booleans())
def test_a_delivery_that_is_cut_off_anywhere(shape, date, share, by_strike):
    chain = [each for each in RECORDS if isinstance(each, OptionQuote) and each.date == day(date)]
    chain.sort(key=lambda quote: quote.strike if by_strike else 0)
    lost = set(map(id, chain[round(share * len(chain)) :]))
    desk = Desk(definition(shape), baskets=False).deliver([each for each in RECORDS if id(each) not in lost])
    found, expected = desk.latest("X")[day(date)], clean(shape).levels("X")
    assert (
        found.status == "stale"
        or found.doubted
        or found.level == pytest.approx(expected[day(date)], rel=TOLERANCE)
    )
    if day(date) != LISTED[0]:
        assert desk.levels("X") | {day(date): 0} == expected | {day(date): 0}

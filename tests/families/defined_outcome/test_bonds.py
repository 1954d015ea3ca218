"""The bond basket by hand, and its arithmetic against QuantLib."""

import datetime as dt
from itertools import product

import pytest
import QuantLib as ql

import closebell
from closebell.messages.control import Closure
from closebell.messages.events.defined_outcome import BondRebalance
from closebell.quant.bonds import Bond
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import BASE, bond, close, dates, index, level, quotes, rolls


def basket_levels(desk):
    """The options stand still in these tests, so only fixed income moves the level."""
    held = sum(roll.fixed_income for roll in rolls(desk, BASE))
    return {str(date): 100 + (value - 100) / held * 100 for date, value in desk.levels("X").items()}


def run(end, bonds_on, **keys):
    return Desk(index(**keys)).deliver(
        [each for d in dates(BASE, end) for each in close(d, bonds=bonds_on(d))]
    )


FLAGS = "callable putable sinking_fund perpetual warrants convertible drd_eligible qdi_eligible defaulted"
FAILING = [
    *(({flag: True}, [flag]) for flag in FLAGS.split()),
    ({"issuer_type": "sovereign"}, ["issuer_type"]),
    ({"registration": "Reg S"}, ["registration"]),
    *(({"coupon_type": kind}, ["coupon_type"]) for kind in ("floating", "fixed-to-floating", "toggle")),
    ({"coupon_type": "step-up"}, ["no_coupon_steps"]),
    ({"seniority": "preferred"}, ["seniority"]),
    *(({"structure": kind}, ["structure"]) for kind in ("covered", "equipment trust", "linked note")),
    ({"currency": "EUR", "country": "DE"}, ["currency", "country"]),
    ({"maturity": day("2024-02-29")}, ["matures_too_soon"]),
    ({"maturity": day("2027-02-01")}, ["matures_too_late"]),
    ({"rating_sp": None}, ["not_rated"]),
    ({"rating_sp": "NR", "rating_moodys": "WR"}, ["not_rated"]),
    ({"rating_moodys": "Ba1", "rating_fitch": "AAA"}, ["rating"]),
    ({"rating_fitch": "RD"}, ["rating"]),
    ({"rating_fitch": "sound"}, ["unknown_rating"]),
    ({"par_outstanding": None}, ["par_outstanding"]),
    ({"par_outstanding": 249_999_999.0}, ["par_outstanding"]),
]
PASSING = [
    dict.fromkeys(FLAGS.split(), False),
    {"issuer_type": "Corporate", "registration": "144A", "currency": "usd", "country": "United States"},
    {"coupon_type": "Zero Coupon", "frequency": 0, "seniority": "Subordinated", "structure": "MTN"},
    {"coupon_type": "step_up", "coupon_steps": "2025-06-15=4"},
    {"maturity": day("2024-03-01")},
    {"maturity": day("2027-01-31")},
    {"rating_sp": "BBB- *-", "rating_moodys": "(P)Baa3", "rating_fitch": "BBB-u"},
    {"rating_sp": "NR", "rating_moodys": "Aa2"},
    {"par_outstanding": 250e6},
]


def test_every_test_of_eligibility_is_applied_and_reported():
    failing = [bond(BASE, f"OUT{n}", **terms) for n, (terms, _) in enumerate(FAILING)]
    passing = [bond(BASE, f"IN{n}", **terms) for n, terms in enumerate(PASSING)]
    [event] = Desk(index()).deliver(close(BASE, bonds=failing + passing)).of(BondRebalance)
    assert event.left_out == {f"OUT{n}": why for n, (_, why) in enumerate(FAILING)}
    assert list(event.weights) == event.added == [mark.id for mark in passing]


def test_weights_are_par_times_dirty_price_and_set_the_credit():
    # Two months of 6% have accrued. The other bond is worth 3 × 33 = 99.
    paying = bond(BASE, "A", coupon=6.0, maturity=day("2025-11-02"), ytm=6.0)
    desk = Desk(index()).deliver(
        close(BASE, bonds=[paying, bond(BASE, price=33.0, par_outstanding=3e9, ytm=2.0)])
    )
    assert desk.of(BondRebalance)[0].weights == pytest.approx({"A": 0.505, "B": 0.495})
    assert rolls(desk, BASE)[0].credit == pytest.approx((0.505 * 0.06 + 0.495 * 0.02) * 108 / 365)


def test_a_yield_that_is_not_marked_is_solved_from_the_price():
    zero = bond(BASE, price=100 / 1.02**4, maturity=day("2026-01-02"), ytm=None)
    assert rolls(Desk(index()).deliver(close(BASE, bonds=[zero])), BASE)[0].bond_yield == pytest.approx(0.04)


def test_a_price_that_gives_no_yield_halts_the_index_and_names_the_bond():
    absurd = bond(BASE, price=1e-300, maturity=day("2024-03-01"), ytm=None)
    [alert] = Desk(index()).deliver(close(BASE, bonds=[absurd])).alerts("halted")
    assert "Bond B has no yield at a price of 1e-300" in alert.message


def test_a_coupon_is_cash_until_the_months_end_and_then_earns():
    # 7.2% accrues 0.02 a day. It is paid on Monday 15 January, a holiday, and 167 days have accrued at launch.
    levels = basket_levels(run("2024-02-01", lambda d: [bond(d, coupon=7.2, maturity=day("2026-07-15"))]))
    units = 100 / 103.34
    assert levels["2024-01-12"] == pytest.approx(units * 103.54, rel=1e-12)
    assert levels["2024-01-16"] == pytest.approx(units * (100.02 + 3.6), rel=1e-12)
    assert levels["2024-01-31"] == pytest.approx(units * (100.32 + 3.6), rel=1e-12)

    def risen(date):
        return [
            bond(date, coupon=7.2, maturity=day("2026-07-15"), price=110.0 if date > "2024-01-31" else 100.0)
        ]

    after = basket_levels(run("2024-02-01", risen))["2024-02-01"]
    assert after == pytest.approx(levels["2024-01-31"] * 110.32 / 100.32, rel=1e-12)


@pytest.mark.parametrize("scheduled", [True, False])
def test_a_step_up_pays_the_old_rate_and_then_accrues_the_new(scheduled):
    def marks(date):
        now = {"coupon": 3.6, "coupon_steps": "2024-01-10=7.2"} if scheduled or date < "2024-01-10" else {}
        return [bond(date, maturity=day("2026-01-10"), **({"coupon": 7.2} | now))]

    levels = basket_levels(run("2024-01-12", marks))
    assert levels["2024-01-12"] == pytest.approx(100 / 101.72 * (100.04 + 1.8), rel=1e-12)


def test_a_downgraded_bond_is_held_to_the_months_end_and_a_new_issue_joins_then():
    def marks(date):
        fallen = {"price": 90.0, "rating_sp": "BB+"} if date >= "2024-01-10" else {}
        fallen |= {"price": 50.0} if date > "2024-01-31" else {}
        new = [bond(date, "NEW", price=102.0 if date > "2024-01-31" else 100.0)] if fallen else []
        return [bond(date), bond(date, "FALLEN", **fallen), *new]

    desk = run("2024-02-01", marks)
    event = desk.of(BondRebalance)[1]
    assert (event.date, event.added, event.removed) == (day("2024-01-31"), ["NEW"], ["FALLEN"])
    assert event.left_out == {"FALLEN": ["rating"]}
    levels = basket_levels(desk)
    assert [levels[date] for date in ("2024-01-09", "2024-01-10", "2024-02-01")] == pytest.approx(
        [100, 95, 95.95]
    )


@pytest.mark.parametrize(
    ("first", "later"),
    [({"defaulted": True}, {"defaulted": True}), ({"defaulted": True}, {}), ({"rating_sp": "D"},) * 2],
    ids=["flagged", "flagged only on the day", "rated D"],
)
def test_a_defaulted_bond_trades_flat_pays_no_coupon_and_leaves_at_the_months_end(first, later):
    def marks(date):
        fate = {} if date < "2024-01-10" else {"price": 40.0} | (first if date == "2024-01-10" else later)
        return [bond(date), bond(date, "BAD", coupon=7.2, maturity=day("2026-07-15"), **fate)]

    desk = run("2024-01-31", marks)
    # At launch 167 days of 0.02 have accrued. The coupon was due on 15 January.
    levels = basket_levels(desk)
    assert levels["2024-01-09"] == pytest.approx(100 * 203.48 / 203.34, rel=1e-12)
    for date in ("2024-01-10", "2024-01-16", "2024-01-31"):
        assert levels[date] == pytest.approx(100 * 140 / 203.34, rel=1e-12)
    assert [alert.date for alert in desk.alerts("bond_defaulted")] == [day("2024-01-10")]
    assert desk.of(BondRebalance)[1].removed == ["BAD"]


def test_a_defaulted_bond_with_no_marked_yield_adds_nothing_to_the_credit():
    def marks(date):
        fate = {"price": 25.0, "defaulted": True, "ytm": None} if date > "2024-04-10" else {}
        return [bond(date), bond(date, "BAD", **fate)]

    assert rolls(run("2024-04-19", marks), "2024-04-19")[0].bond_yield == pytest.approx(0.0365 * 100 / 125)


def test_a_missing_mark_is_carried_through_one_rebalance_and_then_dropped():
    desk = run("2024-03-01", lambda d: [bond(d), *([bond(d, "GONE")] if d < "2024-01-10" else [])])
    assert [level(desk, d)[1] for d in ("2024-01-09", "2024-01-10", "2024-02-29", "2024-03-01")] == [
        "ok",
        "stale",
        "stale",
        "ok",
    ]
    assert [event.left_out for event in desk.of(BondRebalance)] == [{}, {}, {"GONE": ["no_recent_mark"]}]
    assert "GONE" in desk.alerts("stale")[0].message


def test_with_no_eligible_bond_the_basket_is_cash_and_earns_no_credit():
    desk = run("2024-02-01", lambda d: [bond(d, coupon=5.0, rating_sp="BB" if d < "2024-01-20" else "A")])
    assert [alert.date for alert in desk.alerts("no_eligible_bonds")] == [day(BASE)]
    assert rolls(desk, BASE)[0].credit == 0
    assert level(desk, "2024-01-31") == (100, "ok")
    assert desk.of(BondRebalance)[1].weights == {"B": 1}


def test_a_months_last_day_closed_without_notice_puts_the_rebalance_off_by_a_day():
    def marks(date):
        return [bond(date), bond(date, "SHORT", maturity=day("2024-03-15"))]

    desk = run("2024-01-30", marks)
    desk.control(Closure(date=day("2024-01-31"), reason="storm"))
    desk.deliver([each for d in dates("2024-02-01", "2024-02-29") for each in close(d, bonds=marks(d))])
    assert [(str(event.date), list(event.weights)) for event in desk.of(BondRebalance)[1:]] == [
        ("2024-02-01", ["B", "SHORT"]),
        ("2024-02-29", ["B"]),
    ]


@pytest.mark.parametrize(
    "terms",
    [
        {"frequency": 5},
        {"frequency": 0},
        {"coupon_steps": "next June"},
        {"coupon_steps": "2025-06-15=nan"},
        {"coupon_steps": "2025-06-15=4 2025-06-15=5"},
    ],
)
def test_terms_that_cannot_be_read_are_set_aside(terms):
    desk = Desk(index())
    desk.message(
        "bonds", {"date": BASE, "id": "B", "price": 99, "coupon": 4, "maturity": "2026-01-15", **terms}
    )
    [reject] = desk.rejects()
    assert reject.reason.startswith(f"`{next(iter(terms))}` is ")


def test_a_file_carries_flags_and_steps_and_loses_only_its_bad_line(tmp_path):
    (tmp_path / "prices.csv").write_text(f"date,symbol,close\n{BASE},U,100\n")
    lines = [
        f"{BASE},U,{each.expiry},{each.right},{each.strike},{each.bid},{each.ask}\n" for each in quotes(BASE)
    ]
    (tmp_path / "options.csv").write_text("date,underlying,expiry,right,strike,bid,ask\n" + "".join(lines))
    (tmp_path / "bonds.csv").write_text(
        "date,id,price,coupon,maturity,par_outstanding,rating_sp,callable,frequency,coupon_steps\n"
        f"{BASE},STEP,100,1,2026-01-02,1e9,A,false,1,2023-01-02=2 2024-01-02=5\n"
        f"{BASE},CALL,100,1,2026-01-02,1e9,A,true,,\n"
        f"{BASE},BAD,100,1,2026-01-02,1e9,A,,,soon\n"
    )
    result = closebell.run(index(), tmp_path)
    events = {event["type"]: event for event in result.events}
    assert events["bond_rebalance"]["left_out"] == {"CALL": ["callable"]}
    assert events["roll"]["bond_yield"] == pytest.approx(0.05)
    assert [(reject["at"], "`coupon_steps` is 'soon'" in reject["reason"]) for reject in result.rejects] == [
        (4, True)
    ]


def quantlib_bond(maturity, coupon, frequency, step):
    """Its coupons are each a whole period's, as bonds pay them, even where 30/360 makes the period 178 or 183 days."""
    basis = ql.Thirty360(ql.Thirty360.BondBasis)
    end, rule = ql.Date.from_date(maturity), ql.DateGeneration.Backward
    schedule = ql.Schedule(
        end - ql.Period(10, ql.Years),
        end,
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        rule,
        False,
    )
    starts, ends = list(schedule)[:-1], list(schedule)[1:]
    rates = [(step[1] if step and start.to_date() >= step[0] else coupon) / 100 for start in starts]
    paid = [
        ql.FixedRateCoupon(pay, 100 / frequency / basis.yearFraction(start, pay), rate, basis, start, pay)
        for start, pay, rate in zip(starts, ends, rates, strict=True)
    ]
    return ql.FixedRateBond(0, 100, schedule, rates, basis), [*paid, ql.Redemption(100, end)], basis


@pytest.mark.parametrize("frequency", [1, 2, 4, 12])
@pytest.mark.parametrize(
    "maturity",
    ["2026-01-01", "2026-06-15", "2026-03-31", "2026-04-30", "2026-08-31", "2027-02-28", "2028-02-29"],
)
def test_accrual_and_yield_agree_with_quantlib(maturity, frequency):
    settlements = [
        day("2024-01-31") + dt.timedelta(days) for days in (*range(0, 660, 29), 28, 30, 60, 212, 213)
    ]
    for coupon, step in ((0, None), (1.25, None), (7.5, None), (3, (day("2025-01-01"), 5.5))):
        ours = Bond(day(maturity), coupon, frequency, (step,) if step else ())
        theirs, flows, basis = quantlib_bond(day(maturity), coupon, frequency, step)
        for date, price in product(settlements, (93.0, 100.0, 102.5)):
            when = ql.Date.from_date(date)
            accrued = theirs.accruedAmount(when)
            assert ours.accrued(date) == pytest.approx(accrued, abs=1e-11)
            solved = ql.CashFlows.yieldRate(
                flows, price + accrued, basis, ql.Compounded, frequency, False, when, when, 1e-13
            )
            assert ours.yield_to_maturity(date, price) == pytest.approx(100 * solved, abs=1e-8), (date, price)

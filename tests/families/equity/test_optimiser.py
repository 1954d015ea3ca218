"""The optimiser, alone and on supplied data."""

import csv
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.optimize import minimize

import closebell
from closebell.messages.events import Constituents
from closebell.messages.events.equity import ProForma, Selection
from closebell.messages.records import Exposure, FactorCovariance, Fundamental, Member, Price, SpecificRisk
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.quant import optimiser
from closebell.quant.optimiser import Problem, optimise
from closebell.quant.risk_model import RiskModel, dummies
from tests.desk import Desk
from tests.families.equity.markets import DAYS, closes, index, simulated

LIMITS = {
    "turnover": 0.2,
    "factor_exposure": 0.15,
    "industry_exposure": 0.03,
    "tracking_error": 0.025,
    "overweight": 0.06,
    "weight": 0.15,
}


def problem(seed, stocks=16, **limits):
    random = np.random.default_rng(seed)
    industries = dummies([str(number % 3) for number in range(stocks)])[1]
    exposures = np.hstack((random.standard_normal((stocks, 2)), industries))
    risk = RiskModel(
        list("abcde"), exposures, random.normal(0, 0.04, (5, 5)), random.uniform(0.1, 0.3, stocks)
    )
    benchmark = random.dirichlet(np.full(stocks, 8))
    held = 0.97 * (benchmark + random.dirichlet(np.full(stocks, 3))) / 2
    expected, cost = random.normal(0, 0.02, stocks), random.uniform(0.001, 0.005, stocks)
    return Problem(expected, cost, benchmark, held, np.ones(stocks), risk, 2, industries, LIMITS | limits)


def values(p, weights):
    """Each limit's values, from the dense covariance."""
    active, loadings = weights - p.benchmark, p.risk.exposures @ p.risk.root
    covariance = loadings @ loadings.T + np.diag(p.risk.specific**2)
    return {
        "turnover": (np.abs(weights - p.held).sum() + 1 - p.held.sum()) / 2,
        "factor_exposure": active @ p.risk.exposures[:, :2],
        "industry_exposure": active @ p.industries,
        "tracking_error": np.sqrt(active @ covariance @ active),
        "overweight": np.maximum(active, 0),
        "weight": weights,
    }


def assert_sound(p, solution):
    weights = solution.weights
    assert weights.min() >= 0
    assert not weights[p.eligible == 0].any()
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    assert (weights == weights.round(8)).all()
    for name, value in values(p, weights).items():
        assert np.abs(value).max() <= solution.limits[name] + 1e-14, name


@pytest.mark.parametrize("seed", range(5))
def test_a_small_optimum_matches_sequential_quadratic_programming(seed):
    p = problem(seed)
    count = len(p.held)

    def weights(trades):
        return p.held + trades[:count] - trades[count:]

    def slack(trades):
        w = weights(trades)
        found = values(p, w) | {
            "turnover": (trades.sum() + 1 - p.held.sum()) / 2,
            "overweight": w - p.benchmark,
        }
        both_ways = [LIMITS[name] + found[name] for name in ("factor_exposure", "industry_exposure")]
        return np.hstack([w, *(LIMITS[name] - value for name, value in found.items()), *both_ways])

    peer = minimize(
        lambda trades: 100 * (np.tile(p.cost, 2) @ trades - p.expected @ weights(trades)),
        np.full(2 * count, 0.001),
        method="SLSQP",
        bounds=[(0, 1)] * (2 * count),
        constraints=[{"type": "eq", "fun": lambda x: weights(x).sum() - 1}, {"type": "ineq", "fun": slack}],
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert peer.success
    solution = optimise(p)
    assert solution.limits == LIMITS
    assert_sound(p, solution)
    assert solution.weights == pytest.approx(weights(peer.x), abs=2e-5)
    net = p.expected @ solution.weights - p.cost @ np.abs(solution.weights - p.held)
    assert net == pytest.approx(-peer.fun / 100, abs=2e-7)


@pytest.mark.parametrize("times", [300, 1e6])
def test_one_huge_expected_return_leaves_the_weights_within_their_limits(times):
    p = problem(1)
    p.expected[3] = 0.02 * times
    solution = optimise(p)
    assert solution.limits == LIMITS
    assert_sound(p, solution)


def test_turnover_gives_way_first_and_by_no_more_than_is_needed():
    # 3% is in stocks that have left the universe, and must be sold.
    p = problem(
        1, turnover=0.01, factor_exposure=5, industry_exposure=1, tracking_error=1, overweight=1, weight=1
    )
    assert optimise(p).limits == p.limits | {"turnover": pytest.approx(0.03 * 1.05)}


def test_only_the_limit_that_cannot_be_met_gives_way():
    p = problem(1, weight=0.05, turnover=1, factor_exposure=5, industry_exposure=1, tracking_error=1)
    assert optimise(p).limits == p.limits | {"weight": pytest.approx(1.05 / 16)}


@given(
    seed=st.integers(0, 999),
    stocks=st.integers(1, 40),
    scales=st.lists(st.floats(0.004, 3), min_size=6, max_size=6),
)
def test_whatever_the_limits_there_are_weights_within_those_that_are_reported(seed, stocks, scales):
    p = problem(
        seed,
        max(stocks, 3),
        **{name: LIMITS[name] * scale for name, scale in zip(LIMITS, scales, strict=True)},
    )
    p.eligible[1 :: 1 + seed % 5] = 0
    solution = optimise(p)
    assert_sound(p, solution)
    assert all(solution.limits[name] >= limit for name, limit in p.limits.items())


def test_other_threads_run_during_a_solve(monkeypatch):
    """The worker's heartbeats need the interpreter while the book's thread is inside the solver."""
    inside, beats, real = threading.Event(), [], optimiser.clarabel.DefaultSolver

    class Watched:
        def __init__(self, *arguments):
            self.solver = real(*arguments)

        def solve(self):
            inside.set()
            result = self.solver.solve()
            inside.clear()
            return result

    monkeypatch.setattr(optimiser.clarabel, "DefaultSolver", Watched)
    # No thread is made to give up the interpreter, so a beat inside means that the solver let go of it.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        solving = threading.Thread(target=optimise, args=[problem(1, 1000, turnover=0.5)])
        solving.start()
        while solving.is_alive():
            time.sleep(0.001)
            beats.append(inside.is_set())
    finally:
        sys.setswitchinterval(interval)
    assert any(beats)


def test_the_bits_do_not_depend_on_the_threads_of_the_linear_algebra_library():
    program = """
import hashlib
import numpy as np
from closebell.quant.optimiser import optimise
from closebell.quant.risk_model import estimate
from tests.families.equity.test_optimiser import problem
p = problem(1, 1500, turnover=0.5, tracking_error=0.01)
risk = estimate(p.risk.factors, p.risk.exposures, np.random.default_rng(1).normal(0, 0.02, (252, 1500)), p.benchmark)
weights = optimise(p._replace(risk=risk)).weights
print(hashlib.sha256(risk.root.tobytes() + risk.specific.tobytes() + weights.tobytes()).hexdigest())
"""

    def digest(threads):
        names = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS")
        environment = os.environ | dict.fromkeys(names, threads)
        return subprocess.check_output(
            [sys.executable, "-c", program], env=environment, cwd=Path(__file__).parents[3]
        )

    assert digest("1") == digest("4")


def supplied(symbols, date=DAYS[0]):
    """Equal caps in one industry, with RBP rising along the symbols, and one factor that all share alike."""
    return [
        FactorCovariance(date, "M", "market", "market", 0.04),
        *(Member(date, "U", s, "I", 1e9, n / len(symbols)) for n, s in enumerate(symbols)),
        *(Exposure(date, "M", symbol, "market", 1.0) for symbol in symbols),
        *(SpecificRisk(date, "M", symbol, 0.2) for symbol in symbols),
        *closes(date, **dict.fromkeys(symbols, 50)),
    ]


SUPPLIED = index("optimised", risk_model="M", max_weight=1, max_overweight=1, max_tracking_error=0.02)


def test_supplied_probabilities_and_risk_give_the_optimum_worked_by_hand():
    desk = Desk(SUPPLIED).deliver(supplied("ABCDE"))
    # Active weights are in proportion to (-2, -1, 0, 1, 2), and their length is 0.02 / 0.2.
    expected = [0.2 + 0.1 * step / 10**0.5 for step in range(-2, 3)]
    assert desk.of(Constituents)[0].weights == pytest.approx(expected, abs=1e-5)
    report = desk.of(Selection)[0].optimisation
    assert (report.score, report.risk_model, report.relaxed) == ("supplied RBP", "supplied", [])
    assert [(limit.name, limit.binds) for limit in report.limits] == [
        ("max_factor_exposure", False),
        ("max_industry_exposure", False),
        ("max_tracking_error", True),
        ("max_overweight", False),
        ("max_weight", False),
    ]
    steps = {step.name: step for step in desk.explain("X", DAYS[0]).steps}
    assert "quintile 5" in steps["E weight"].formula


def test_a_supplied_model_is_read_from_files(tmp_path):
    records = supplied("ABCDE")
    for kind in {type(record) for record in records}:
        rows = [msgspec.structs.astuple(record) for record in records if type(record) is kind]
        with (tmp_path / f"{kind.file}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([kind.__struct_fields__, *rows])
    from_files = closebell.run(SUPPLIED, tmp_path).events[-1]["weights"]
    assert from_files == Desk(SUPPLIED).deliver(records).of(Constituents)[0].weights


@pytest.mark.parametrize("count", [1, 2, 4, 5, 10])
def test_a_universe_too_small_for_the_weight_cap_relaxes_only_that(count):
    desk = Desk(index("optimised", risk_model="M")).deliver(supplied("ABCDEFGHIJ"[:count]))
    assert desk.of(Selection)[0].optimisation.relaxed == ["max_weight"]
    assert max(desk.of(Constituents)[0].weights) <= 1 / count + 0.02


def test_a_stock_without_a_probability_stays_in_the_benchmark_and_the_event_says_what_gave_way():
    def lacking(record):
        return replace(record, rbp=None) if isinstance(record, Member) and record.symbol == "A" else record

    records = [lacking(each) for each in supplied("ABCDEF") if each != SpecificRisk(DAYS[0], "M", "F", 0.2)]
    (selection,) = Desk(SUPPLIED).deliver(records).of(Selection)
    assert selection.left_out == {"no supplied specific risk": ["F"], "no supplied RBP probability": ["A"]}
    report = selection.optimisation
    assert (report.relaxed, report.coverage) == (["max_tracking_error"], pytest.approx(5 / 6))
    # The nearest that four stocks can come is 5% over in each and 20% under in A.
    tracking = next(limit for limit in report.limits if limit.name == "max_tracking_error")
    assert (tracking.defined, tracking.limit) == (0.02, pytest.approx(1.05 * 0.2 * 0.05**0.5, rel=1e-5))


@pytest.mark.parametrize(
    ("covariances", "words"),
    [
        ([], "no variance for it"),
        ([("size", "size", 0.01), ("size", "market", 0.5)], "positive semi-definite"),
    ],
)
def test_an_unusable_supplied_model_halts_the_index_and_says_why(covariances, words):
    more = [
        Exposure(DAYS[0], "M", "A", "size", 1.0),
        *(FactorCovariance(DAYS[0], "M", *c) for c in covariances),
    ]
    assert words in Desk(SUPPLIED).deliver([*supplied("ABCDE"), *more]).alerts("halted")[0].message


def test_the_stand_ins_say_so_and_leave_out_stocks_that_lack_data(monkeypatch):
    def as_sent(record):
        if isinstance(record, Fundamental) and record.symbol == "SIM0005":
            return replace(record, operating_income=-1.0)
        if isinstance(record, Fundamental) and record.symbol == "SIM0003":
            return replace(record, book_value=None)
        return record

    solves, real = [], optimiser._solve
    monkeypatch.setattr(optimiser, "_solve", lambda *given: solves.append(1) or real(*given))
    records = [
        as_sent(r)
        for r in simulated()
        if not (isinstance(r, Price) and r.symbol == "SIM0001" and r.date.day > 9)
    ]
    keys = {
        "risk_window": 60,
        "min_returns": 40,
        "max_weight": 0.2,
        "max_tracking_error": 0.1,
        "max_carry": 30,
    }
    desk = Desk(index("optimised", universe="SIM-LARGE", total_return_id="TR", max_turnover=0.5, **keys))
    first, *later = desk.deliver(records).of(Selection, "X")
    assert first.left_out["fewer than 40 returns"] == ["SIM0001"]
    assert first.left_out["no revenue or no profit, so no RBP probability"] == ["SIM0005"]
    assert first.left_out["no book value or no net income"] == ["SIM0003"]
    assert (first.optimisation.score, first.optimisation.risk_model) == (
        "reverse DCF stand-in for RBP",
        "open stand-in",
    )
    # The twin holds the same shares, and solves nothing of its own.
    assert [event.shares for event in desk.of(ProForma, "TR")] == [
        event.shares for event in desk.of(ProForma, "X")
    ]
    assert len(solves) == 1 + len(later) == 3


def test_with_3000_stocks_every_message_and_checkpoint_page_fits():
    symbols = [f"{number:04}".ljust(64, "X") for number in range(3000)]
    tight = SUPPLIED | {"max_weight": 0.0004, "max_overweight": 0.0001}
    # The third has the stand-in's year of returns in its state.
    desk = Desk(tight, index("equal", id="EQUAL"), index("optimised", id="ESTIMATED")).deliver(
        supplied(symbols)
    )
    desk.restart()
    assert [len(event.symbols) >= 2500 for event in desk.of(Constituents)] == [True, True]
    assert max(len(msgspec.json.encode(output)) for output in desk.outputs) < MAX_MESSAGE_BYTES
    assert (
        max(map(len, desk.shelf.values.values()))
        < MAX_MESSAGE_BYTES
        < sum(map(len, desk.shelf.values.values()))
    )


@pytest.mark.parametrize(("benchmark", "relaxed"), [("eligible", []), ("covered", ["max_overweight"])])
def test_a_member_with_no_rbp_can_be_kept_out_of_the_benchmark(benchmark, relaxed):
    records = [replace(r, rbp=None) if r == supplied("ABCDEF")[1] else r for r in supplied("ABCDEF")]
    keys = {"max_tracking_error": 1, "max_overweight": 0.03, "benchmark": benchmark}
    desk = Desk(SUPPLIED | keys).deliver(records)
    assert desk.of(Selection)[0].optimisation.relaxed == relaxed
    if not relaxed:
        # The best four are 3% above their fifth, and the worst pays for that.
        assert desk.of(Constituents)[0].weights == pytest.approx([0.08, *[0.23] * 4], abs=1e-6)

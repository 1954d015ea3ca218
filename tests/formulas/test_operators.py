"""Each operator against an independent formula, and its step against its pass over arrays."""

import math
import random
import statistics
from fractions import Fraction

import numpy as np
import pytest

from closebell.formulas import Line, Page, Program, Vocabulary
from closebell.formulas.passes import Passes, resume
from closebell.formulas.table import OPERATORS
from closebell.formulas.windows import Deviations, Highest

NAMES = ("day", "x", "y")
NONE = math.nan


def program(text, **parameters):
    return Program(Page([Line("f", text)], Vocabulary(others=NAMES)), parameters, NAMES)


def stepped(text, x, y=None, **parameters):
    made, found = program(text, **parameters), []
    memory = made.start
    for day, pair in enumerate(zip(x, y or x, strict=True), 1):
        memory, values = made.step(memory, tuple(map(float, (day, *pair))), tuple(parameters.values()), {})
        found.append(values[made.slot("f")])
    return found


def passed(text, x, y):
    """`x` and `y` have a row for each variant."""
    days = len(x[0])
    inputs = {"day": np.arange(1.0, days + 1)[None], "x": np.array(x), "y": np.array(y)}
    return np.broadcast_to(Passes(inputs, days).run(program(text), {})["f"], (len(x), days))


X, Y = [1, 2, 4, 3, 6], [2, 2, 1, 5, 0]
BY_HAND = {
    "change(x)": [NONE, 1, 1, -0.25, 1],
    "change(x, n=2)": [NONE, NONE, 3, 0.5, 0.5],
    "log_return(x, 4)": [NONE] * 4 + [math.log(6)],
    "lag(x, 2)": [NONE, NONE, 1, 2, 4],
    "lag(x, 0)": X,
    "sum(x, 3)": [NONE, NONE, 7, 9, 13],
    "mean(x, 2)": [NONE, 1.5, 3, 3.5, 4.5],
    "highest(x, 3)": [NONE, NONE, 4, 4, 6],
    "lowest(x, 3)": [NONE, NONE, 1, 2, 3],
    "stdev(x, 5)": [NONE] * 4 + [statistics.stdev(X)],
    "volatility(x, 5, 4)": [NONE] * 4 + [2 * statistics.stdev(X)],
    "covariance(x, y, 5)": [NONE] * 4 + [statistics.covariance(X, Y)],
    "correlation(x, y, 5)": [NONE] * 4 + [statistics.correlation(X, Y)],
    # (1 + 2 × 2) / 3, and then halves.
    "ewma(x, 0.5, 2)": [NONE, 5 / 3, 17 / 6, 35 / 12, 107 / 24],
    "streak(x >= y)": [0, 1, 2, 0, 1],
    "hold(x, x > y, -1)": [-1, -1, 4, 4, 6],
    "cumsum(x)": [1, 3, 7, 10, 16],
    "cumprod(x)": [1, 2, 8, 24, 144],
    "peak(y)": [2, 2, 2, 5, 5],
    "min(x, y, 1.5)": [1, 1.5, 1, 1.5, 0],
    "max(x, y)": [2, 2, 4, 5, 6],
    "total(1e20, x, -1e20)": X,
    "rank(x, x, y, 3)": [3, 2, 1, 2, 1],
    "capped(x, y, 0.8)": [0.5, 0.8, 0.8, 0.6, 0.8],
    "abs(x - y) * sign(x - y)": [-1, 0, 3, -2, 6],
    "exp(log(sqrt(x)) * 2) + log1p(0)": X,
    "round(x / 8, 2)": [0.12, 0.25, 0.5, 0.38, 0.75],
    "fill(lag(x, 2), 9)": [9, 9, 1, 2, 4],
    "from_day(x, 4)": [NONE] * 3 + [3, 6],
    "-x ** 2 + 2 ** y % 3": [0, -3, -14, -7, -35],
    "1 < x <= 3": [0, 1, 0, 1, 0],
    "(x > 3 or not y - 2) + (x and y)": [2, 2, 2, 1, 1],
    "x / y": [0.5, 1, 4, 0.6, NONE],
    "x / y if y else 7": [0.5, 1, 4, 0.6, 7],
    "y and x / y > 1": [0, 0, 1, 0, 0],
    # A branch that is not taken is still waited for.
    "x if y else lag(x, 2)": [NONE, NONE, 4, 3, 4],
    "mean(1 / (y - 1), 2)": [NONE, 1, NONE, NONE, -0.375],
    "previous(f, 10) + x": [11, 13, 17, 20, 26],
}


@pytest.mark.parametrize("text", BY_HAND)
def test_by_hand(text):
    assert stepped(text, X, Y) == pytest.approx(BY_HAND[text], rel=1e-14, nan_ok=True)


def test_a_sum_is_the_exact_one_rounded_once():
    chance = random.Random(1)
    x = [chance.uniform(-1, 1) * 10 ** chance.randint(-25, 9) for _ in range(200)]
    exact = [float(sum(map(Fraction, x[end - 7 : end]))) for end in range(7, 201)]
    assert passed("sum(x, 7)", [x], [x])[0, 6:].tolist() == exact


def test_long_windows_are_shared_out_in_tiles_with_the_same_bits():
    chance = random.Random(2)
    x, y = ([chance.gauss(0, 0.01) for _ in range(2700)] for _ in "xy")
    for text in ("stdev(x, 101)", "covariance(x, y, 101)"):
        np.testing.assert_array_equal(passed(text, [x], [y])[0], stepped(text, x, y))


def series(chance, days):
    """Returns, prices, ties, long flat runs, halves, wild scales and faults: what breaks a rounding."""
    draw = chance.choice(
        (
            lambda: chance.gauss(0, 0.01),
            lambda: round(chance.gauss(100, 1), 2),
            lambda: float(chance.randint(-2, 2)),
            lambda: 0.1 if chance.random() < 0.9 else 0.3,
            lambda: chance.randint(-999, 999) / 200,
            lambda: 1 + chance.randint(0, 3) * 2.0**-52,
            lambda: chance.gauss(0, 1) * 10.0 ** chance.randint(-30, 30),
            lambda: chance.gauss(0, 1) * 10.0 ** chance.choice((-320, -160, 0, 153, 307)),
        )
    )
    values = [draw() for _ in range(days)]
    for _ in range(chance.choice((0, 0, 1, 3))):
        values[chance.randrange(days)] = chance.choice((NONE, math.inf, -math.inf, 0.0, 1e9))
    late = chance.choice((0, 0, 0, 2, days))
    return [NONE] * late + values[late:]


CALLS = [
    *(f"{name}(x, {{n}})" for name in ("change", "log_return", "growth", "lag", "sum", "mean", "highest")),
    *(f"{name}(x, {{n}})" for name in ("lowest", "stdev", "volatility", "from_day", "round")),
    *(
        f"{name}(x, y, {{n}})"
        for name in ("covariance", "correlation", "deviations", "hold", "total", "rank")
    ),
    *(
        f"{name}(x)"
        for name in ("streak", "cumsum", "cumprod", "peak", "abs", "sign", "sqrt", "log", "log1p", "exp")
    ),
    *(
        f"x {sign} y"
        for sign in ("+", "-", "*", "/", "%", "**", "<", "<=", ">", ">=", "==", "!=", "and", "or")
    ),
    *(
        "min(x, y)",
        "max(x, y)",
        "capped(x, y, 1.5)",
        "capped(1, x, y)",
        "total(x, y, -x, y * y)",
        "-x",
        "not x",
    ),
    *(
        "ewma(x, 0.9, {n})",
        "ewma(x, 0.3, 1)",
        "har(x, 50, 50, 1, 2, 3)",
        "fill(lag(x, {n}), y)",
        "x if y else 1",
        "sum(2, {n})",
    ),
]


def test_every_operator_is_among_the_calls():
    # The other three only name an input, or yesterday's value.
    assert set(OPERATORS) - {call.partition("(")[0] for call in CALLS} == {"close", "fresh", "previous"}


@pytest.mark.parametrize("call", CALLS)
def test_the_step_and_the_pass_give_the_same_bits(call):
    chance = random.Random(call)
    for rows in (1, 1, 1, 1, 2, 2, 3, 14):
        text, days = call.format(n=chance.choice((2, 3, 5, 14))), chance.choice((4, 60, 60))
        x, y = ([series(chance, days) for _ in range(rows)] for _ in "xy")
        expected = [stepped(text, *pair) for pair in zip(x, y, strict=True)]
        np.testing.assert_array_equal(passed(text, x, y), expected, text)


@pytest.mark.parametrize(
    "call", [call for call in CALLS if "{n}" in call or call.startswith(("cum", "streak"))]
)
def test_a_pass_carries_on_from_any_memory(call):
    chance = random.Random(call)
    for _ in range(4):
        made = program(text := call.format(n=chance.choice((2, 5, 14))))
        rows = np.array([range(1, 41), series(chance, 40), series(chance, 40)])
        memory, found = made.start, []
        for stretch in np.split(rows, sorted(chance.sample(range(1, 40), 4)), axis=1):
            with np.errstate(all="ignore"):
                memory, values = resume(made, memory, dict(zip(NAMES, stretch[:, None], strict=True)), {}, {})
            found += np.broadcast_to(values["f"][0], stretch.shape[1]).tolist()
        np.testing.assert_array_equal(found, stepped(text, rows[1].tolist(), rows[2].tolist()), text)


def test_equal_subexpressions_are_worked_out_once_for_all_indices(monkeypatch):
    windows = []
    monkeypatch.setattr(Highest, "of", lambda _, window: windows.append(window) or max(window))
    programs = [
        program(text) for text in ("highest(x, 2) + highest(x, 2)", "3 * highest(y, 2)", "highest(-x, 2)")
    ]
    memories = [each.start for each in programs]
    for day, x in enumerate((1.0, 5.0, 2.0), 1):
        done = {}
        steps = [
            each.step(memory, (day, x, x), (), done) for each, memory in zip(programs, memories, strict=True)
        ]
        memories = [memory for memory, _ in steps]
    assert [values[each.slot("f")] for each, (_, values) in zip(programs, steps, strict=True)] == [10, 15, -2]
    assert windows == [(1, 5), (-1, -5), (5, 2), (-5, -2)]


def test_indices_with_the_same_day_but_another_past_share_nothing():
    made, done = program("sum(x, 3)"), {}
    pasts = [((1.0, past), ()) for past in (2.0, 30.0)]
    assert [made.step(past, (3.0, 4.0, 0.0), (), done)[1][made.slot("f")] for past in pasts] == [7, 35]


def test_a_pass_of_several_tiles_each_way_gives_the_bits_of_its_steps():
    operator, row = Deviations(70), np.random.default_rng(1).normal(0, 0.01, 9300)
    stepped = [operator.of(tuple(row[day : day + 70].tolist())) for day in range(9231)]
    assert operator.over(row[None])[0, 69:].tolist() == stepped

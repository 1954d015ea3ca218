"""A mistake in a formula is reported when it is defined, and no text gets past the parser as code."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import closebell
from closebell import InputError
from closebell.errors import BadKey
from closebell.families.registry import parse_definition
from closebell.formulas.table import OPERATORS
from tests.desk import Desk, prices, sessions

BASKET = {"id": "X", "family": "basket", "inputs": {"stock": "A"}, "parameters": {"n": 3}}


def refusal(**keys):
    with pytest.raises(BadKey) as caught:
        parse_definition(BASKET | {"weights": {"stock": 1}} | keys)
    return caught.value.key, str(caught.value)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("1 + stok", "At character 5, 'stok' is not a known name. Did you mean 'stock'?"),
        ("meen(stock, 5)", "Did you mean 'mean'?"),
        ("SMA(stock, 5)", "Did you mean 'mean'?"),
        ("mean", "Call it as mean(x, n)"),
        ("mean(stock)", "does not fit mean(x, n): missing a required argument: 'n'"),
        ("mean(stock, window=5)", "does not fit mean(x, n)"),
        ("mean(stock, 5001)", "`n` of mean(x, n) is 5001. Give a whole number from 1 to 5,000"),
        ("mean(stock, n / 2)", "is 1.5. Give a whole number"),
        ("lag(stock, -1)", "is -1. Give a whole number from 0"),
        ("stdev(stock, 1)", "from 2 to"),
        ("mean(stock, stock)", "changes from day to day"),
        ("ewma(stock, 94)", "between 0 and 1"),
        ("stock ^ 2", "x ** 2"),
        ("stock[1]", "lag(x, 1)"),
        ("stock.mean(5)", "mean(x, 20)"),
        ("0,6", "with a point"),
        ("60%", "Write 5% as 0.05"),
        ("1 if stock > 2", "its `else`"),
        ("1 if stock = 2 else 0", "Compare with =="),
        ("if(stock > 2, 1, 0)", "a if condition else b"),
        ("2 × stock", "* for ×"),
        ("min(1, stock", "never closed"),
        (" ", "is empty"),
        ("1e999", "is not allowed"),
        ("rate", "'rate' is not a known name"),
        ("close(stock * 2)", "takes an input's name"),
        ("previous(stock)", "lag() takes anything"),
        ("w + 1", "w reads w. For yesterday's value, write previous(w)"),
        ("__import__('os')", "is not allowed"),
        ("(lambda: 1)()", "is not allowed"),
        ("max(*stock)", "is not allowed"),
        ("max(**stock)", "is not allowed"),
        ("-" * 101 + "1", "more than 100 operations deep"),
        ("(" * 500 + "1" + ")" * 500, "cannot be read"),
        ("1+" * 2000 + "1", "4,001 characters"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named_with_its_remedy(text, told):
    key, message = refusal(signals={"w": text})
    assert key == "signals.w"
    assert told in message


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"weights": {"A": 1}}, "not a name in `inputs`. Did you mean 'stock'?"),
        ({"weights": {"stock": 0.6, "cash": 0.4}}, "leave over is cash"),
        ({"weights": {}}, "given no `weights`"),
        ({"weights": {}, "inputs": {}}, "needs `inputs`"),
        ({"inputs": {"stock": "A", "my bond": "B"}}, "has the name 'my bond'"),
        ({"inputs": {"stock": "A", "days": "B"}}, "built-in name"),
        ({"signals": {"n": "1"}}, "same name as `parameters.n`"),
        ({"signals": {"a": "b", "b": "a"}}, "depends on itself"),
        ({"growth": "1"}, "Keep one"),
        ({"weights": {}, "growth": "level"}, "Write previous(level)"),
        ({"returns": "excess"}, "needs a `rate`"),
        ({"signals": {f"s{n}": "1" for n in range(501)}}, "500 formulas"),
        ({"signals": {f"s{n}": f"sum(stock + {n}, 5000)" for n in range(51)}}, "250,000 days"),
    ],
)
def test_keys_that_do_not_fit_together(keys, told):
    assert told in refusal(**keys)[1]


def test_the_error_gives_the_formula_s_own_line(tmp_path):
    path = tmp_path / "defs.toml"
    tables = '[index.inputs]\nstock = "A"\n[index.weights]\n# A comment\nstock = "1 - shar"\n'
    path.write_text(f'[[index]]\nid = "X"\nfamily = "basket"\nsignals.share = "1"\n{tables}')
    with pytest.raises(InputError, match=r"defs.toml, line 9: `weights.stock` is '1 - shar'.*mean 'share'"):
        closebell.run(path, {})


def test_a_formula_may_have_comments_and_many_lines_and_signals_may_come_in_any_order():
    chain = {f"s{n}": f"s{n + 1}" for n in range(400)} | {"s400": "1  # one\n + 1"}
    desk = Desk(BASKET | {"signals": chain, "weights": {"stock": "s0"}})
    desk.deliver(prices("A", sessions("2024-01-02", 2), [100, 101]))
    assert list(desk.levels("X").values()) == pytest.approx([1000, 1020])


def accepted(text):
    try:
        return parse_definition(BASKET | {"signals": {"s": "stock"}, "weights": {"stock": text}})
    except BadKey as error:
        key = error.key
    assert key == "weights.stock"
    return None


@settings(max_examples=300)
@given(st.text(max_size=40))
def test_any_text_is_a_formula_or_a_clear_error(text):
    accepted(text)


def scribble(chance, depth):
    if depth == 0 or chance.random() < 0.2:
        return chance.choice(("stock", "s", "n", "day", "level", "0", "2", "5", "0.5", "1e300", "True"))
    parts = [scribble(chance, depth - 1) for _ in range(3)]
    sign = chance.choice(("+", "-", "*", "/", "**", "%", "<", "==", "and", "or"))
    arguments = [*parts[: chance.randint(1, 2)], "n"][: chance.randint(1, 3)]
    call = f"{chance.choice(list(OPERATORS))}({', '.join(arguments)})"
    return chance.choice(
        (call, call, f"({parts[0]} {sign} {parts[1]})", "({} if {} else -{})".format(*parts))
    )


def test_scribbled_formulas_are_refused_or_calculate_or_halt_with_their_name():
    chance, tables = random.Random(7), []
    slips = [
        *"()[]{},.:=*#'\"\\\n\x00é",
        "lambda:",
        " for x in s",
        ":=",
        "**",
        "n=",
        "f'{s}'",
        "9" * 400,
        "1j",
        "None",
    ]
    for number in range(2500):
        text = scribble(chance, chance.randint(1, 3))
        if number % 2:
            cut = chance.randint(0, len(text))
            text = text[:cut] + chance.choice(slips) + text[cut + chance.randint(0, 2) :]
        if accepted(text) and len(tables) < 400:
            tables.append(
                BASKET | {"id": f"X{number}", "signals": {"s": "stock"}, "weights": {"stock": text}}
            )
    desk = Desk(*tables).deliver(
        prices("A", sessions("2024-01-02", 12), [5, 5, 5, 5, 6, 4, 5, 7, 7, 6, 5, 6])
    )
    reasons = [alert.message.split(". ", 1)[1] for alert in desk.alerts("halted")]
    assert 10 < len(reasons) < len(tables) - 100
    assert all(each.startswith(("The formula `weights.stock`", "The level would be")) for each in reasons), (
        reasons
    )

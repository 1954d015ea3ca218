"""The table of limits, and the definition key that sets them."""

import re
from math import inf

import pytest

from closebell.families.definition import BadKey
from closebell.families.registry import parse_definition
from tests.book.trackers import tracker


def limits(checks):
    return parse_definition(tracker("T", "AAA", checks=checks)).limits()


def test_a_symbol_takes_its_own_limit_then_the_index_s_then_the_default():
    found = limits(
        {"price_move": 0.3, "price_frozen": "off", "AAA": {"price_move": "off", "price_frozen": "on"}}
    )
    assert [found.of("price_move", symbol) for symbol in ("AAA", "BBB")] == [inf, 0.3]
    assert [found.of("price_frozen", symbol) for symbol in ("AAA", "BBB")] == [5, inf]
    assert found.of("level_move", "AAA") == 0.2
    assert found.is_on("missing_split")
    assert found.is_on("a plug-in's own")
    assert not any(limits("off").is_on(name) for name in ("missing_split", "price_move", "a plug-in's own"))


@pytest.mark.parametrize(
    ("checks", "told"),
    [
        ({"price_mov": 0.2}, "Did you mean 'price_move'?"),
        ({"AAA": {"price_mov": 0.2}}, "'price_mov' for AAA"),
        ({"price_move": 25}, "a number from 0 to 5. The default is 0.15"),
        ({"price_move": False}, 'Give "off"'),
        ({"price_move": float("nan")}, 'Give "off"'),
        ({"missing_split": 2}, 'Give "on" or "off"'),
        ({"BRK": {"B": {"price_move": 0.2}}}, '[index.checks."BRK.B"]'),
        ("none", "off"),
    ],
)
def test_a_wrong_setting_is_refused_with_the_remedy(checks, told):
    with pytest.raises(BadKey, match=re.escape(told)):
        limits(checks)

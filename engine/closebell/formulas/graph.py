"""Turns a formula's tree into nodes, and checks its names and arguments on the way."""

import ast
from collections.abc import Mapping
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

from closebell.errors import suggest
from closebell.formulas import pointwise, windows
from closebell.formulas.nodes import Node, apply, given, in_order, number, parameter
from closebell.formulas.operator import Pointwise
from closebell.formulas.syntax import Source, parse
from closebell.formulas.table import OPERATORS, Entry, Setting

# The input that counts the index's days from 1.
DAY = "day"
_SIGNS: dict[type[ast.AST], Pointwise] = {
    ast.Add: pointwise.ADD,
    ast.Sub: pointwise.SUBTRACT,
    ast.Mult: pointwise.MULTIPLY,
    ast.Div: pointwise.DIVIDE,
    ast.Mod: pointwise.REMAINDER,
    ast.Pow: pointwise.POWER,
    ast.Lt: pointwise.LESS,
    ast.LtE: pointwise.AT_MOST,
    ast.Gt: pointwise.MORE,
    ast.GtE: pointwise.AT_LEAST,
    ast.Eq: pointwise.EQUAL,
    ast.NotEq: pointwise.UNEQUAL,
}
_COMPARISONS = {_SIGNS[sign] for sign in _SIGNS if issubclass(sign, ast.cmpop)}
_ZERO, _TWO, _NO_VALUE = number(0.0), number(2.0), number(float("nan"))
# What other tools call an operator.
_ALSO_KNOWN_AS = {
    **dict.fromkeys(("sma", "avg", "average", "ma"), "mean"),
    **dict.fromkeys(("std", "sd"), "stdev"),
    **dict.fromkeys(("pct_change", "returns"), "change"),
    "shift": "lag",
    "ema": "ewma",
    "ln": "log",
    "corr": "correlation",
    "cov": "covariance",
}


class Vocabulary(NamedTuple):
    """The names that a page may read, besides its own formulas and parameters.

    A price `x` is also given as the inputs `growth(x)`, `close(x)` and `fresh(x)`, and a rate as `fresh(x)`.
    """

    prices: tuple[str, ...] = ()
    rates: tuple[str, ...] = ()
    others: tuple[str, ...] = ()


class Graph:
    """The nodes of a page's formulas, for one choice of the parameters that are used as settings."""

    def __init__(self, vocabulary: Vocabulary, formulas: list[str], parameters: Mapping[str, float]) -> None:
        self._vocabulary, self._formulas, self._parameters = vocabulary, formulas, parameters
        self.named: dict[str, Node] = {}
        # The text in which each node first stood.
        self.texts: dict[Node, str] = {}
        # The results of the calls that were written out, by their text.
        self.calls: dict[Node, str] = {}
        # The parameters whose values are built into the nodes.
        self.settings: set[str] = set()
        # Inputs that are a formula's value of the day before: its name, and what stands in for none.
        self.feedback: dict[str, tuple[str, float]] = {}

    def add(self, name: str, source: Source) -> None:
        """The formulas that it reads must have been added."""
        self._source = source
        self.named[name] = self._build(source.tree, None)

    def _build(self, tree: Any, local: Mapping[str, Node] | None) -> Node:
        """`local` has an operator's arguments, while its own formula is being built."""
        node = self._node(tree, local)
        if local is None and node not in self.texts:
            self.texts |= dict.fromkeys(in_order([node], self.texts), self._source.part(tree))
            if isinstance(tree, ast.Call) and (node.operator or node.inputs):
                self.calls[node] = self.texts[node]
        return node

    def _node(self, tree: Any, local: Mapping[str, Node] | None) -> Node:
        build = partial(self._build, local=local)
        match tree:
            case ast.Constant(value=int() | float() as value):
                return number(float(value))
            case ast.Name():
                return self._name(tree) if local is None else local[tree.id]
            case ast.UnaryOp(op=ast.Not()):
                return apply(pointwise.EQUAL, build(tree.operand), _ZERO)
            case ast.UnaryOp(op=ast.USub()):
                return apply(pointwise.NEGATE, build(tree.operand))
            case ast.UnaryOp():
                return build(tree.operand)
            case ast.BinOp():
                left, right = build(tree.left), build(tree.right)
                if isinstance(tree.op, ast.Pow) and right is _TWO:
                    return apply(pointwise.MULTIPLY, left, left)
                return apply(_SIGNS[type(tree.op)], left, right)
            case ast.Compare():
                pairs = zip(tree.ops, pairwise(map(build, (tree.left, *tree.comparators))), strict=True)
                return reduce(_both, (apply(_SIGNS[type(sign)], *pair) for sign, pair in pairs))
            case ast.BoolOp():
                return reduce(_both if isinstance(tree.op, ast.And) else _either, map(build, tree.values))
            case ast.IfExp():
                return _choose(build(tree.test), build(tree.body), build(tree.orelse))
        return self._call(tree, local)

    def _name(self, tree: ast.Name) -> Node:
        name, (prices, rates, others) = tree.id, self._vocabulary
        if name in self.named:
            return self.named[name]
        if name in self._parameters:
            return parameter(name)
        if name in prices or name in rates or name in others:
            return given(name)
        if name in OPERATORS:
            raise self._source.fault(tree, f"{name!r} is an operator. Call it as {OPERATORS[name].call}.")
        if f"previous({name})" in others:
            raise self._source.fault(tree, f"today's {name} is not known yet. Write previous({name}).")
        names = filter(str.isidentifier, (*self._formulas, *self._parameters, *prices, *rates, *others))
        raise self._source.fault(tree, f"{name!r} is not a known name. {suggest(name, names)}")

    def _call(self, tree: Any, local: Mapping[str, Node] | None) -> Node:
        name = tree.func.id
        if name not in OPERATORS:
            meant = suggest(_ALSO_KNOWN_AS.get(name.lower(), name.lower()), OPERATORS)
            raise self._source.fault(tree, f"{name!r} is not a known operator. {meant}")
        entry = OPERATORS[name]
        try:
            arguments = _bound(tree, entry)
        except TypeError as error:
            raise self._source.fault(tree, f"the call does not fit {entry.call}: {error}.") from None
        nodes: dict[str, Node] = {}
        settings: dict[str, Any] = {}
        for key, argument in arguments.items():
            if key == "more":
                nodes |= {f"more {place}": self._build(each, local) for place, each in enumerate(argument)}
            elif key in entry.settings:
                wanted = f"`{key}` of {entry.call}"
                settings[key] = self._setting(argument, local, wanted, entry.settings[key])
            elif name != "previous":
                nodes[key] = self._build(argument, local)
        if name == "previous":
            return self._previous(arguments["name"], settings["start"])
        if isinstance(entry.does, str):
            fixed = {key: number(float(value)) for key, value in settings.items()}
            return self._build(parse(entry.does).tree, nodes | fixed)
        return self._apply(tree, entry, list(nodes.values()), settings)

    def _apply(self, tree: ast.Call, entry: Entry, nodes: list[Node], settings: dict[str, Any]) -> Node:
        x, (prices, rates, _) = nodes[0], self._vocabulary
        is_price = x.name in prices and bool(x.inputs)
        match entry.name:
            case "growth" if is_price and settings["n"] == 1:
                # The day's own ratio of prices, which adjusted closes would round differently.
                return given(f"growth({x.name})", first=2)
            case "growth":
                return apply(pointwise.DIVIDE, x, apply(windows.Lag(**settings), x))
            case "close" | "fresh":
                if not (is_price or (entry.name == "fresh" and x.name in rates)):
                    raise self._source.fault(
                        tree, f"{entry.call} takes an input's name. {suggest('', prices)}"
                    )
                return given(f"{entry.name}({x.name})")
            case "lag" if settings["n"] == 0:
                return x
            case "deviations" if nodes[1] is x:
                nodes = [x]
            case "min" | "max":
                return reduce(
                    partial(apply, pointwise.MINIMUM if entry.name == "min" else pointwise.MAXIMUM), nodes
                )
            case "fill":
                return apply(pointwise.CHOOSE, _has_come(x.first), *nodes, first=min(x.first, nodes[1].first))
            case "from_day":
                return _from_day(x, settings["n"])
        assert entry.does is not None
        assert not isinstance(entry.does, str)
        return apply(entry.does if isinstance(entry.does, Pointwise) else entry.does(**settings), *nodes)

    def _previous(self, tree: ast.expr, start: float) -> Node:
        name = tree.id if isinstance(tree, ast.Name) else ""
        if name in self._formulas:
            self.feedback[f"previous({name}, {start})"] = (name, start)
            return given(f"previous({name}, {start})")
        if f"previous({name})" in self._vocabulary.others:
            return given(f"previous({name})")
        signals = suggest(name, filter(str.isidentifier, self._formulas))
        raise self._source.fault(tree, f"previous() takes a signal's name; lag() takes anything. {signals}")

    def _setting(self, tree: ast.expr, local: Mapping[str, Node] | None, key: str, setting: Setting) -> float:
        node, values = self._build(tree, local), dict[Node, float]()
        for each in in_order([node]):
            if isinstance(each.operator, Pointwise):
                values[each] = each.operator.step(*(values[argument] for argument in each.arguments))
            elif each.operator or each.inputs:
                raise self._source.fault(
                    tree, f"{key} changes from day to day. Give a number or a parameter."
                )
            else:
                values[each] = self._parameters[each.name] if each.name else each.number
        self.settings |= node.parameters
        if not setting.allows(value := values[node]):
            raise self._source.fault(tree, f"{key} is {value:g}. Give {setting.wanted}.")
        return int(value) if setting.whole else value


@lru_cache(maxsize=4096)
def _bound(call: Any, entry: Entry) -> dict[str, Any]:
    """A call's arguments by their names, with the defaults."""
    bound = entry.signature.bind(*call.args, **{each.arg: each.value for each in call.keywords})
    bound.apply_defaults()
    return bound.arguments


def _has_come(day: int) -> Node:
    return apply(pointwise.AT_LEAST, given(DAY), number(float(day)))


def _from_day(x: Node, day: int) -> Node:
    return x if day <= x.first else apply(pointwise.CHOOSE, _has_come(day), x, _NO_VALUE, first=day)


def _choose(condition: Node, a: Node, b: Node) -> Node:
    """It waits for both branches, so that its first day does not depend on the data."""
    return apply(pointwise.CHOOSE, _from_day(condition, max(a.first, b.first)), a, b)


def _truth(x: Node) -> Node:
    return x if x.operator in _COMPARISONS else apply(pointwise.UNEQUAL, x, _ZERO)


def _both(a: Node, b: Node) -> Node:
    return _choose(a, _truth(b), _ZERO)


def _either(a: Node, b: Node) -> Node:
    return _choose(a, number(1.0), _truth(b))

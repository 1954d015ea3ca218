"""The parts that formulas are made of. Equal subexpressions are one node, whichever formula they stand in."""

from collections.abc import Container, Hashable, Iterable
from math import isfinite
from weakref import WeakValueDictionary

from closebell.formulas.operator import Operator, Pointwise, Remembering

_NONE: frozenset[str] = frozenset()


class Node:
    """An operator with its arguments; or else an input or a parameter, by `name`; or else a `number`."""

    __slots__ = ("__weakref__", "arguments", "first", "inputs", "name", "number", "operator", "parameters")

    def __init__(self, operator: Operator | None, arguments: tuple["Node", ...], first: int) -> None:
        self.operator, self.arguments = operator, arguments
        # The index's day, counting from 1, of its first value.
        self.first = first
        self.name, self.number = "", 0.0
        # All that it depends on, however indirectly.
        self.inputs = self.parameters = _NONE
        for each in arguments:
            self.inputs |= each.inputs
            self.parameters |= each.parameters


_made: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def number(value: float) -> Node:
    if (node := _made.get(value.hex())) is None:
        node = _made[value.hex()] = Node(None, (), 1)
        node.number = value
    return node


def given(name: str, first: int = 1) -> Node:
    """An input, which has a new value each day."""
    if (node := _made.get(("input", name, first))) is None:
        node = _made["input", name, first] = Node(None, (), first)
        node.name, node.inputs = name, frozenset([name])
    return node


def parameter(name: str) -> Node:
    if (node := _made.get(("parameter", name))) is None:
        node = _made["parameter", name] = Node(None, (), 1)
        node.name, node.parameters = name, frozenset([name])
    return node


def apply(operator: Operator, *arguments: Node, first: int | None = None) -> Node:
    # Arithmetic on numbers is done now. A fault in it is left to be met, and named, on the day.
    are_numbers = not any(each.operator or each.name for each in arguments)
    if (
        are_numbers
        and isinstance(operator, Pointwise)
        and isfinite(value := operator.step(*(each.number for each in arguments)))
    ):
        return number(value)
    if first is None:
        first = max(each.first for each in arguments)
        first += operator.delay() if isinstance(operator, Remembering) else 0
    key = (operator, arguments, first)
    return _made.get(key) or _made.setdefault(key, Node(operator, arguments, first))


def in_order(wanted: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """The nodes and all that they need, each after its arguments, short of those that are `known`."""
    done, ordered = set(), []
    pending = [(node, False) for node in reversed(list(wanted))]
    while pending:
        node, ready = pending.pop()
        if ready:
            ordered.append(node)
        elif node not in done and node not in known:
            done.add(node)
            pending.append((node, True))
            for each in reversed(node.arguments):
                pending.append((each, False))
    return ordered

"""Works a program out over whole arrays: a row for each variant, and a column for each day."""

from collections import OrderedDict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from closebell.formulas.graph import DAY
from closebell.formulas.nodes import Node, in_order
from closebell.formulas.operator import Array, Remembering
from closebell.formulas.program import Memory, Program

_KEPT_BYTES = 32 * 2**20


class Passes:
    """One history of inputs. It keeps the latest results that are the same for all the variants of a call."""

    def __init__(self, inputs: Mapping[str, Array], days: int) -> None:
        self._inputs, self._days = inputs, days
        self._kept: OrderedDict[Hashable, Array] = OrderedDict()

    def run(self, program: Program, parameters: Mapping[str, float | Array]) -> dict[str, Array]:
        """Each formula's values, which may be shared: change none. A parameter that varies is a column."""
        assert not program.is_recursive
        varying = {name for name, value in parameters.items() if isinstance(value, np.ndarray)}
        keys = {
            node: (node, *map(parameters.get, sorted(node.parameters)))
            for node in program.nodes
            if node.operator and varying.isdisjoint(node.parameters)
        }
        values = {node: self._kept[key] for node, key in keys.items() if key in self._kept}
        for node in values:
            self._kept.move_to_end(keys[node])
        pending = in_order(program.named.values(), values)
        named, last_use = (
            set(program.named.values()),
            {each: node for node in pending for each in node.arguments},
        )
        with np.errstate(all="ignore"):
            for node in pending:
                values[node] = self._work_out(node, values, parameters)
                if node in keys:
                    self._kept[keys[node]] = values[node]
                for each in node.arguments:
                    if last_use[each] is node and each not in named:
                        values.pop(each, None)
        while len(self._kept) * self._days * 8 > _KEPT_BYTES:
            self._kept.popitem(last=False)
        return {name: values[node] for name, node in program.named.items()}

    def _work_out(
        self, node: Node, values: Mapping[Node, Array], parameters: Mapping[str, float | Array]
    ) -> Array:
        arguments = [values[each] for each in node.arguments]
        if isinstance(node.operator, Remembering):
            shape = (max(map(len, arguments)), self._days)
            arguments = [each if each.shape == shape else np.broadcast_to(each, shape) for each in arguments]
        if node.operator:
            return node.operator.over(*arguments)
        return _leaf(node, self._inputs, parameters)


def resume(
    program: Program,
    memory: Memory,
    inputs: Mapping[str, Array],
    parameters: Mapping[str, float],
    done: dict[Hashable, Any],
) -> tuple[Memory, dict[str, Array]]:
    """Many steps of one index at once. `done` is what other indices have worked out for the same days."""
    assert not program.is_recursive
    values: dict[Node, Array] = {}
    windows, days = list(memory), inputs[DAY].shape[1]
    places = iter(range(len(windows)))
    for node in program.nodes:
        arguments = [values[each] for each in node.arguments]
        if isinstance(node.operator, Remembering):
            place = next(places)
            rows = [each[0] if each.shape[1] == days else each[0].repeat(days) for each in arguments]
            key = (node.operator, memory[place], *(row.tobytes() for row in rows))
            if (found := done.get(key)) is None:
                found = done[key] = node.operator.resume(memory[place], *rows)
            windows[place], values[node] = found[0], found[1][None]
        elif node.operator:
            values[node] = node.operator.over(*arguments)
        else:
            values[node] = _leaf(node, inputs, parameters)
    return tuple(windows), {name: values[node] for name, node in program.named.items()}


def _leaf(node: Node, inputs: Mapping[str, Array], parameters: Mapping[str, float | Array]) -> Array:
    if node.inputs:
        return inputs[node.name]
    return np.array(parameters[node.name] if node.name else node.number, ndmin=2)

"""Works a program out over whole arrays: a row for each variant, and a column for each day."""

from collections import OrderedDict
from collections.abc import Hashable, Mapping

import numpy as np

from closebell.formulas.nodes import Node, in_order
from closebell.formulas.operator import Array, Remembering
from closebell.formulas.program import Program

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
            node: (node, *(parameters[name] for name in sorted(node.parameters)))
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
                for each in set(node.arguments) - named:
                    if last_use[each] is node:
                        del values[each]
        while len(self._kept) * self._days * 8 > _KEPT_BYTES:
            self._kept.popitem(last=False)
        return {name: values[node] for name, node in program.named.items()}

    def _work_out(
        self, node: Node, values: Mapping[Node, Array], parameters: Mapping[str, float | Array]
    ) -> Array:
        arguments = [values[each] for each in node.arguments]
        if isinstance(node.operator, Remembering):
            shape = (max(map(len, arguments)), self._days)
            return node.operator.over(*(np.broadcast_to(each, shape) for each in arguments))
        if node.operator:
            return node.operator.over(*arguments)
        if node.inputs:
            return self._inputs[node.name]
        return np.reshape(parameters[node.name] if node.name else node.number, (-1, 1))

"""Works a page out for one close. Indices that are alike share the work, and each keeps its own memory."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from math import isfinite
from operator import itemgetter
from typing import Any

import numpy as np

from closebell.formulas.nodes import Node, in_order
from closebell.formulas.operator import Array, Pointwise, Remembering
from closebell.formulas.page import Page
from closebell.formulas.pointwise import CHOOSE
from closebell.quant.windows import Window

# One window for each operator that remembers, and last the values that previous() will read.
Memory = tuple[Window, ...]
Picker = Callable[[Sequence[float]], Sequence[float]]
# Its kind and its step. Kinds 1 to 3 then have so many slots, and the others a picker and the operator.
Instruction = tuple[int, Any, Any, Any, Any]
_MANY, _REMEMBERS, _SHARED = 4, 5, 6


def picker(slots: Sequence[int]) -> Picker:
    """For fewer than two, it gives a slice."""
    return (
        itemgetter(*slots)
        if len(slots) > 1
        else itemgetter(slice(slots[0], slots[0] + 1) if slots else slice(0))
    )


class Program:
    """A page with its settings fixed. A close's values are a list, in which each node has a slot.

    The inputs come first, in the order of `inputs`, and then the parameters, in the order of `parameters`.
    """

    def __init__(self, page: Page, parameters: Mapping[str, float], inputs: Sequence[str]) -> None:
        graph = page.graph(parameters)
        self.page, self.named, self.inputs, self.parameters = page, graph.named, inputs, list(parameters)
        # The parameters that were built in: another value needs another program.
        self.settings = sorted(graph.settings)
        self._texts, self.calls = graph.texts, graph.calls
        self.nodes = in_order(self.named.values())
        self.reads = {name for node in self.named.values() for name in node.inputs}
        self.remembering = [node for node in self.nodes if isinstance(node.operator, Remembering)]

        # The core is all that the memory rests on, and whatever needs no other parameter.
        feedback = [(self.named[name], start) for name, start in graph.feedback.values()]
        rests_on = {name for node in (*self.remembering, *dict(feedback)) for name in node.parameters}
        core = [node for node in self.nodes if node.operator and node.parameters <= rests_on]
        tail = [node for node in self.nodes if node.operator and not node.parameters <= rests_on]
        numbers = [node for node in self.nodes if not node.operator and not node.name]
        given = [*inputs, *graph.feedback]
        self._slots = {
            node: given.index(node.name) if node.inputs else len(given) + self.parameters.index(node.name)
            for node in self.nodes
            if node.name
        }
        self._own = slice(len(given), len(given) + len(parameters))
        self._slots |= {node: slot for slot, node in enumerate((*numbers, *core, *tail), self._own.stop)}
        self._numbers = [node.number for node in numbers]
        self._core = [self._instruction(node) for node in core]
        self._tail = [self._instruction(node) for node in tail]
        self._tail_nodes = tail
        self.core_parameters = picker([place for place, name in enumerate(parameters) if name in rests_on])
        self._feedback = [(self._slots[node], start) for node, start in feedback]
        self.start: Memory = (*((),) * len(self.remembering), tuple(start for _, start in feedback))

    @property
    def is_recursive(self) -> bool:
        return bool(self._feedback)

    def slot(self, name: str) -> int:
        return self._slots[self.named[name]]

    def value(self, node: Node, values: Sequence[float]) -> float:
        return values[self._slots[node]]

    def pick(self, names: Iterable[str]) -> Picker:
        return picker([self.slot(name) for name in names])

    def given(self, values: Sequence[float], names: Iterable[str]) -> dict[str, float]:
        """The values of those of these inputs or parameters that some formula reads."""
        slots = {node.name: slot for node, slot in self._slots.items()}
        slots |= {name: self._own.start + self.parameters.index(name) for name in self.settings}
        return {name: values[slots[name]] for name in names if name in slots}

    def step(
        self,
        memory: Memory,
        inputs: tuple[float, ...],
        parameters: tuple[float, ...],
        done: dict[Hashable, Any],
        whole: bool = True,
    ) -> tuple[Memory, list[float]]:
        """The next memory, and the close's values. `done` is what the day's other indices have worked out.

        Unless `whole`, only the memory is wanted.
        """
        key = (self, inputs, self.core_parameters(parameters))
        found = done.get(key)
        if found is None or (found[0] is not memory and found[0] != memory):
            core = [*inputs, *memory[-1], *parameters, *self._numbers]
            windows = _run(self._core, core, memory, done)
            windows.append(self._fed_back(core) if self._feedback else ())
            found = done[key] = (memory, tuple(windows), core)
        if not whole:
            return found[1], []
        values = found[2].copy()
        values[self._own] = parameters
        _run(self._tail, values, (), done)
        return found[1], values

    def for_each(self, values: list[float], parameters: Array) -> list[Array]:
        """From one index's values at a close, those of all with its memory and core. Each has a row of `parameters`."""
        columns = list(np.array(values[: len(values) - len(self._tail)]).reshape(-1, 1, 1))
        columns[self._own] = list(parameters.T[:, :, None])
        for node in self._tail_nodes:
            assert isinstance(node.operator, Pointwise)
            columns.append(node.operator.over(*(columns[self._slots[each]] for each in node.arguments)))
        return columns

    def _fed_back(self, values: Sequence[float]) -> Window:
        return tuple(values[slot] if isfinite(values[slot]) else start for slot, start in self._feedback)

    def fault(self, name: str, values: Sequence[float]) -> str:
        """Why a formula has no finite value."""
        node = self.named[name]
        while causes := [
            each for each in self._needed(node, values) if not isfinite(values[self._slots[each]])
        ]:
            node = causes[0]
        how = node.operator.fault if node.operator else "has no finite value"
        return f"`{self._texts[node]}` {how}"

    def _needed(self, node: Node, values: Sequence[float]) -> Sequence[Node]:
        """Its arguments, less a branch that was not taken."""
        if node.operator is not CHOOSE:
            return node.arguments
        condition, a, b = node.arguments
        return condition, a if values[self._slots[condition]] else b

    def _instruction(self, node: Node) -> Instruction:
        assert node.operator
        slots = [self._slots[each] for each in node.arguments]
        if isinstance(node.operator, Remembering):
            kind = _SHARED if node.operator.costly else _REMEMBERS
            return kind, node.operator.step, picker(slots), node.operator, None
        if len(slots) > 3:
            return _MANY, node.operator.step, picker(slots), None, None
        a, b, c, *_ = (*slots, None, None)
        return len(slots), node.operator.step, a, b, c


def _run(
    instructions: list[Instruction], values: list[float], memory: Memory, done: dict[Hashable, Any]
) -> list[Window]:
    """Add each instruction's value, and give the next memory. A call with its arguments spelt out is the fastest."""
    windows: list[Window] = []
    for kind, step, a, b, c in instructions:
        if kind == 2:
            values.append(step(values[a], values[b]))
        elif kind == 1:
            values.append(step(values[a]))
        elif kind == 3:
            values.append(step(values[a], values[b], values[c]))
        elif kind == _MANY:
            values.append(step(*a(values)))
        else:
            before, arguments = memory[len(windows)], a(values)
            if kind == _SHARED:
                # Known by its values alone, so that it is shared whatever the formula, the family or the names.
                key = (b, arguments[0], before and before[0])
                found = done.get(key)
                if found is None or found[0] != (before, arguments):
                    found = done[key] = ((before, arguments), step(before, *arguments))
                window, value = found[1]
            else:
                window, value = step(before, *arguments)
            windows.append(window)
            values.append(value)
    return windows

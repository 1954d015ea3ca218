"""A page of named formulas, which may read one another in any order."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from closebell.formulas.graph import Graph
from closebell.formulas.graph import Vocabulary as Vocabulary
from closebell.formulas.syntax import BadFormula, parse

MOST_FORMULAS = 500
MOST_OPERATIONS = 10_000
# The days that all of a page's windows hold together. They are part of every checkpoint.
MOST_REMEMBERED = 250_000


class Line(NamedTuple):
    """An explanation shows it under `section` as `label`. One with no label is not shown."""

    name: str
    text: str
    label: str = ""
    section: str = ""


def lines_of(text: str) -> list[Line]:
    """A methodology's own page: `# Section` lines, and `Label: name = formula` lines, indented to continue."""
    lines, section = [], ""
    for line in filter(None, re.sub(r"\n +", " ", text).splitlines()):
        if line.startswith("#"):
            section = line.lstrip("# ")
        else:
            label, name, formula = map(str.strip, re.split(r"[:=]", line, maxsplit=2))
            lines.append(Line(name, formula, label, section))
    return lines


class Page:
    """Making one, and making its graph, raise `BadFormula`."""

    def __init__(self, lines: Iterable[Line], vocabulary: Vocabulary) -> None:
        self.lines = {line.name: line for line in lines}
        self.vocabulary = vocabulary
        self._sources = {}
        for count, (name, line) in enumerate(self.lines.items(), 1):
            with _Blame(name):
                if count > MOST_FORMULAS:
                    raise BadFormula(f"is one too many. An index may have {MOST_FORMULAS} formulas.")
                self._sources[name] = parse(line.text)
        reads = {name: dict.fromkeys(_names_in(source.tree)) for name, source in self._sources.items()}
        # Every name that any formula reads today.
        self.names = {name for names in reads.values() for name in names}
        needs = {name: [each for each in names if each in reads] for name, names in reads.items()}
        try:
            self.order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            with _Blame(circle[0]):
                found = f"depends on itself: {' reads '.join(circle)}."
                raise BadFormula(f"{found} For yesterday's value, write previous({circle[0]}).") from None

    def graph(self, parameters: Mapping[str, float]) -> Graph:
        graph = Graph(self.vocabulary, list(self.lines), parameters)
        for name in self.order:
            with _Blame(name):
                graph.add(name, self._sources[name])
                if len(graph.texts) > MOST_OPERATIONS:
                    raise BadFormula(f"takes the index past {MOST_OPERATIONS:,} operations. Split the index.")
        if sum(getattr(node.operator, "n", 0) for node in graph.texts) > MOST_REMEMBERED:
            with _Blame(self.order[-1]):
                raise BadFormula(
                    f"and the others have windows of over {MOST_REMEMBERED:,} days in all. Use fewer."
                )
        return graph


class _Blame(NamedTuple):
    """Puts a formula's name on the faults of a block."""

    name: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, BadFormula):
            error.name = self.name


def _names_in(tree: ast.AST) -> Iterator[str]:
    if isinstance(tree, ast.Name):
        yield tree.id
    elif isinstance(tree, ast.Call):
        arguments = [*tree.args, *(keyword.value for keyword in tree.keywords if keyword.arg != "name")]
        # What previous() names is not read today.
        skipped = bool(tree.args) and getattr(tree.func, "id", "") == "previous"
        for argument in arguments[skipped:]:
            yield from _names_in(argument)
    else:
        for child in ast.iter_child_nodes(tree):
            yield from _names_in(child)

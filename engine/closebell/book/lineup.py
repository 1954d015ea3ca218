"""The order in which a book's indices close, which is also the order of their outputs."""

from collections.abc import Iterable
from graphlib import TopologicalSorter


class Lineup:
    """Each index comes after those that it reads. A few can be put in order without looking at the rest.

    Watermarks count outputs, so this must stay what `reading_order` gives for the whole book.
    """

    def __init__(self) -> None:
        self._reads: dict[str, list[str]] = {}
        # Of each symbol's readers, the one whose id sorts first.
        self._first_readers: dict[str, str] = {}

    def add(self, index: str, prices: list[str]) -> None:
        """`prices` are sorted, and include all that the index has read before."""
        self._reads[index] = prices
        for name in prices:
            self._first_readers[name] = min(self._first_readers.get(name, index), index)

    def order(self, indices: Iterable[str]) -> list[str]:
        """These, and all that they rest on."""
        graph = self._with_upstream(indices)
        roots = sorted((index for index, upstream in graph.items() if not upstream), key=self._first_mention)
        if len(roots) < len(graph):
            sorter = TopologicalSorter[str](dict.fromkeys(roots, ()))
            for index in sorted(graph):
                sorter.add(index, *graph[index])
            roots = list(sorter.static_order())
        return roots

    def _with_upstream(self, indices: Iterable[str]) -> dict[str, list[str]]:
        graph: dict[str, list[str]] = {}
        waiting = list(indices)
        while waiting:
            if (index := waiting.pop()) not in graph:
                graph[index] = [name for name in self._reads[index] if name in self._reads]
                waiting += graph[index]
        return graph

    def _first_mention(self, index: str) -> tuple[str, str]:
        """Going through the indices by id, each is named and then those that it reads."""
        reader = self._first_readers.get(index, index)
        return (reader, index) if reader < index else (index, "")

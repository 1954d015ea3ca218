"""Where a step writes down what it did, on the rare day that somebody asks."""

import datetime as dt
from typing import Any, NamedTuple

from closebell.messages.explanation import Step
from closebell.messages.records import Record


class Cited(NamedTuple):
    name: str
    kind: type[Record]
    key: tuple[Any, ...]
    date: dt.date
    value: Any
    note: str


class Workings:
    """Values must be plain: numbers, text, dates, and lists or dicts of them."""

    def __init__(self) -> None:
        self.inputs: list[Cited] = []
        self.steps: list[Step] = []
        self.rules: list[str] = []
        self._section = ""

    def input(
        self, name: str, kind: type[Record], key: tuple[Any, ...], date: dt.date, value: Any, note: str = ""
    ) -> None:
        """Cite the record with this date and key. The book finds its file line or topic offset."""
        self.inputs.append(Cited(name, kind, key, date, value, note))

    def section(self, title: str) -> None:
        """Head the steps that follow."""
        self._section = title

    def step(self, name: str, value: Any, formula: str = "") -> None:
        self.steps.append(Step(self._section, name, value, formula))

    def corrected(self, rule: str) -> None:
        """Name a rule that came into play today, and that an earlier release had wrong.

        If an upgrade moves a published level, the restatement gives this as its cause.
        """
        if rule not in self.rules:
            self.rules.append(rule)

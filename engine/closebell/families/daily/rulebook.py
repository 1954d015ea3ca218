"""A daily methodology as a page of formulas, and which of them the index holds and announces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import isfinite

from closebell.errors import CalculationError
from closebell.families.workings import Workings
from closebell.formulas import Line, Memory, Page, Program, Vocabulary
from closebell.formulas.nodes import Node, in_order
from closebell.formulas.operator import Remembering


@dataclass(frozen=True, eq=False)
class Rulebook:
    """Wherever a field takes a formula, a line's name will do."""

    lines: Sequence[Line]
    prices: tuple[str, ...]
    # Each price's weight, as the close announces it.
    weights: Sequence[str]
    rates: tuple[str, ...] = ()
    # The weights that earn the next day's return, if they are not those announced.
    held: Sequence[str] | None = None
    cash: str = "0"
    fee: str = "0"
    # The rebalance event's signals. Each is left out until it has a value.
    signals: Mapping[str, str] = field(default_factory=dict)
    # Conditions that halt the index, each with its message, in which {name} is a line's value.
    halts: Mapping[str, str] = field(default_factory=dict)
    # Inputs that the family gives after the usual ones.
    more_inputs: tuple[str, ...] = ()

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return (
            *(f"growth({name})" for name in self.prices),
            "accrual",
            "day",
            *self.rates,
            *self.more_inputs,
        )

    @cached_property
    def page(self) -> Page:
        lines = {line.name: line for line in self.lines}
        used = (*self.weights, *(self.held or ()), self.cash, self.fee, *self.signals.values(), *self.halts)
        # A bare parameter or input must not hide itself behind a line of its own name.
        unnamed = [Line(f"({text})", text) for text in dict.fromkeys(used) if text not in lines]
        others = tuple(name for name in self.inputs if name not in (*self.prices, *self.rates))
        return Page([*lines.values(), *unnamed], Vocabulary(self.prices, self.rates, others))

    def line(self, formula: str) -> str:
        return formula if formula in self.page.lines else f"({formula})"

    def plan(self, parameters: Mapping[str, float]) -> "Plan":
        """Definitions that differ in no window or other setting get the same plan."""
        names = tuple(parameters)
        if names not in self._settings:
            self._settings[names] = Program(self.page, parameters, self.inputs).settings
        return _plan(self, names, tuple((name, parameters[name]) for name in self._settings[names]))

    @cached_property
    def _settings(self) -> dict[tuple[str, ...], list[str]]:
        return {}


@lru_cache(maxsize=1024)
def _plan(rulebook: Rulebook, names: tuple[str, ...], settings: tuple[tuple[str, float], ...]) -> "Plan":
    return Plan(rulebook, Program(rulebook.page, dict.fromkeys(names, 0.0) | dict(settings), rulebook.inputs))


class Plan:
    """A rulebook's program, and where its results are among a close's values."""

    def __init__(self, rulebook: Rulebook, program: Program) -> None:
        self.rulebook, self.program = rulebook, program
        line, named = rulebook.line, program.named
        self.held_lines = [
            line(each) for each in (rulebook.weights if rulebook.held is None else rulebook.held)
        ]
        self.weights = program.pick(map(line, rulebook.weights))
        self.held = program.pick(self.held_lines)
        self.cash, self.fee = program.slot(line(rulebook.cash)), program.slot(line(rulebook.fee))
        self.halts = program.pick(map(line, rulebook.halts))
        self._signals = {signal: line(formula) for signal, formula in rulebook.signals.items()}
        self._signal_slots = [(signal, program.slot(name)) for signal, name in self._signals.items()]
        # What must be finite, under one of its names.
        self.checked = {node: name for name, node in named.items() if node.operator}
        self.results = program.pick(self.checked.values())
        # The index's days, counting from 1, of the first announcement, the first holdings and the last first value.
        self.first_weights = max((named[line(each)].first for each in rulebook.weights), default=1)
        self.first_held = max((self.first_weights, *(named[name].first for name in self.held_lines)))
        self.first_read = 1 if rulebook.halts else self.first_weights
        self.all_known = max(node.first for node in named.values())

    def signals(self, values: Sequence[float], count: int) -> dict[str, float]:
        if count >= self.all_known:
            signals = {}
            # A comprehension would cost a call of its own, on every close of every index.
            for signal, slot in self._signal_slots:
                signals[signal] = values[slot]
            return signals
        named = self.program.named
        return {
            each: values[slot]
            for each, slot in self._signal_slots
            if named[self._signals[each]].first <= count
        }

    def halt(self, values: Sequence[float]) -> CalculationError:
        message = list(self.rulebook.halts.values())[self.halts(values).index(1.0)]
        return CalculationError(
            message.format_map({name: values[self.program.slot(name)] for name in self.program.named})
        )

    def check(self, values: Sequence[float], count: int) -> None:
        """Halt if a formula that is past its warm-up has no finite value."""
        program = self.program
        for name in program.page.order:
            if program.named[name].first <= count and not isfinite(values[program.slot(name)]):
                raise CalculationError(
                    f"The formula `{name}` has no finite value, since {program.fault(name, values)}."
                    " Correct the inputs that it reads, or have it provide for this case with `if`."
                )

    def explain(self, values: Sequence[float], memory: Memory, workings: Workings) -> None:
        program = self.program
        workings.section("Parameters")
        for name, value in program.given(values, program.parameters).items():
            workings.step(name, int(value) if name in program.settings and value % 1 == 0 else value)
        windows, shown = dict(zip(program.remembering, memory, strict=False)), set[Node]()
        named = set(program.named.values())
        for line in self.rulebook.lines:
            node, value = program.named[line.name], values[program.slot(line.name)]
            if not line.label or not isfinite(value):
                continue
            workings.section(line.section)
            for part in in_order([node], (named - {node}) | shown):
                shown.add(part)
                if isinstance(part.operator, Remembering) and (detail := part.operator.shown(windows[part])):
                    workings.step(f"{line.label}, {detail[0]}", *detail[1:])
                # A user's formula may have several calls, where a methodology's page names each step.
                is_inner_call = line.label == line.name and part is not node and part in program.calls
                if is_inner_call and isfinite(inner := program.value(part, values)):
                    workings.step(program.calls[part], inner)
            text = line.text if line.label == line.name else f"{line.name} = {line.text}"
            workings.step(line.label, value, " ".join(text.split()))

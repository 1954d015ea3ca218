"""What operators have decided for all indices: overrides, and whether an instruction needs two of them.

Like the registry, it depends on control records alone, so all partitions and commands judge them alike.
"""

import datetime as dt
import hashlib
from typing import NamedTuple

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from closebell.errors import InputError, suggest
from closebell.messages.control import (
    AnyInstruction,
    Closure,
    Confirm,
    Control,
    Instruction,
    Lift,
    Override,
    SecondOperator,
)
from closebell.messages.explanation import Decision
from closebell.messages.overrides import Target, parse_override


class Admitted(NamedTuple):
    """A control record that is to act now. `decision` is None if it is no operator's instruction."""

    control: Control
    decision: Decision | None


class Edit(Struct):
    """An override or its lifting. The latest of an input stands."""

    date: dt.date
    instruction: Override | Lift
    decision: Decision

    @property
    def target(self) -> Target:
        return parse_override(self.instruction)[0]

    @property
    def cause(self) -> str:
        return f"{self.decision.action}: {self.decision.reason}"


def instruction_id(instruction: Instruction) -> str:
    """What a second operator confirms it by. It is known before the broker stamps the time."""
    content = msgspec.json.encode(replace(instruction, at=None), order="sorted")
    return hashlib.sha256(content).hexdigest()[:8]


def describe(instruction: AnyInstruction) -> str:
    """What it does, in a few words, such as "approve BLEND, date 2024-03-05"."""
    fields = msgspec.to_builtins(instruction)
    action = fields.pop("type")
    if isinstance(instruction, Override | Lift):
        target, record = parse_override(instruction)
        named = ("type", "date", *target.kind.key)
        fields = {name: value for name, value in instruction.record.items() if name not in named}
        fields = {"index": target} | (fields if record or action == "override" else {})
    subject = f" {fields.pop('index')}" if "index" in fields else ""
    terms = (
        f", {name} {value}"
        for name, value in fields.items()
        if name not in ("by", "at", "reason")
        and value is not None
        and (value is not False or name == "required")
    )
    return f"{action}{subject}{''.join(terms)}"


class Desk(Struct):
    second_operator: bool = False
    # By id, the instructions that wait for a second operator.
    pending: dict[str, AnyInstruction] = field(default_factory=dict)
    # Holds refer to these by number, so none is ever removed.
    edits: list[Edit] = field(default_factory=list)
    # Definition files declare their closures again at every run, and that needs nobody's word.
    closures: list[tuple[str, dt.date]] = field(default_factory=list)

    @property
    def overrides(self) -> list[Edit]:
        """Those that stand."""
        latest = {edit.target: edit for edit in self.edits}
        return [edit for edit in latest.values() if isinstance(edit.instruction, Override)]

    def admit(self, control: Control) -> Admitted | None:
        """What is to act because of a control record, if anything. If it raises `InputError`, nothing changed."""
        if not isinstance(control, Instruction):
            return Admitted(control, None)
        if isinstance(control, Confirm):
            return self._confirm(control)
        self._check(control)
        if not self.needs_confirming(control):
            return self._act(control, None)
        if control.by is None:
            raise InputError(
                "Instructions need a second operator, so this one must say who gives it: use --by."
            )
        self.pending[instruction_id(control)] = control
        return None

    def needs_confirming(self, control: Control) -> bool:
        if isinstance(control, Closure) and (control.calendar, control.date) in self.closures:
            return False
        return self.second_operator and isinstance(control, Instruction) and not isinstance(control, Confirm)

    def _check(self, instruction: AnyInstruction) -> None:
        if isinstance(instruction, Override | Lift):
            target = parse_override(instruction)[0]
            try:
                msgspec.msgpack.encode(instruction.record)
            except OverflowError:
                raise InputError(
                    "The record has a whole number too long to keep. Check its figures."
                ) from None
            standing = [edit.target for edit in self.overrides]
            if isinstance(instruction, Lift) and target not in standing:
                hint = suggest(str(target), map(str, standing)) if standing else "None stands."
                raise InputError(f"There is no override of {target}. {hint}")

    def _confirm(self, confirm: Confirm) -> Admitted | None:
        instruction = self.pending.get(confirm.instruction)
        if instruction is None:
            raise InputError(
                f"No instruction {confirm.instruction!r} is pending. `closebell status` lists those that are."
            )
        if not confirm.decline:
            if confirm.by is None or _person(confirm.by) == _person(instruction.by or ""):
                raise InputError(
                    f"{instruction.by} gave that instruction, so another operator must confirm it."
                )
            self._check(instruction)
        del self.pending[confirm.instruction]
        return None if confirm.decline else self._act(instruction, confirm)

    def _act(self, instruction: AnyInstruction, confirm: Confirm | None) -> Admitted:
        decision = Decision(describe(instruction), instruction.by, instruction.at, instruction.reason)
        if confirm:
            decision.confirmed = Decision("confirm", confirm.by, confirm.at, confirm.reason)
        match instruction:
            case Override() | Lift():
                self.edits.append(Edit(parse_override(instruction)[0].date, instruction, decision))
            case SecondOperator():
                self.second_operator = instruction.required
            case Closure() if (instruction.calendar, instruction.date) not in self.closures:
                self.closures.append((instruction.calendar, instruction.date))
        return Admitted(instruction, decision)


def _person(name: str) -> str:
    return "".join(name.casefold().split())

"""What a check of an outside service found."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from closebell.errors import InputError


class Finding(Struct, frozen=True):
    """A `fault` can lose, repeat or stop levels. A `warning` costs time or history, or could not be checked.

    `found` and `remedy` are sentences, and `command` is what the administrator runs.
    """

    severity: Literal["ok", "warning", "fault"]
    found: str
    remedy: str = ""
    command: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, (self.found, self.remedy, self.command)))


def refuse_faults(findings: Iterable[Finding]) -> None:
    if faults := [str(finding) for finding in findings if finding.severity == "fault"]:
        raise InputError("\n".join(faults))

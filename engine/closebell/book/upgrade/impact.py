"""What an upgrade would do to each index, for an operator to see beforehand."""

import datetime as dt
from itertools import groupby
from typing import Literal

from msgspec import Struct

from closebell.book.book import Book
from closebell.book.preview import Move
from closebell.book.upgrade.survey import Survey
from closebell.messages.events import Alert, Restatement

Outcome = Literal["restated", "held", "halted", "suspended", "follows"]


class Impact(Struct):
    """`levels` published ones would move, by `largest` basis points at most and by `latest` on the last day.

    An index `follows` if it moves only because one that it reads does, and that one's change is held.
    """

    index: str
    first: dt.date
    levels: int
    largest: float | None
    latest: float | None
    outcome: Outcome = "follows"
    cause: str = ""


def impacts(book: Book, survey: Survey, *, whole: bool = True) -> list[Impact]:
    """The book is a copy that stands where the upgrade would take place. It is upgraded."""
    entries, found = survey.entries(book.offset + 1, whole=whole), {}
    for index, group in groupby(survey.moves(), key=lambda move: move[0]):
        moves = [Move(*move, "") for move in group]
        points = [move.basis_points for move in moves]
        largest = max((each for each in points if each is not None), key=abs, default=None)
        found[index] = Impact(index, moves[0].date, len(moves), largest, points[-1])
    for entry in entries:
        for output in (output for outputs in book.apply(book.offset, entry) for output in outputs):
            if isinstance(output, Restatement) and output.index in found:
                found[output.index].outcome, found[output.index].cause = "restated", output.cause
            elif isinstance(output, Alert) and output.code in ("held", "halted", "suspended"):
                impact = found.setdefault(output.index, Impact(output.index, output.date, 0, None, None))
                impact.outcome, impact.cause = output.code, output.message  # type: ignore[assignment]
    return [found[index] for index in sorted(found)]

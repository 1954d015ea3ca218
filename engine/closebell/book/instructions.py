"""Carries out what an operator decides about one index, and keeps it for `explain`."""

import datetime as dt
from collections.abc import Iterator, Mapping

from closebell.book.desk import Edit
from closebell.book.feeds import Feeds
from closebell.book.history import History
from closebell.book.holds import RULES, Causes, divide
from closebell.book.index import Index, Output
from closebell.book.ledger import Decided
from closebell.book.publishing import withdraw_after
from closebell.book.restatement import fall_due, tidy_holds
from closebell.book.version import Version
from closebell.errors import InputError
from closebell.messages.control import Approve, IndexInstruction, RejectHeld, Reopen, Restate, Resume, Suspend
from closebell.messages.explanation import Decision
from closebell.messages.outputs import IndexStatus
from closebell.quant.calendars import ONE_DAY

# A marker cannot leap further, and a mistyped year must not withdraw a history.
_MOST_REOPENED = dt.timedelta(days=60)


def check_instruction(instruction: IndexInstruction, status: IndexStatus) -> None:
    """Raises `InputError` if the index is in no state for it."""
    match instruction:
        case Approve(date=date) if not status.doubts or status.doubts[0].date != date:
            hint = (
                "It has halted, and needs a correction."
                if status.state == "halted"
                else "None of its closes does."
            )
            hint = f"The close that waits is {status.doubts[0].date}." if status.doubts else hint
            raise InputError(f"The close of {status.index} on {date} does not wait on a doubt. {hint}")
        case RejectHeld(start=start, end=end) if not any(
            max(start, hold.first) <= min(end or dt.date.max, max(hold.last, hold.first))
            for hold in status.holds
        ):
            dates = ", ".join(str(hold.first) for hold in status.holds)
            hint = f"Its held changes start on {dates}." if dates else "It holds none."
            raise InputError(f"{status.index} holds no change in those dates. {hint}")
        case Suspend() if status.suspended:
            raise InputError(f"{status.index} is already suspended. {status.suspended}")
        case Resume() if not status.suspended:
            raise InputError(f"{status.index} is not suspended.")


def check_doubts_stand(instruction: IndexInstruction, index: Index) -> None:
    """An approval must not pass to figures that came during a suspension or a delivery, and were never judged."""
    if isinstance(instruction, Approve) and (index.ledger.due or dt.date.max) <= instruction.date:
        raise InputError(
            f"The close of {index.id} on {instruction.date} is yet to be worked out again ({index.ledger.due_causes})."
            " Approve it if it still waits once the delivery or suspension has ended."
        )


def carry_out(
    versions: list[Index], history: History, instruction: IndexInstruction, decision: Decision
) -> Output:
    """Call `check_instruction` first. `versions` are the index and its companions."""
    index = versions[0]
    match instruction:
        case Restate():
            for each in versions if instruction.shares else ():
                history.unbind(each.id, max(instruction.start, each.calendar.first), each.reach)
                if each is not index:
                    _restate(each, history, instruction, decision)
            return _restate(index, history, instruction, decision)
        case RejectHeld():
            return _reject(index, instruction, decision)
        case Approve():
            return _approve(index, versions, instruction.date, decision)
        case Suspend():
            return _suspend(index, decision)
        case Resume():
            return _resume(index, decision)


def reopen(
    ordered: list[Index], history: History, feeds: Feeds, control: Reopen, decision: Decision
) -> list[Output]:
    """Raises `InputError`, in every partition alike."""
    after = control.after
    marked = feeds.past(after, control.feed)
    if not marked:
        whose = f"Feed {control.feed} has closed no day" if control.feed else "No feed has closed a day"
        raise InputError(f"{whose} after {after}, so there is nothing to reopen.")
    if (latest := max(feeds.get(*feed).marker for feed in marked)) - after > _MOST_REOPENED:
        raise InputError(
            f"Days are closed through {latest}, and reopening after {after} would withdraw {(latest - after).days:,}"
            f" days of levels. Check the date, or go back by at most {_MOST_REOPENED.days} days at a time."
        )
    for feed in marked:
        feeds.get(*feed).reopen(after)
    start = after + ONE_DAY
    outputs: list[Output] = []
    reopened: set[str] = set()
    by_id = {index.id: index for index in ordered}
    for index in ordered:
        if any(
            reopened.intersection(version.upstream) or any(feed in marked for feed in version.feeds)
            for version in _versions_after(index, after)
        ):
            reopened.add(index.id)
            index.ledger.decided.append(Decided(start, index.reach, decision))
            history.unbind(index.id, start, index.reach)
            # What comes for those days is now no correction, so nothing else would end their approvals.
            for each in index.with_companions(by_id):
                approved = each.ledger.approved
                each.ledger.approved = {date: approved[date] for date in approved if date <= after}
            index.rewind(start, f"the days after {after} were reopened: {decision.reason}")
            outputs += withdraw_after(index.id, index.ledger, history, after)
            message = f"{decision.who} reopened the days after {after}: {decision.reason}"
            outputs.append(index.alert("reopened", message, start))
    return outputs


def _versions_after(index: Index, after: dt.date) -> Iterator[Version]:
    """Those that had a part in the closes that it has reached since a date."""
    ends = [*(takes_over for takes_over, _ in index.schedule[1:]), dt.date.max]
    for (takes_over, version), end in zip(index.schedule, ends, strict=True):
        if takes_over <= index.reach and after < min(end, index.reach):
            yield version


def decisions_on(index: Index, edits: list[Edit], date: dt.date) -> list[Decision]:
    """All that operators have decided about a close, or about the inputs that it read."""
    found = [each.decision for each in index.ledger.decided if each.first <= date <= each.last]
    since = index.calendar.previous(date)
    for edit in edits:
        if since < edit.date <= date:
            kind, _, key = edit.target
            if any(version.wanted(kind, {key[0]}) for _, version in index.schedule):
                found.append(edit.decision)
    return sorted(found, key=lambda decision: decision.at or dt.datetime.min.replace(tzinfo=dt.UTC))


def _restate(index: Index, history: History, restate: Restate, decision: Decision) -> Output:
    ledger, start = index.ledger, restate.start
    released, ledger.holds = divide(ledger.holds, start)
    for hold in released:
        if hold.kind == RULES:
            history.unpin(index.id, hold.first, hold.last)
    index.reschedule()
    tidy_holds(index)
    fall_due(
        index, min((start, *(hold.restart for hold in released))), f"restated from {start}: {restate.reason}"
    )
    for hold in released:
        # Subscribers are owed the rule's name, which the operator's reason may not give.
        if hold.kind == RULES:
            ledger.due_causes.add(str(hold.causes))
    ledger.decided.append(Decided(start, index.reach, decision))
    message = f"{decision.who} restated {index.id} from {start}: {restate.reason}"
    if undecided := [hold.first for hold in ledger.holds if not hold.rejected]:
        message += f" (changes from {min(undecided)} are still held)"
    return index.alert("restated", message)


def _reject(index: Index, reject: RejectHeld, decision: Decision) -> Output:
    ledger = index.ledger
    rejected, rest = divide(ledger.holds, reject.start, reject.end or dt.date.max)
    causes = Causes()
    for hold in rejected:
        hold.rejected = hold.announced = True
        causes.add(str(hold.causes))
        ledger.decided.append(Decided(hold.first, index.calendar.on_or_after(hold.last), decision))
    ledger.holds = [*rest, *rejected]
    tidy_holds(index)
    return index.alert("rejected", f"{decision.who} rejected a held change ({causes}): {reject.reason}")


def _approve(index: Index, versions: list[Index], date: dt.date, decision: Decision) -> Output:
    halt = index.ledger.halt
    assert halt is not None
    for each in versions:
        # A doubt about the level itself bears the index's own name.
        doubts = (
            (each.id if doubt.symbol == index.id else doubt.symbol, doubt.check) for doubt in halt.doubts
        )
        ledger = each.ledger
        ledger.approved[date] = sorted({*ledger.approved.get(date, ()), *doubts})
        ledger.decided.append(Decided(date, date, decision))
        if ledger.halt and ledger.halt.doubts and ledger.halt.date == date:
            # If this close held up a restatement, the days after it still move for that one's reason.
            fall_due(each, date, ledger.cause if date <= ledger.seen else f"approved: {decision.reason}")
    return index.alert("approved", f"{decision.who} approved the close of {date}: {decision.reason}", date)


def _suspend(index: Index, decision: Decision) -> Output:
    ledger = index.ledger
    when = f" at {decision.at:%Y-%m-%d %H:%M} UTC" if decision.at else ""
    ledger.suspended = f"{decision.who} suspended it{when}: {decision.reason}"
    ledger.decided.append(Decided(index.calendar.next(index.runner.progress.through), dt.date.max, decision))
    return index.alert("suspended", f"{decision.who} suspended {index.id}: {decision.reason}")


def _resume(index: Index, decision: Decision) -> Output:
    ledger = index.ledger
    ledger.suspended = None
    # `end_suspension` gives it its last day.
    ledger.decided.append(Decided(index.calendar.next(index.runner.progress.through), dt.date.max, decision))
    return index.alert("resumed", f"{decision.who} resumed {index.id}: {decision.reason}")


def end_suspension(index: Index, feeds: Feeds, indices: Mapping[str, Index]) -> None:
    """The suspension and the resumption concern the closes that were held up."""
    version = index.runner.version
    markers = (feeds.get(*feed).marker for feed in version.feeds)
    ready = min((*markers, *(indices[name].reach for name in version.upstream)), default=dt.date.min)
    for each in index.ledger.decided:
        if each.last == dt.date.max:
            each.last = max(each.first, ready)

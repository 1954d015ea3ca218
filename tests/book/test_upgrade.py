"""A book takes over from a release whose rules gave other levels."""

from collections import deque

import msgspec
import pytest
from msgspec.structs import replace

from closebell.book import Book, MemoryShelf
from closebell.book.audit import Audit
from closebell.book.upgrade.impact import impacts
from closebell.book.upgrade.survey import Survey
from closebell.errors import CalculationError, InputError
from closebell.families.risk_control import RiskControl
from closebell.messages.control import RejectHeld, Restate
from closebell.messages.events import Restatement
from closebell.messages.outputs import Level
from closebell.messages.records import Price
from closebell.stream.outputs.routing import topic_of
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices

RULE = "a fee is not charged twice"
BOOK = (tracker("X", "A"), tracker("TOP", "X"), tracker("SAME", "A"))
_step = RiskControl.step


def release(monkeypatch, *, halves=False, halts=False):
    """The earlier release halves X on day 5. The later one does not, and may need a close of 101 that day."""

    def step(self, state, day, workings):
        close = _step(self, state, day, workings)
        if (self.definition.id, day.date) == ("X", DAYS[5]):
            if halts and day.prices["A"] != 101:
                raise CalculationError("Send the close of A.")
            if halves:
                close.level /= 2
                self.rebase(state, close.level)
            elif workings:
                workings.corrected(RULE)
        return close

    monkeypatch.setattr(RiskControl, "step", step)


def published_before(monkeypatch, count):
    release(monkeypatch, halves=True)
    desk = Desk(*BOOK).deliver(prices("A", DAYS[:count], [100] * count))
    release(monkeypatch)
    return desk


def surveyed(desk, unfinished=0):
    """The later release's book and survey. The last `unfinished` outputs had not gone out."""
    desk.shelf = MemoryShelf()
    book = Book(desk.shelf)
    for pair in enumerate(desk.journal):
        last = [output for outputs in book.apply(*pair) for output in outputs]
    survey = Survey(book, last if unfinished else ())
    del desk.outputs[len(desk.outputs) - unfinished :]
    for topic in ("levels", "events", "baskets"):
        for output in (each for each in desk.outputs if topic_of(each) == topic):
            survey.add_message(topic, output.index, msgspec.json.encode(output))
    return book, survey


def upgrade(desk, unfinished=0):
    desk.book, survey = surveyed(desk, unfinished)
    return [output for entry in survey.entries(len(desk.journal)) for output in desk.apply(entry)]


def explain(desk, index, date, revision=None):
    audit = Audit(MemoryShelf(), "X", index, date, revision)
    deque((audit.take(*pair) for pair in enumerate(desk.journal)), maxlen=0)
    return audit.result()


def assert_each_revision_once(desk):
    revisions = {}
    for level in desk.of(Level):
        assert level.revision == revisions.get((level.index, level.date), -1) + 1
        revisions[level.index, level.date] = level.revision


def test_an_upgrade_that_moves_nothing_publishes_nothing():
    desk = Desk(*BOOK).deliver(prices("A", DAYS[:30], range(100, 130)))
    desk.send([Price(DAYS[28], "A", 90.0), Price(DAYS[3], "A", 90.0)])
    assert upgrade(desk) == []


def test_a_recent_move_is_restated_with_the_rule_s_name_and_its_readers_follow(monkeypatch):
    desk = published_before(monkeypatch, 8)
    caused = upgrade(desk)
    assert [each for each in caused if isinstance(each, Level)] == [
        Level(index, date, 1000.0, 1, "ok") for date in DAYS[5:8] for index in ("X", "TOP")
    ]
    assert {each.cause for each in desk.of(Restatement)} == {
        f"a corrected rule: {RULE}",
        f"X was restated (a corrected rule: {RULE})",
    }
    assert explain(desk, "X", DAYS[5]).level == explain(desk, "X", DAYS[4]).level == 1000
    with pytest.raises(InputError, match="published under earlier rules"):
        explain(desk, "X", DAYS[5], 0)


def test_an_old_move_is_held_and_the_index_goes_on_from_its_published_level(monkeypatch):
    desk = published_before(monkeypatch, 40)
    (held,) = upgrade(desk)
    assert (held.index, held.code) == ("X", "held")
    assert RULE in held.message
    desk.restart()
    desk.deliver([Price(DAYS[40], "A", 110.0)])
    desk.send([Price(DAYS[38], "A", 125.0)])
    for index in ("X", "TOP"):
        assert list(desk.levels(index).values())[-4:] == pytest.approx([500, 625, 500, 550])
    assert explain(desk, "X", DAYS[5]).steps[-1].section == "A corrected rule is held"

    desk.control(Restate("X", DAYS[5], "agreed"))
    assert RULE in desk.of(Restatement, "X")[-1].cause
    assert desk.levels("X") == desk.levels("SAME")
    assert desk.levels("TOP")[DAYS[40]] == pytest.approx(1100)
    assert_each_revision_once(desk)


def test_a_rejected_rule_leaves_the_past_as_published_through_a_full_restatement(monkeypatch):
    desk = published_before(monkeypatch, 40)
    upgrade(desk)
    desk.control(RejectHeld("X", DAYS[5], "products have settled"))
    desk.control(Restate("X", DAYS[0], "a routine check"))
    assert (desk.of(Restatement), desk.status("X").held, desk.status("X").level) == ([], [], 500)


def test_the_journal_alone_gives_the_upgraded_book_again(monkeypatch):
    desk = published_before(monkeypatch, 40)
    upgrade(desk)
    desk.deliver([Price(DAYS[40], "A", 110.0)])
    again = Book(MemoryShelf())
    for pair in enumerate(desk.journal):
        deque(again.apply(*pair), maxlen=0)
    assert (list(again.levels()), again.status()) == (list(desk.book.levels()), desk.book.status())


@pytest.mark.parametrize("days_unsent", [1, 3, 7, 9])
def test_an_entry_that_was_half_published_is_finished_once(days_unsent):
    desk = Desk(*BOOK)
    desk.send(prices("A", DAYS[:9], range(100, 109)))
    desk.mark(DAYS[8], ["actions", "prices"])
    whole = list(desk.outputs)
    upgrade(desk, sum(each.date > DAYS[8 - days_unsent] or days_unsent == 9 for each in whole))
    assert desk.outputs == whole


def test_a_restatement_that_was_half_published_keeps_its_own_cause_and_is_not_held():
    desk = Desk(*BOOK).deliver(prices("A", DAYS[:40], [100] * 40))
    desk.send(prices("A", DAYS[3:20], [200] * 17))
    before = len(desk.outputs)
    desk.control(Restate("X", DAYS[3], "agreed"))
    whole = desk.of(Level), desk.of(Restatement, "X")
    upgrade(desk, sum(each.date > DAYS[10] for each in desk.outputs[before + 1 :]))
    assert (desk.of(Level), desk.of(Restatement, "X")) == whole
    assert (desk.status("X").held, len(desk.alerts("restated"))) == ([], 1)


def test_an_index_that_the_new_rules_halt_keeps_its_levels_and_goes_on_when_the_input_comes(monkeypatch):
    desk = published_before(monkeypatch, 40)
    release(monkeypatch, halts=True)
    (halted,) = upgrade(desk)
    assert (halted.code, halted.date, len(list(desk.book.levels()))) == ("halted", DAYS[5], 39 + 38 + 39)
    desk.deliver([Price(DAYS[5], "A", 101.0), Price(DAYS[40], "A", 100.0)])
    assert desk.levels("TOP")[DAYS[40]] == pytest.approx(1000)
    assert_each_revision_once(desk)


@pytest.mark.parametrize(("count", "outcomes"), [(8, ["restated", "restated"]), (40, ["follows", "held"])])
def test_the_preview_says_which_indices_move_from_when_and_how_far(monkeypatch, count, outcomes):
    found = impacts(*surveyed(published_before(monkeypatch, count)))
    assert [(each.index, each.first, each.levels, each.largest, each.outcome) for each in found] == [
        (index, DAYS[5], count - 5, 10_000, outcome)
        for index, outcome in zip(("TOP", "X"), outcomes, strict=True)
    ]


def test_an_upgrade_between_a_close_s_levels_and_its_events_sends_just_the_rest():
    blends = [
        {"id": f"B{number}", "family": "vol-blend", "stock": "A", "bond": "C", "window": 3, "max_window": 1}
        for number in range(50)
    ]
    desk = Desk(*blends)
    desk.send([Price(date, name, 100.0 + day % 3) for name in "AC" for day, date in enumerate(DAYS[:9])])
    desk.mark(DAYS[7])
    desk.mark(DAYS[8], ["actions"])
    rest = desk.mark(DAYS[8], ["prices"])[50:]
    assert [topic_of(each) for each in rest] == ["events", "baskets"] * 50
    sent = [replace(each, revision=0) for each in upgrade(desk, unfinished=len(rest))]
    assert sorted(sent, key=repr) == sorted(rest, key=repr)

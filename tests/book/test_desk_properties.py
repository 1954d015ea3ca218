"""Any run of wrong inputs and instructions keeps the book's promises."""

import random

import pytest
from msgspec.structs import replace

from closebell.messages.control import Approve, Lift, Override, Reopen, Restate, Resume, Suspend
from closebell.messages.outputs import Level
from closebell.messages.records import Price
from closebell.quant.calendars import FIRST_DAY
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices

LIVE = {"checks": {}, "launch_date": str(DAYS[10])}
BOOK = (
    {"id": "B", "family": "vol-blend", "stock": "A", "bond": "C", "window": 4, "max_window": 2} | LIVE,
    tracker("TOP", "B", **LIVE),
    tracker("PART", "C", checks={}),
    tracker("OVER", "PART", **LIVE),
)
NAMES = [each["id"] for each in BOOK]
STEPS = (
    "close",
    "close",
    "wrong",
    "mend",
    "approve",
    "override",
    "lift",
    "suspend",
    "resume",
    "restate",
    "reopen",
)


def play(seed, restarts):
    draw = random.Random(seed)
    sent = {(name, date): 100 + draw.random() for name in "AC" for date in DAYS[:60]}
    marked, overrides = 25, {}
    desk = Desk(*BOOK).deliver(
        [Price(date, name, close) for (name, date), close in sent.items()], DAYS[marked]
    )
    for step in draw.choices(STEPS, k=25):
        key = name, date = draw.choice("AC"), DAYS[marked + 1 - draw.choice((0, 1, 1, 2, 5, 14))]
        record, index = {"type": "price", "date": str(date), "symbol": name}, draw.choice(NAMES)
        if step in ("wrong", "mend"):
            sent[key] = 100 + draw.random() + 40 * (step == "wrong")
            desk.send(prices(name, [date], [sent[key]]))
        elif step == "close":
            marked = min(marked + draw.randint(1, 4), 58)
            desk.mark(DAYS[marked])
        elif step == "approve":
            approve_all(desk)
        elif step == "override":
            overrides[key] = draw.choice((100.5, 70.0))
            desk.control(Override(record | {"close": overrides[key]}, "why"))
        elif step == "lift" and overrides:
            (name, date), _ = overrides.popitem()
            desk.control(Lift(record | {"date": str(date), "symbol": name}, "why"))
        elif step == "reopen":
            marked -= 2
            desk.control(Reopen(DAYS[marked], "why"))
        elif step != "lift":
            desk.control(
                Restate(index, date, "why")
                if step == "restate"
                else (Suspend, Resume)[step == "resume"](index, "why")
            )
        if restarts:
            desk.restart()
    for index in NAMES:
        desk.control(Resume(index, "why"))
        desk.control(Restate(index, FIRST_DAY, "why"))
    while approve_all(desk):
        pass
    return (
        desk,
        [Price(date, name, close) for (name, date), close in (sent | overrides).items()],
        DAYS[marked],
    )


def approve_all(desk):
    waiting = [status for status in desk.book.status() if status.doubts and not status.suspended]
    return [desk.control(Approve(status.index, status.doubts[0].date, "why")) for status in waiting]


@pytest.mark.parametrize("seed", range(12))
def test_revisions_go_out_once_restarts_change_nothing_and_the_end_is_a_clean_run_s(seed):
    desk, standing, through = play(seed, restarts=False)
    assert play(seed, restarts=True)[0].outputs == desk.outputs
    revisions, approved = {}, set()
    for output in desk.outputs:
        if getattr(output, "code", "") == "approved":
            approved.add((output.index, output.date))
        elif isinstance(output, Level):
            key = output.index, output.date
            revision, level = revisions.get(key, (-1, None))
            assert output.revision == revision + 1
            revisions[key] = output.revision, output.level
            is_live = output.index != "PART" and output.date >= DAYS[10]
            assert key in approved or not (is_live and output.doubted and output.level != level)
    clean = Desk(*(each | {"on_doubt": "flag"} for each in BOOK)).deliver(standing, through)
    for index in NAMES:
        assert [replace(each, revision=0, doubted=False) for each in desk.latest(index).values()] == [
            replace(each, doubted=False) for each in clean.latest(index).values()
        ]

"""A close of many indices gives its levels first, and otherwise publishes and stores just what stepping does."""

import random

import msgspec
import pytest

from closebell.book import LevelsFirst, flocks, settling
from closebell.messages.control import Closure, Override, Reopen, Restate, Resume, Retire, Suspend
from closebell.messages.journal import Entry, Marked
from closebell.messages.outputs import Level
from closebell.messages.records import Action, Price, Rate
from tests.book.test_desk_properties import approve_all
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices
from tests.sweeps.markets import market
from tests.sweeps.test_same_bits import balanced, prism, risk_control, vol_blend


def definitions(chance, make, dates):
    """Many that differ in a free parameter, and some that differ in anything."""
    table, grid = make(chance, [{"symbol": "R"}, {"symbol": "S", "from": dates[70]}])
    table |= {"family": make.__name__.replace("_", "-")} | {key: values[0] for key, values in grid.items()}
    free = "equity_target" if make is balanced else "target"
    tables = [table | {free: chance.uniform(0.02, 0.3)} for _ in range(20)]
    tables += [table | {key: chance.choice(values) for key, values in grid.items()} for _ in range(8)]
    # On some days only those with the higher targets move too far.
    tables += [table | {free: 0.02 * number, "checks": {"level_move": 0.008}} for number in range(1, 9)]
    tables += [table | {"launch_date": chance.choice(dates[40:])} for _ in range(4)]
    # To go live with a mix of currencies is doubted, though the mix is not new.
    tables += [table | {"launch_date": dates[103]}]
    tables += [table | {"base_date": dates[75]}]
    return [each | {"id": f"I{number}"} for number, each in enumerate(tables)] + [tracker("TOP", "I3")]


def surprise(chance, desk, tables, dates, today):
    table, past = chance.choice(tables[:8]), dates[max(today - chance.choice((1, 2, 30)), 0)]
    index, late = table["id"], Price(past, "A", chance.uniform(20, 200))
    later = dates[min(today + chance.randrange(3), len(dates) - 1)]
    chance.choice(
        (
            lambda: desk.send([late]),
            lambda: desk.control(Override(msgspec.to_builtins(late), "why")),
            lambda: desk.control(Suspend(index, "why")),
            lambda: desk.control(Resume(index, "why")),
            lambda: desk.control(Restate(index, past, "why")),
            lambda: desk.control(Retire(index, later, "why")),
            lambda: desk.control(Reopen(dates[today - 2], "why")),
            lambda: desk.control(Closure(date=later, reason="why", calendar="XNYS")),
            lambda: desk.define(table | {"day_count": 365, "effective": later}),
            lambda: desk.define(table | {"id": f"N{today}"}),
            lambda: approve_all(desk),
            desk.restart,
        )
    )()


def play(make, seed):
    """Gives each day's outputs, levels first, and statuses; and then what is stored."""
    chance = random.Random(f"{make.__name__} {seed}")
    dates, data = market(chance, 110)
    tables = definitions(chance, make, dates)
    desk, days = Desk(*tables), []
    desk.send([kind(**row) for kind in (Price, Rate, Action) for row in data.get(kind.file, ())])
    # A spike to doubt, an action to warn of, a mix of currencies, and a figure that halts `prism`.
    desk.send([Price(dates[95], "A", 9999.0), Action(dates[85], "A", "rights", ratio=0.1, amount=1e4)])
    units = {"A": "EUR", "B": "USD", "C": "USD", "D": "USD"}
    desk.send(
        [Price(**row, currency=units[row["symbol"]]) for row in data["prices"] if row["date"] > dates[98]]
    )
    desk.send([Rate(dates[105], "PE", 0.0)])
    for today, date in enumerate(dates):
        if today > 30 and chance.random() < 0.2:
            surprise(chance, desk, tables, dates, today)
        if chance.random() < 0.95:
            desk.mark(date, chance.sample(("prices", "rates", "actions"), 3))
        in_order = sorted(desk.outputs, key=lambda output: type(output) is not Level)
        days.append(msgspec.json.encode((in_order, desk.book.status())))
        desk.outputs.clear()
    desk.book.checkpoint()
    pages = desk.book._contents.pages
    return days, {name: msgspec.msgpack.decode(pages.read(name)) for name in pages.names()}


@pytest.mark.parametrize("make", [vol_blend, risk_control, balanced, prism])
@pytest.mark.parametrize("seed", range(2))
def test_flocks_change_no_output_and_no_state(make, seed, monkeypatch):
    shares, levels = [], flocks.Flock.levels

    def counted(flock, *given):
        sure, unsure = levels(flock, *given)
        shares.append(len(sure) / len(flock.followers))
        return sure, unsure

    monkeypatch.setattr(flocks.Flock, "levels", counted)
    monkeypatch.setattr(settling, "LEAST_FOR_LEVELS_FIRST", 10**9)
    stepped = play(make, seed)
    monkeypatch.setattr(settling, "LEAST_FOR_LEVELS_FIRST", 1)
    assert play(make, seed) == stepped
    assert {0, 1} <= set(shares)


def test_the_levels_of_a_large_close_come_before_any_follower_has_stepped():
    keys = {"family": "vol-blend", "stock": "A", "bond": "C", "window": 2, "max_window": 1, "target": 1.0}
    desk = Desk(*(keys | {"id": f"B{number:02}", "max_weight": (number + 1) / 100} for number in range(50)))
    desk.send([*prices("A", DAYS[:5], [100, 101, 100, 100, 102]), *prices("C", DAYS[:5], [50] * 5)])
    desk.mark(DAYS[3])
    desk.mark(DAYS[4], ["actions"])
    last = {level.index: level.level for level in desk.of(Level)}
    close = desk.book.apply(len(desk.journal), Entry("", 0, 0, [Marked("prices", "default", DAYS[4], 0)]))

    first = next(close)
    assert type(first) is LevelsFirst
    # Each holds its most of a stock that rose by 2%.
    assert [level.level / last[level.index] for level in first] == pytest.approx(
        [1 + 0.02 * (number + 1) / 100 for number in range(50)], rel=1e-14
    )
    assert sum(status.last_close == DAYS[4] for status in desk.book.status()) == 1
    assert [type(output).__name__ for some in close for output in some] == ["Rebalance", "Basket"] * 50

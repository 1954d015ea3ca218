"""Seeded mixes of actions, gaps, lists and tickers."""

import os
import random

import msgspec
import pytest
from msgspec.structs import replace

from closebell.messages.events import Doubt
from closebell.messages.records import Action, Price
from tests.desk import Desk
from tests.families.equity.companies import DATES, Companies
from tests.families.equity.markets import index

# Set EQUITY_SEEDS to search further.
SEEDS = range(int(os.environ.get("EQUITY_SEEDS", "20")))
INDICES = {
    f"{weighting} {schedule}": index(
        weighting, id=f"{weighting} {schedule}", schedule=schedule, returns="total"
    )
    for weighting in ("equal", "market-cap", "price")
    for schedule in ("quarterly", "on-change")
}


def run(records, checks="off", changes=()):
    desk = Desk(*(table | {"checks": checks} for table in (*INDICES.values(), *changes))).deliver(records)
    assert (desk.rejects(), desk.alerts("halted")) == ([], [])
    return desk


def levels(desk):
    return {(name, date): level for name in INDICES for date, level in desk.levels(name).items()}


FLAT = pytest.approx({(name, date): 1000 for name in INDICES for date in DATES}, rel=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_holder_who_gains_nothing_has_a_flat_total_return_even_through_a_changed_definition(seed):
    chance, tables = random.Random(seed), list(INDICES.values())
    changes = [
        chance.choice(tables) | {"id": name, "effective": chance.choice(DATES[1:])}
        for name in chance.sample(sorted(INDICES), 2)
    ]
    assert levels(run(Companies(seed).records, changes=changes)) == FLAT


@pytest.mark.parametrize("seed", SEEDS)
def test_a_child_with_no_close_is_missed_only_on_stale_days_and_none_of_it_is_lost(seed):
    desk = run(Companies(seed, gaps=0.4, dips=True).records)
    for name in INDICES:
        for level in desk.latest(name).values():
            is_short = level.status == "stale" and level.level < 1000 and level.date < DATES[-1]
            assert is_short or level.level == pytest.approx(1000, rel=1e-11), level


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_the_levels_do_not_depend_on_what_the_tickers_are_called(seed):
    one, other = (levels(run(Companies(seed, naming=naming, moves=0.03).records)) for naming in (1, 2))
    assert one != FLAT
    assert one == pytest.approx(other, rel=1e-11)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_a_dropped_or_spoilt_close_is_carried_or_doubted_and_sending_it_puts_all_right(seed):
    market, chance = Companies(seed, gaps=0, moves=0.01), random.Random(seed)
    # On a spin-off's own day there is no last close to carry.
    spun = {
        (r.date, s) for r in market.records if isinstance(r, Action) for s in (r.symbol, r.other) if r.other
    }
    known = {(r.date, r.symbol) for r in market.records if isinstance(r, Price)}
    close = chance.choice(
        [
            each
            for each in market.records
            if isinstance(each, Price)
            and each.date > DATES[0]
            and (DATES[DATES.index(each.date) - 1], each.symbol) in known
            and not any(symbol == each.symbol and 0 <= (each.date - date).days < 3 for date, symbol in spun)
        ]
    )
    rest = [each for each in market.records if each is not close]
    clean = run(market.records)
    held = {
        name
        for name in INDICES
        if close.symbol in clean.baskets(name)[DATES[DATES.index(close.date) - 1]].symbols
    }

    dropped = Desk(*INDICES.values())
    dropped.message("prices", msgspec.to_builtins(close) | {"close": chance.choice([0, -1, "n/a", None])})
    dropped.deliver(rest)
    assert len(dropped.rejects()) == 1
    assert {name for name in INDICES if dropped.latest(name)[close.date].status == "stale"} == held
    carried = run([*rest, replace(close, close=market.implied[close.date, close.symbol])])
    assert levels(dropped) == pytest.approx(levels(carried), rel=1e-11)

    spoilt = Desk(*INDICES.values()).deliver(
        [*rest, replace(close, close=close.close * chance.choice([10, 100]))]
    )
    assert {
        each.index for each in spoilt.of(Doubt) if (each.date, each.symbol) == (close.date, close.symbol)
    } >= held
    for desk in (dropped, spoilt):
        desk.send([close])
        assert levels(desk) == levels(clean)

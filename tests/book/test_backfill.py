"""A backfill by stretches publishes and stores just what stepping does."""

import random

import pytest
from msgspec import json

from closebell.book import backfill
from closebell.families.daily import stretches
from closebell.messages.events import Doubt
from closebell.messages.records import Action, Price, Rate
from tests.desk import Desk
from tests.sweeps.markets import market
from tests.sweeps.test_same_bits import balanced, prism, risk_control, vol_blend


@pytest.mark.parametrize("seed", range(2))
def test_stretches_change_no_output_and_no_state(seed, monkeypatch):
    chance = random.Random(seed)
    dates, data = market(chance, 420)
    records = [
        kind(**row)
        for kind in (Price, Rate, Action)
        for row in data[kind.file]
        if seed or row["date"] > dates[60] or kind is Rate
    ]
    # A spike to doubt, an action to warn of, and a figure that halts `prism`.
    records += [Price(dates[200], "A", 9999.0), Action(dates[250], "B", "rights", ratio=0.1, amount=1.0)]
    records += [Rate(dates[300], "PE", 0.0)]
    tables = []
    for make in (vol_blend, risk_control, balanced, prism):
        table, grid = make(chance, [{"symbol": "R"}, {"symbol": "S", "from": dates[150]}])
        for number in range(2):
            keys = {key: values[number] for key, values in grid.items()}
            tables.append(
                table | keys | {"id": f"{make.__name__}{number}", "family": make.__name__.replace("_", "-")}
            )
    tables.append(tables[0] | {"id": "LIVE", "launch_date": dates[180]})

    def outcome():
        desk = Desk(*tables, baskets=bool(seed)).deliver(records)
        desk.book.checkpoint()
        assert desk.of(Doubt, "vol_blend0")
        pages = desk.book._contents.pages
        return json.encode(desk.outputs), {name: pages.read(name) for name in pages.names()}

    given, foresee = [], stretches.foresee
    monkeypatch.setattr(stretches, "foresee", lambda *job: given.extend(found := foresee(*job)) or found)
    monkeypatch.setattr(backfill, "_MOST_PERIODS", 25_000 if seed else 10)
    monkeypatch.setattr(backfill, "LEAST_OPERATIONS", 10**9)
    stepped = outcome()
    monkeypatch.setattr(backfill, "LEAST_OPERATIONS", 1)
    assert outcome() == stepped
    assert 10 < sum(map(bool, given)) < len(given)

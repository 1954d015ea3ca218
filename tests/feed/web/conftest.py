from functools import partial
from pathlib import Path

import pytest

from closebell.messages.events import Alert, Defined, Restatement
from closebell.messages.outputs import Level
from tests.feed.rig import MONDAY, Site, basket, cycle
from tests.feed.web.published import FRIDAY, ODD, THURSDAY, explain


@pytest.fixture
async def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    site = Site(partial(explain, tmp_path / "gate"))
    site.publish(
        [
            Defined(index="X", date=THURSDAY, definition={"family": "prism", "name": "Ex", "decimals": 3}),
            Level("X", THURSDAY, 98.0, 0, "ok"),
            Level("X", FRIDAY, 99.0, 0, "ok"),
            Level("X", MONDAY, 101.0, 0, "stale"),
            Alert(index="X", date=MONDAY, code="stale", message="Carried."),
            Level("X", FRIDAY, None, 1, "withdrawn"),
            Restatement(index="X", date=FRIDAY, revision=1, cause="closed", old=99.0, new=None),
            Level("X", MONDAY, 100.0, 1, "ok"),
            basket("X", 20, A=(2, 10), B=(3, 20)),
            Level(ODD, MONDAY, 0.1 + 0.2, 0, "ok"),
        ]
    )
    site.tape.add(cycle(1, {"X": 100.5, ODD: 99.0}))
    async with site.serve():
        yield site

import datetime as dt

import pytest

from closebell.families.registry import BUILT_IN
from closebell.gallery import entries, summary


@pytest.mark.parametrize("name", entries())
def test_it_runs_as_it_stands_to_the_end_of_the_simulated_market(gallery_run, name):
    levels = gallery_run.series(name.upper())
    assert len(levels) >= 40
    assert max(levels) == dt.date(2025, 12, 31)
    assert len(set(levels.values())) > len(levels) / 2
    mine = [event for event in gallery_run.events if event["index"] == name.upper()]
    assert [event for event in mine if event["type"] in ("alert", "doubt")] == []
    assert name not in BUILT_IN
    assert summary(name).endswith(".")

"""What must hold of every family. A family's tests subclass `FamilySuite` and supply a small market."""

import math
import random
from collections import defaultdict

import msgspec
import pytest
from msgspec.structs import replace

from closebell.messages.events import Restatement
from closebell.messages.markers import EndOfDay
from closebell.messages.outputs import Level
from closebell.messages.records import Action, Price
from closebell.messages.topics import MARKET_TOPICS
from closebell.quant.calendars import get_calendar
from tests.desk import Desk, by_date


def published(desk, through=None):
    """Each index's levels and events as bytes, in the order published."""
    streams = defaultdict(list)
    for output in (*desk.of(Level), *desk.events()):
        if through is None or output.date <= through:
            streams[output.index].append(msgspec.json.encode(output))
    return dict(streams)


def standing(desk):
    return [(level.index, level.date, level.level, level.status) for level in desk.book.levels()]


class FamilySuite:
    # The `[[index]]` tables under test.
    definitions = ()

    @classmethod
    def market(cls):
        """Records that give each index at least 20 levels."""
        raise NotImplementedError

    @pytest.fixture(scope="class")
    @classmethod
    def records(cls):
        return cls.market()

    @pytest.fixture(scope="class")
    @classmethod
    def clean(cls, records):
        desk = Desk(*cls.definitions).deliver(records)
        assert not desk.rejects()
        assert not desk.alerts("halted")
        for status in desk.book.status():
            assert len(desk.levels(status.index)) >= 20, status
        return desk

    @pytest.fixture(scope="class")
    @classmethod
    def dates(cls, clean):
        """The days on which every index has a level."""
        return sorted(set.intersection(*(set(clean.levels(status.index)) for status in clean.book.status())))

    def test_later_data_changes_no_earlier_output(self, records, clean, dates):
        for cut in (dates[0], dates[len(dates) // 2], dates[-2]):
            short = Desk(*self.definitions).deliver([record for record in records if record.date <= cut], cut)
            assert published(short) == published(clean, through=cut)

    def test_a_restart_on_every_day_gives_the_same_bits(self, records, clean, dates):
        desk = Desk(*self.definitions)
        desk.send([record for record in records if record.announced])
        days = by_date(record for record in records if not record.announced)
        for date, todays in days.items():
            desk.deliver(todays, min(date, dates[-1]))
            desk.restart()
        assert published(desk) == published(clean)
        for status in clean.book.status():
            assert desk.baskets(status.index) == clean.baskets(status.index)

    @pytest.mark.parametrize("seed", range(3))
    def test_any_interleaving_of_topics_gives_the_same_levels(self, records, clean, dates, seed):
        chance = random.Random(seed)
        queues = {"control": [[{"type": "define", "definitions": list(self.definitions)}]]}
        for topic in MARKET_TOPICS:
            queue = queues[topic] = []
            for date, todays in by_date(record for record in records if record.topic == topic).items():
                todays = chance.sample(todays, len(todays))
                cut = chance.randint(0, len(todays))
                queue += [todays[:cut], todays[cut:]]
                if chance.random() < 0.3:
                    queue.append(EndOfDay(min(date, dates[-1])))
            queue.append(EndOfDay(dates[-1]))
        desk = Desk()
        while queues:
            topic = chance.choice(list(queues))
            # Long bursts let one topic run far ahead of the others.
            burst = chance.choice((1, 5, 200))
            for message in queues[topic][:burst]:
                desk.message(topic, message)
            queues[topic] = queues[topic][burst:]
            queues = {topic: queue for topic, queue in queues.items() if queue}
        assert not desk.rejects()
        assert published(desk) == published(clean)

    def test_the_basket_at_the_next_close_gives_the_next_level(self, records, clean):
        closes = {
            (record.symbol, record.date): record.close for record in records if isinstance(record, Price)
        }
        # A deletion's own price overrides the day's close.
        deletions = (
            r for r in records if isinstance(r, Action) and r.action == "delete" and r.amount is not None
        )
        closes |= {(action.symbol, action.date): action.amount for action in deletions}
        closes |= {(level.index, level.date): level.level for level in clean.of(Level)}
        for status in clean.book.status():
            levels, baskets = clean.levels(status.index), clean.baskets(status.index)
            assert list(baskets) == list(levels)
            for date, basket in baskets.items():
                assert (basket.level, basket.valid_for) == (levels[date], get_calendar().next(date))
                if basket.intraday and basket.valid_for in levels:
                    held = zip(basket.symbols, basket.units, basket.prices, strict=True)
                    values = [
                        units * closes.get((symbol, basket.valid_for), last) for symbol, units, last in held
                    ]
                    assert basket.constant + math.fsum(values) == pytest.approx(
                        levels[basket.valid_for], rel=1e-12
                    )
                elif not basket.intraday:
                    values = [units * price for units, price in zip(basket.units, basket.prices, strict=True)]
                    assert basket.constant + math.fsum(values) == pytest.approx(basket.level, rel=1e-12)

    def test_a_correction_restates_to_the_bits_of_a_clean_run(self, records, clean, dates):
        def wrong(record):
            if isinstance(record, Price) and record.date == dates[-4]:
                return replace(record, close=record.close * 1.01)
            return record

        desk = Desk(*self.definitions).deliver(list(map(wrong, records)))
        assert standing(desk) != standing(clean)
        desk.restart()
        desk.send([record for record in records if wrong(record) != record])
        assert standing(desk) == standing(clean)
        assert min(event.date for event in desk.of(Restatement)) >= dates[-4]
        for status in clean.book.status():
            assert desk.levels(status.index) == clean.levels(status.index)
            last = desk.baskets(status.index)[dates[-1]]
            assert replace(last, revision=0) == clean.baskets(status.index)[dates[-1]]

    def test_the_workings_end_in_the_published_level_and_cite_real_records(self, clean, dates):
        date = dates[len(dates) // 2]
        for status in clean.book.status():
            explanation = clean.explain(status.index, date)
            assert explanation.level == clean.levels(status.index)[date]
            assert (explanation.steps[-1].name, explanation.steps[-1].value) == ("Level", explanation.level)
            assert explanation.inputs
            for cited in explanation.inputs:
                assert cited.at is not None or cited.source.startswith("index "), cited
            assert msgspec.json.decode(msgspec.json.encode(explanation))["level"] == explanation.level

    def test_a_changed_definition_carries_on_from_the_same_level(self, records, clean, dates):
        # Another base value changes no return, so any step in the level would come from the handover.
        effective = dates[len(dates) // 2]
        changed = [table | {"base_value": 77.0, "effective": effective} for table in self.definitions]
        desk = Desk(*self.definitions, *changed).deliver(records)
        assert not desk.rejects()
        for status in clean.book.status():
            assert desk.levels(status.index) == pytest.approx(clean.levels(status.index), rel=1e-9)

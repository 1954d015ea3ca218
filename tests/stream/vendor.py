"""A simulated market, sent some days at a time, and the levels that `closebell run` gives for it."""

import datetime as dt
from collections import defaultdict

import msgspec

import closebell
from closebell.book.registry import partition_of
from closebell.messages.markers import EndOfDay
from closebell.simulated import Market, shipped_definitions, write_market
from closebell.stream.kafka.batch_writer import Writer
from tests.desk import by_date, simulated_records
from tests.stream.cluster import block_on

DEFINITIONS = next(path for path in shipped_definitions() if path.name == "multi-asset.toml")


def spread(folder):
    """The shipped definitions, with books in both of two partitions. As shipped, all fall in the first."""
    text = DEFINITIONS.read_text().replace('id = "PRISM"', 'id = "PRISM"\nbook = "A"')
    (folder / "indices.toml").write_text(text.replace('id = "RC10"', 'id = "RC10"\nbook = "A"'))
    assert (partition_of("BLEND", 2), partition_of("A", 2), text.count('book = "A"')) == (0, 1, 1)
    return folder / "indices.toml"


class History:
    def __init__(self, folder, start=dt.date(2020, 1, 2), end=dt.date(2023, 12, 29), definitions=None):
        market = Market(start=start, end=end)
        (self.folder,) = write_market(folder, market, ["multi_asset"])
        self.definitions, self.dates = definitions or spread(folder), market.dates
        self.records = by_date(simulated_records(market, "multi_asset"))
        self._levels = [as_json(level) for level in closebell.run(self.definitions, self.folder).levels]

    def levels(self, through):
        return by_index(level for level in self._levels if level["date"] <= str(through))


class Vendor:
    def __init__(self, cluster, history):
        self.cluster, self.history = cluster, history
        self.through = dt.date.min

    @property
    def days_left(self):
        return sum(date > self.through for date in self.history.dates)

    def send(self, days):
        self.deliver(self.parcels(days))

    def parcels(self, days):
        """Each day is a message on each topic that has records. One marker on each follows them all."""
        last = [date for date in self.history.dates if date > self.through][days - 1]
        parcels = {(topic, 0): [] for topic in ("prices", "rates", "actions")}
        for date, records in self.history.records.items():
            for (topic, _), messages in parcels.items() if self.through < date <= last else ():
                if found := [record for record in records if record.topic == topic]:
                    messages.append((None, msgspec.json.encode(found)))
        for messages in parcels.values():
            messages.append((None, msgspec.json.encode(EndOfDay(last))))
        self.through = last
        return parcels

    def deliver(self, parcels):
        async def send():
            async with Writer(self.cluster.settings, patience=120) as writer:
                await writer.send(parcels)

        block_on(send())

    def published(self):
        return by_index(self.cluster.read("levels"))

    def expected(self):
        return self.history.levels(self.through)

    def check(self):
        """Every level that `run` gives, to the bit: none lost, none repeated, in order."""
        self.cluster.settle()
        expected = self.expected()
        assert expected
        assert self.published() == expected


def as_json(row):
    return msgspec.json.decode(msgspec.json.encode(row))


def by_index(messages):
    found = defaultdict(list)
    for message in messages:
        found[message["index"]].append(message)
    return dict(found)

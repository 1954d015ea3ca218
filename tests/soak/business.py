"""What a desk sends while the faults strike, and the levels that must stand at the end."""

import tomllib
from collections import Counter

import msgspec
from msgspec.structs import replace

import closebell
from closebell.messages.control import Approve, Define
from closebell.messages.markers import EndOfDay
from tests.stream.vendor import DEFINITIONS

encode = msgspec.json.encode
# They fall in the first, second and third of three partitions.
BOOKS = {"BLEND": "J", "BLEND-RC5": "J", "RC10": "B", "PRISM": "A", "BALANCED": "A"}
WARM_UP_DAYS = 300


class Business:
    """Each method gives messages by topic and partition. Every wrong price is corrected in the end."""

    def __init__(self, history, chance):
        self._history, self._chance = history, chance
        self._sent = 0
        self._wrong = []
        tables = tomllib.loads(DEFINITIONS.read_text())["index"]
        self.tables = [table | {"book": BOOKS[table["id"]], "restate_within": 20} for table in tables]
        self.counts = Counter()

    @property
    def through(self):
        return self._history.dates[self._sent - 1]

    def opening(self):
        launch = {"launch_date": self._history.dates[WARM_UP_DAYS]}
        return self._control(Define([table | launch for table in self.tables])) | self.days(WARM_UP_DAYS)

    def days(self, count, error=None):
        """`error` multiplies one price of the last day."""
        dates = self._history.dates[self._sent : self._sent + count]
        after, self._sent = self.through if self._sent else dates[0].min, self._sent + count
        records = [
            each for date, some in self._history.records.items() if after < date <= dates[-1] for each in some
        ]
        if error:
            symbol = self._chance.choice(("SIM-DEFENSIVE", "SIM-EQUITY"))
            at = max(n for n, each in enumerate(records) if each.topic == "prices" and each.symbol == symbol)
            self._wrong.append(records[at])
            records[at] = replace(records[at], close=records[at].close * error)
        parcels = {}
        for topic in ("prices", "rates", "actions"):
            rows = [each for each in records if each.topic == topic]
            values = [encode(rows[at : at + 2000]) for at in range(0, len(rows), 2000)]
            parcels[topic, 0] = [(None, value) for value in (*values, encode(EndOfDay(dates[-1])))]
        return parcels

    def corrections(self):
        wrong, self._wrong = self._wrong, []
        self.counts["corrections"] += len(wrong)
        return (
            {("prices", 0): [(None, encode(wrong)), (None, encode(EndOfDay(self.through)))]} if wrong else {}
        )

    def round(self):
        """Sends, in order: last round's corrections, perhaps a definition, and days with perhaps a wrong price."""
        sends, draw = [self.corrections()], self._chance.random()
        if self._chance.random() < 0.15:
            sends.append(self._change())
        sends.append(
            self.days(self._chance.randint(1, 4), 1.003 if draw < 0.3 else 1.4 if draw < 0.5 else None)
        )
        if 0.4 < draw < 0.5:
            # Otherwise it is approved first, and corrected after it has been published.
            sends.append(self.corrections())
        return sends

    def approval(self, index, date):
        self.counts["approvals"] += 1
        return self._control(Approve(index, date, "Checked against the simulation"))

    def expected(self):
        """From the true prices in one run, with no launch date and so no waiting."""
        result = closebell.run(self.tables, self._history.folder)
        return {
            (each["index"], each["date"]): each["level"]
            for each in result.levels
            if each["date"] <= self.through
        }

    def _change(self):
        self.counts["definitions"] += 1
        index = self._chance.choice(("RC10", "BLEND"))
        table = next(table for table in self.tables if table["id"] == index)
        # Later than any close so far, and than any earlier change.
        change = {
            "target": self._chance.uniform(0.05, 0.12),
            "effective": self._history.dates[self._sent + 1],
        }
        self.tables.append(table | change)
        return self._control(Define([self.tables[-1] | {"launch_date": self._history.dates[WARM_UP_DAYS]}]))

    def _control(self, control):
        return {("control", 0): [(None, encode(control))]}

"""Gaps, coinciding actions, a changed definition and a correction give the levels worked by hand, from files and
on Kafka alike. Each case is an index with stocks of its own, which start at 50 and otherwise stand still.
"""

import json

import pytest

import closebell
from closebell.messages.records import Action, Exposure, FactorCovariance, Member, Price, SpecificRisk
from tests.desk import day, sessions
from tests.families.equity.markets import write_files
from tests.stream.cluster import Cluster

DATES = sessions("2024-03-04", 12)
REFERENCE, LAST = DATES[4], DATES[-1]
SUNDAY = day("2024-03-10")


class Cases:
    def __init__(self):
        self.tables, self.records, self.levels = [], [], {}

    def add(self, name, level, members, paths, actions=(), **keys):
        """`paths` gives each stock's changes of close by day, with None for a gap. `level` is the last one."""
        table = {"id": name, "family": "equity", "universe": name, "weighting": "equal", "returns": "total"}
        self.tables.append(table | {"checks": "off"} | keys)
        self.levels[name] = level
        for stock in {*members, *paths}:
            close = 50.0
            for number, date in enumerate(DATES):
                close = paths.get(stock, {}).get(number, close)
                self.records += [Price(date, f"{name}.{stock}", close)] if close else []
        if keys.get("weighting") != "optimised":
            self.listed(name, DATES[0], members)
        for stock, kind, terms in actions:
            other = {"other": f"{name}.{terms['other']}"} if "other" in terms else {}
            self.records.append(Action(DATES[1], f"{name}.{stock}", kind, **terms | other))

    def listed(self, name, date, members):
        self.records += [Member(date, name, f"{name}.{stock}", market_cap=1e6) for stock in members]

    def optimised(self, name, level, scores, paths, **keys):
        keys = {"risk_model": name, "max_tracking_error": 1, "max_weight": 1, "max_overweight": 1} | keys
        self.add(name, level, scores, paths, weighting="optimised", **keys)
        self.records.append(FactorCovariance(DATES[0], name, "market", "market", 0.03))
        for stock, score in scores.items():
            symbol = f"{name}.{stock}"
            self.records += [
                Member(DATES[0], name, symbol, "I", 1e6, score),
                SpecificRisk(DATES[0], name, symbol, 0.3),
            ]
            self.records.append(Exposure(DATES[0], name, symbol, "market", 1.0))


def cases():
    made = Cases()
    add = made.add
    add("DIVIDEND", 1000, "AB", {"A": {1: None, 2: 46}}, [("A", "dividend", {"amount": 4})])
    rights = [("A", "rights", {"ratio": 0.5, "amount": 20}), ("A", "dividend", {"amount": 3})]
    add("RIGHTS", 1000, "AB", {"A": {1: (50 + 10 - 3) / 1.5}}, rights)
    chain = [("Z", "merger", {"ratio": 1, "other": "M"}), ("M", "merger", {"ratio": 1, "other": "A"})]
    add(
        "CHAIN",
        1000 + 0.6 * 200,
        "ZMABC",
        {"A": {2: 60}, "Z": {2: None}, "M": {2: None}},
        chain,
        schedule="on-change",
    )
    spun = [("A", "spinoff", {"ratio": 1, "other": "K"}), ("A", "spinoff", {"ratio": 2, "other": "L"})]
    paid = [
        ("B", "dividend", {"amount": 1, "id": "regular"}),
        ("B", "dividend", {"amount": 2, "id": "extra"}),
    ]
    add(
        "TWO",
        1000,
        "AB",
        {"A": {1: 30}, "B": {1: 47}, "K": {0: None, 1: 8}, "L": {0: None, 1: 6}},
        spun + paid,
    )
    add("UNPRICED", 1000, "AB", {"A": {1: 35}, "K": {0: None, 10: 15}}, spun[:1])
    add("CARRY", 1100, "A", {"B": {2: None, 4: 60}}, schedule="on-change")
    made.listed("CARRY", DATES[3], "AB")
    # A goes from 50 to 75 and 100, and was half of the index at 50.
    add("WEEKEND", 1500, "AB", {"A": {5: 75, 6: 100}}, weighting="market-cap", schedule="on-change")
    made.listed("WEEKEND", SUNDAY, "AB")
    # D is a quarter of the benchmark, and 5% over that.
    scores = {"A": 0.1, "B": 0.2, "C": 0.3, "D": 0.4, "E": None}
    made.optimised(
        "BENCHMARK",
        1060,
        scores,
        {"D": {1: 60}},
        benchmark="eligible",
        max_overweight=0.05,
        schedule="on-change",
    )
    made.optimised("CHANGED", 1100, scores, {"D": {3: 60}}, max_weight=0.5, schedule="on-change")
    made.tables.append(made.tables[-1] | {"max_weight": 0.9, "effective": str(DATES[2])})
    # Its close of 75 is corrected to 50, but it was bought for 40% of the index.
    add("BOUND", 1080, "AB", {"A": {4: 75, 5: 50, 10: 60}}, launch_date=str(DATES[0]))
    return made


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The definitions, the data, the corrections, and the levels from files."""
    made, folder = cases(), tmp_path_factory.mktemp("rules")
    lines = (
        ["[[index]]", *(f"{key} = {json.dumps(value)}" for key, value in each.items())]
        for each in made.tables
    )
    (rules := folder / "rules.toml").write_text("".join("\n".join(each) + "\n" for each in lines))
    wrong = Action(DATES[1], "TWO.A", "spinoff", ratio=1, other="TWO.TYPO")
    data = write_files(folder / "data", [*made.records, wrong])
    fixes = write_files(folder / "fixes", [Price(REFERENCE, "BOUND.A", 50)])
    (fixes / "actions.csv").write_text(
        f"date,symbol,action,other,cancelled\n{DATES[1]},TWO.A,spinoff,TWO.TYPO,yes\n"
    )
    closebell.run(rules, data, state=folder / "state")
    result = closebell.run(rules, fixes, state=folder / "state")
    return rules, data, fixes, {name: result.series(name) for name in made.levels}


def test_from_files(desk):
    assert {name: series[LAST] for name, series in desk[3].items()} == pytest.approx(cases().levels, rel=1e-6)


def test_on_kafka_through_a_kill(desk, kafka, prefix, tmp_path):
    rules, data, fixes, expected = desk
    with Cluster(kafka, prefix, tmp_path) as cluster:
        cluster.define(rules)
        cluster.publish(data)
        worker = cluster.start_worker()
        cluster.settle()
        worker.kill()
        cluster.publish(fixes)
        worker = cluster.start_worker()
        cluster.settle()
        assert worker.stop() == 0
        published = cluster.read("levels")
        cluster.run("replay", "--verify")
    found = {
        name: {day(each["date"]): each["level"] for each in published if each["index"] == name}
        for name in expected
    }
    assert found == expected
    # The wrong child had no close, so every day since was stale.
    revised = {(each["index"], day(each["date"]), each["status"]) for each in published if each["revision"]}
    assert revised == {("BOUND", REFERENCE, "ok"), *(("TWO", date, "ok") for date in DATES[1:])}
    assert len(published) == len(expected) * len(DATES) + len(revised)

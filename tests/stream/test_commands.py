"""The commands on a real broker, as an operator would use them."""

import csv
import datetime as dt
import json
import urllib.error
import urllib.request

import pytest

import closebell
from closebell.quant.calendars import get_calendar
from closebell.stream.inputs.deadlines import latest_deadline
from scripts.servers import free_ports
from tests.stream.cluster import Cluster, wait_for
from tests.stream.vendor import as_json, by_index

pytestmark = pytest.mark.timeout(900)
# With the weight at its cap of 1 and no interest, the index follows its underlying.
TRACKER = """
[[index]]
id = "{id}"
family = "risk-control"
underlying = "X"
rate = "R"
target = 1.0
max_leverage = 1.0
windows = [2, 3]
base_date = {base}
"""
CALENDAR = get_calendar()
DAYS = list(CALENDAR.sessions(dt.date(2024, 1, 2), dt.date(2024, 3, 28)))


def write_tracker(folder, name="T", base=DAYS[10]):
    path = folder / f"{name}.toml"
    path.write_text(TRACKER.format(id=name, base=base))
    return path


def write_data(folder, days=DAYS, **changed):
    """X closes at 100 + the day's number, unless `changed` has another close, such as d50=1."""
    folder.mkdir(exist_ok=True)
    closes = (f"{day},X,{changed.get(f'd{n}', 100 + n)}\n" for n, day in enumerate(days))
    (folder / "prices.csv").write_text("date,symbol,close\n" + "".join(closes))
    (folder / "rates.csv").write_text("date,symbol,value\n" + "".join(f"{day},R,0\n" for day in days))
    return folder


def latest(cluster, index="T"):
    return {level["date"]: level for level in cluster.read("levels") if level["index"] == index}


def fetch(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_thirty_real_years_with_a_restart_match_run_and_verify(cluster, kafka, shared, tmp_path):
    definitions, data = shared / "expected/multi-asset.toml", shared / "data/multi-asset"
    # Each of these processes has a hash seed of its own.
    cluster.forks = False
    cluster.define(definitions, "--partitions", 2)
    cluster.publish(data, "--to", "2005-06-30")
    worker = cluster.start_worker()
    wait_for(lambda: cluster.read("watermarks"), "the first levels")
    worker.kill()
    cluster.publish(data, "--from", "2005-07-01", "--to", "2017-12-29")
    cluster.start_worker()
    expected = by_index(map(as_json, closebell.run(definitions, data, to="2017-12-29").levels))
    cluster.settle()
    assert by_index(cluster.read("levels")) == expected
    count = sum(map(len, expected.values()))
    assert count > 20_000
    assert f"Verified: {count:,} levels" in cluster.run("replay", "--verify").stderr

    with Cluster(kafka, f"{cluster.prefix}-copy", tmp_path / "copy") as copy:
        copy.define(definitions, "--partitions", 2)
        for topic in ("journal", "watermarks", "events", "baskets", "levels"):
            records = cluster.records(topic)
            if topic == "levels":
                (victim,) = (r for r in records if b'"SPXAV10P","date":"1990-01-02"' in r.value)
                level = json.loads(victim.value)
                victim.value = json.dumps(level | {"level": level["level"] * (1 + 2**-52)}).encode()
            copy.copy(topic, records)
        said = copy.run("replay", "--verify", code=1).stderr
    assert "The levels of SPXAV10P differ from the journal's on 1990-01-02" in said


def test_a_day_at_the_desk(cluster, tmp_path):
    worker = cluster.start_worker("--port", 0, "--checkpoint-every", 0)
    url = worker.await_log("Serving metrics")["url"]
    worker.await_log("Run `closebell define` first")
    assert [fetch(f"{url}/{path}")[0] for path in ("healthz", "readyz")] == [200, 503]
    cluster.define(write_tracker(tmp_path), "--partitions", 1)
    wait_for(lambda: fetch(f"{url}/readyz")[0] == 200, "readiness")
    cluster.publish(write_data(tmp_path / "data"))
    cluster.settle()
    assert latest(cluster)[str(DAYS[-1])]["level"] == pytest.approx(1000 * 160 / 110)
    status = cluster.run("status").stdout
    assert "2024-03-28" in status
    assert "end_of_day for 2024-04-01 on prices" in status
    assert "Lag: none." in status

    # A recent correction restates at once, and an old one is held.
    cluster.publish(write_data(tmp_path / "data", d20=121, d60=161))
    (index,) = cluster.settle().indices
    assert "closebell restate T --from 2024-01-31" in index.held[0]
    levels = latest(cluster)
    assert (levels[str(DAYS[20])]["revision"], levels[str(DAYS[-1])]["revision"]) == (0, 1)
    assert levels[str(DAYS[-1])]["level"] == pytest.approx(1000 * 161 / 110)
    cluster.run("restate", "T", "--from", DAYS[20], "--reason", "vendor's notice")
    # A new index is backfilled, the old one is retired, and the exchange closes for a day.
    cluster.define(write_tracker(tmp_path, "U"))
    cluster.run("retire", "T", "--after", DAYS[-1], "--reason", "no licensees")
    cluster.run("closure", "2024-04-01", "--reason", "storm")
    cluster.publish(write_data(tmp_path / "next", [dt.date(2024, 4, 2)], d0=165))
    assert [index.state for index in cluster.settle().indices] == ["retired", "live"]
    assert latest(cluster)[str(DAYS[20])]["level"] == pytest.approx(1000 * 121 / 110)
    assert list(latest(cluster, "U"))[-2:] == ["2024-03-28", "2024-04-02"]
    assert latest(cluster, "U")["2024-04-02"]["level"] == pytest.approx(1500)

    metrics = dict(line.rsplit(" ", 1) for line in fetch(f"{url}/metrics")[1].splitlines() if line[0] != "#")
    assert float(metrics['closebell_published_total{topic="levels"}']) == len(cluster.read("levels"))
    assert float(metrics['closebell_indices{partition="0",state="retired"}']) == 1
    assert float(metrics['closebell_entries_taken_total{by="sequencer"}']) > 0

    lines = cluster.run("tail", "--index", "U", "--from-date", "2024-03-28", "--offsets").stdout.splitlines()
    assert [json.loads(line.split("\t")[2])["date"] for line in lines] == ["2024-03-28", "2024-04-02"]
    _, offset, last = lines[-1].split("\t")
    assert cluster.run("tail", "levels", "--from-offset", offset).stdout == f"{last}\n"

    before = cluster.read("levels")
    cluster.run("replay", "--out", tmp_path / "out", "--from", "2024-03-28", "--to", "2024-03-28")
    rows = list(csv.DictReader((tmp_path / "out/levels.csv").open()))
    assert [(row["index"], float(row["level"])) for row in rows] == [
        (index, latest(cluster, index)["2024-03-28"]["level"]) for index in "TU"
    ]
    with Cluster(cluster.settings.kafka, f"{cluster.prefix}-again", tmp_path) as again:
        cluster.run("replay", "--to-prefix", again.prefix)
        assert again.read("levels") == before
    assert "already holds messages" in cluster.run("replay", "--to-prefix", cluster.prefix, code=2).stderr
    assert cluster.read("levels") == before
    cluster.run("replay", "--verify")
    cluster.send("levels", before[-1], key=b"U")
    assert "Replayed (the journal): nothing more" in cluster.run("replay", "--verify", code=1).stderr

    second = cluster.run("worker", "--state", worker.state, code=2)
    assert "Another worker is using" in second.stderr
    assert worker.stop() == 0


def test_a_worker_that_was_down_takes_instructions_in_the_order_sent(cluster, tmp_path):
    cluster.define(write_tracker(tmp_path), "--partitions", 1)
    cluster.publish(write_data(tmp_path / "data"))
    cluster.publish(write_data(tmp_path / "data", d20=121))
    cluster.run("restate", "T", "--from", DAYS[20], "--reason", "vendor's notice")
    cluster.start_worker()
    assert cluster.settle().indices[0].held == []
    level = latest(cluster)[str(DAYS[20])]
    assert (level["revision"], level["level"]) == (1, pytest.approx(1000 * 121 / 110))


def test_the_deadline_closes_a_live_day_without_a_silent_feed(cluster, tmp_path):
    today, close = latest_deadline(CALENDAR, dt.timedelta(), dt.datetime.now(dt.UTC))
    days = list(CALENDAR.sessions(today - dt.timedelta(days=40), CALENDAR.previous(today)))
    cluster.define(write_tracker(tmp_path, base=days[10]), "--partitions", 1)
    cluster.publish(write_data(tmp_path / "data", days))
    # A deadline that passes now, after the index was defined.
    cluster.start_worker("--deadline", (dt.datetime.now(dt.UTC) - close).total_seconds() / 60)
    level = wait_for(lambda: latest(cluster).get(str(today)), "the level of the deadline's day")
    assert (level["status"], level["level"]) == ("stale", latest(cluster)[str(days[-1])]["level"])
    cluster.settle()
    assert "deadline" in [event.get("code") for event in cluster.read("events")]
    assert [control["type"] for control in cluster.read("control")] == ["define", "deadline"]


def test_bad_input_is_named_and_nothing_is_sent(cluster, tmp_path):
    def refused(*arguments):
        said = cluster.run(*arguments, code=2).stderr
        assert "Traceback" not in said
        return said

    assert "Run `closebell define` first" in refused("status")
    path = write_tracker(tmp_path)
    cluster.define(path)
    path.write_text(path.read_text().replace("target = 1.0", "target = 0.5").replace("base_date", "# "))
    path.write_text(path.read_text() + 'calendar = "XLON"\neffective = 2024-02-01\n')
    assert f"{path}, line 11" in refused("define", path)
    assert "`reason` is ''" in refused("retire", "T", "--after", "2024-01-31", "--reason", "")
    assert "There is no index 'Q'" in refused("restate", "Q", "--from", "2024-01-31", "--reason", "why")
    assert "missing" in refused("publish", "--data", write_data(tmp_path / "data"), "--data", "missing")
    assert (len(cluster.read("control")), cluster.read("prices")) == (1, [])


def test_trades_alone_close_no_day(cluster, tmp_path):
    (tmp_path / "trades.csv").write_text("time,symbol,price\n2024-01-02T09:30:00-05:00,X,100.5\n")
    cluster.publish(tmp_path / "trades.csv")
    ((trade,),) = cluster.read("trades")
    assert (trade["symbol"], trade["price"]) == ("X", 100.5)
    assert cluster.read("prices") == []


def test_restate_on_a_state_folder_needs_no_broker(tmp_path):
    path, state = write_tracker(tmp_path), tmp_path / "state"
    closebell.run(path, write_data(tmp_path / "data"), state=state)
    held = closebell.run(path, write_data(tmp_path / "data", d20=121), state=state)
    assert held.series("T")[DAYS[20]] == pytest.approx(1000 * 120 / 110)
    commands = Cluster(f"127.0.0.1:{free_ports(1)[0]}", "unused", tmp_path)
    commands.run("restate", "T", "--from", DAYS[20], "--reason", "vendor's notice", "--state", state)
    restated = closebell.run(path, tmp_path / "data", state=state)
    assert restated.series("T")[DAYS[20]] == pytest.approx(1000 * 121 / 110)

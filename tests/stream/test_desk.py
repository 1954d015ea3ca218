"""A doubted close and the desk's commands, on Kafka."""

import json
import urllib.request

from tests.book.trackers import DAYS, tracker
from tests.stream.cluster import Cluster, wait_for

WHY = ("--reason", "it is so", "--by", "desk-1")


def test_a_tenfold_close_reaches_no_subscriber_through_a_kill_and_the_right_one_goes_out_once(
    kafka, prefix, tmp_path
):
    def deliver(closes, *flags):
        rows = (f"{date},A,{close}\n{date},B,10\n" for date, close in zip(DAYS, closes, strict=False))
        (tmp_path / "prices.csv").write_text("date,symbol,close\n" + "".join(rows))
        return cluster.publish(tmp_path / "prices.csv", *flags)

    def levels(index):
        return [
            (round(each["level"]), each["revision"])
            for each in cluster.read("levels")
            if each["index"] == index
        ]

    indices = [tracker("X", "A", launch_date=str(DAYS[1])), tracker("TOP", "X"), tracker("OTHER", "B")]
    del indices[0]["checks"]
    tables = ("\n".join(f"{key} = {json.dumps(value)}" for key, value in each.items()) for each in indices)
    (tmp_path / "indices.toml").write_text("".join(f"[[index]]\n{table}\n" for table in tables))
    with Cluster(kafka, prefix, tmp_path) as cluster:
        cluster.define(tmp_path / "indices.toml", "--partitions", 2)
        first = cluster.start_worker()
        deliver([100, 100, 100, 1010, 102])
        cluster.settle()
        first.kill()
        url = cluster.start_worker("--port", 0).await_log("Serving metrics")["url"]
        assert f"closebell approve X {DAYS[3]}" in cluster.run("status", "--check", code=1).stdout
        wait_for(
            lambda: f'date="{DAYS[3]}",index="X"' in urllib.request.urlopen(f"{url}/metrics").read().decode(),
            "the doubt in the metrics",
        )
        assert "1,010.0000" in deliver([100, 100, 100, 101, 102], "--dry-run").stdout
        assert "The close that waits is" in cluster.run("approve", "X", DAYS[4], *WHY, code=2).stderr
        assert [len(levels(index)) for index in ("X", "TOP", "OTHER")] == [2, 1, 4]

        # The next day's jump is real, and the desk approves it.
        deliver([100, 100, 100, 101, 102, 150])
        cluster.settle()
        cluster.run("approve", "X", DAYS[5], *WHY)
        cluster.settle()
        assert levels("X") == [(1000, 0), (1000, 0), (1010, 0), (1020, 0), (1500, 0)]
        assert levels("TOP") == levels("X")[1:]
        doubts = [
            (each["date"], each["symbol"]) for each in cluster.read("events") if each["type"] == "doubt"
        ]
        assert doubts == [(str(DAYS[3]), "A"), (str(DAYS[5]), "A")]
        assert "by desk-1 at 20" in cluster.run("explain", "X", DAYS[5]).stdout
        assert "Verified: 14 levels" in cluster.run("replay", "--verify").stderr

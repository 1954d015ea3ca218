"""`closebell explain`, from the journal on a real broker."""

import json

from tests.book.trackers import DAYS
from tests.stream.cluster import Cluster


def test_each_revision_cites_the_offset_of_the_close_that_it_used(folder, kafka, prefix, tmp_path):
    def close(day, price):
        return {"date": DAYS[day], "symbol": "A", "close": price}

    marker = {"type": "end_of_day", "date": DAYS[2]}
    with Cluster(kafka, prefix, tmp_path / "cluster") as cluster:
        cluster.define("defs.toml")
        cluster.send("actions", marker)
        cluster.send("prices", close(0, 100), close(1, 100), close(2, 125), marker)
        cluster.start_worker()
        cluster.settle()
        cluster.send("prices", close(2, 200))
        cluster.settle()

        first = json.loads(cluster.run("explain", "X", DAYS[2], "--revision", 0, "--json").stdout)
        assert (first["level"], first["inputs"][-1]["source"], first["inputs"][-1]["at"]) == (
            1250,
            "prices/0",
            2,
        )
        latest = cluster.run("explain", "X", DAYS[2]).stdout
        assert latest.startswith(f"X on {DAYS[2]}: 2000.0 (revision 1, ok)")
        assert "prices/0, offset 4" in latest
        assert "Did you mean 'X'?" in cluster.run("explain", "XX", DAYS[2], code=2).stderr

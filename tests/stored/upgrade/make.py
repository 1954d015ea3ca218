"""Stores a deployment of 0.1.0 that has published wrong levels:  python -m tests.stored.upgrade.make CHECKOUT

CHECKOUT is a copy of release 0.1.0. Its worker was killed, with its checkpoint behind what it had published.
The data is invented. In each universe one stock merges into a second on the day that the second merges into a third.
"""

import contextlib
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec

from scripts.servers import Broker, free_ports
from tests.desk import sessions
from tests.stored.make import TOPICS, anonymous
from tests.stream.cluster import Cluster, wait_for

ARCHIVE = Path(__file__).resolve().with_name("0.1.0-merger-chain.tar.xz")
DAYS = sessions("2025-02-03", 32)
STORED = 30
# By index, the number of the day of its mergers. Its last acquirer gains 20% on the next.
MERGED_ON = {"LATE": 26, "EARLY": 4}


def write_inputs():
    Path("data").mkdir()
    tables, members, actions, closes = [], [], [], []
    for index, merged in MERGED_ON.items():
        tables.append(
            f'[[index]]\nid = "{index}"\nfamily = "equity"\nuniverse = "{index}"\nweighting = "equal"\n'
        )
        # The first target's ticker sorts last, which is what 0.1.0 tripped over.
        first, second, last, other = (f"{letter}-{index}" for letter in "YMAK")
        members += [f"{DAYS[0]},{index},{symbol}\n" for symbol in (first, second, last, other)]
        actions += [f"{DAYS[merged]},{a},merger,1,{b}\n" for a, b in ((first, second), (second, last))]
        for number, date in enumerate(DAYS):
            closes += [f"{date},{symbol},50\n" for symbol in (first, second) if number <= merged]
            closes += [f"{date},{last},{60 if number > merged else 50}\n", f"{date},{other},50\n"]
    Path("indices.toml").write_text("\n".join(tables))
    Path("data/universe.csv").write_text("date,universe,symbol\n" + "".join(members))
    Path("data/actions.csv").write_text("date,symbol,action,ratio,other\n" + "".join(actions))
    Path("data/prices.csv").write_text("date,symbol,close\n" + "".join(closes))


def deploy(kafka, checkout):
    with Cluster(kafka, "stored", Path("cluster").resolve(), PYTHONPATH=str(checkout / "engine")) as cluster:
        run = ["run", "indices.toml", "--data", "data", "--state", "state", "--to", str(DAYS[STORED - 1])]
        subprocess.run([sys.executable, "-m", "closebell", *run], env=cluster.environment, check=True)
        cluster.define("indices.toml", "--partitions", 2)
        for count in (20, STORED):
            worker = cluster.start_worker()
            cluster.publish("data", "--to", DAYS[count - 1])
            wait_for(lambda count=count: len(cluster.read("levels")) == 2 * count, "the levels")
            # The first stops cleanly, and leaves the checkpoint.
            worker.kill() if count == STORED else worker.stop()
        return {topic: [(r.partition, r.key, r.value) for r in cluster.records(topic)] for topic in TOPICS}


def main(checkout):
    checkout = Path(checkout).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        broker = Broker(Path("kafka"), *free_ports(2))
        try:
            broker.start()
            Path("topics.msgpack").write_bytes(msgspec.msgpack.encode(deploy(broker.address, checkout)))
        finally:
            broker.stop(kill=True)
        with tarfile.open(ARCHIVE, "x:xz") as tar:
            for kept in ("indices.toml", "data", "state", "topics.msgpack"):
                tar.add(kept, filter=anonymous)


if __name__ == "__main__":
    main(*sys.argv[1:])

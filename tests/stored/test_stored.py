"""What earlier releases stored opens whole, and carries on. make.py says what each archive holds."""

import json
import tarfile
from pathlib import Path

import msgspec
import pytest

import closebell
from closebell.book import Book, MemoryShelf
from closebell.files.store import LocalStore
from closebell.messages.journal import decode_entry
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.settings import Settings
from tests.feed.rig import RunningFeed, SetClock, at
from tests.stored.make import NEXT_MORNING, STORED_THROUGH
from tests.stream.cluster import Cluster, block_on

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.name, autouse=True)
def release(request, tmp_path, monkeypatch):
    with tarfile.open(request.param) as tar:
        tar.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return request.param.name.removesuffix(".tar.xz")


def keyed(levels):
    rows = msgspec.to_builtins(list(levels))
    return {(row["index"], row["date"], row["revision"], row["status"]): row["level"] for row in rows}


def stored(name):
    return keyed(json.loads(Path(name).read_bytes()))


def close_to(levels):
    """Another platform may round a new calculation differently, the solver's most of all."""
    return pytest.approx(levels, rel=1e-7)


def topics():
    return msgspec.msgpack.decode(Path("topics.msgpack").read_bytes())


def test_the_state_folder_s_checkpoint_opens_with_every_level_to_the_bit(release):
    store = LocalStore(Path("state"), create=False)
    try:
        book = Book.open(store)
        assert book.offset == store.entries - 1
        assert keyed(book.levels()) == stored("state.json")
        assert [status.index for status in book.status() if status.held] == [
            "BALANCED",
            "STOCKS",
            "STOCKS-TR",
        ]
        waiting = [(doubt.index, doubt.date) for status in book.status() for doubt in status.doubts]
        assert waiting == ([] if release == "0.1.0" else [("DOUBTED", STORED_THROUGH)])
    finally:
        store.close()


def test_the_state_folder_carries_on_and_explains_its_past():
    result = closebell.run("indices.toml", "later", state="state")
    assert keyed(result.levels) == close_to(stored("whole.json"))
    first, restated = (closebell.explain("BLEND", "2025-12-11", state="state", revision=n) for n in (0, 1))
    assert first.level != restated.level == close_to(stored("state.json")["BLEND", "2025-12-11", 1, "ok"])


def test_the_journal_gives_the_same_levels_again():
    book = Book(MemoryShelf())
    for offset, (_, value) in enumerate(topics()["journal"]):
        list(book.apply(offset, decode_entry(value)))
    assert keyed(book.levels()) == close_to(stored("state.json"))


def test_a_worker_resumes_from_the_topics_and_publishes_only_new_days(kafka, prefix, tmp_path):
    with Cluster(kafka, prefix, tmp_path / "cluster") as cluster:
        block_on(ensure_topics(cluster.settings, 1))
        for topic, messages in topics().items():
            block_on(restore(cluster.settings, topic, messages))
        before = len(cluster.read("levels"))
        worker = cluster.start_worker()
        assert worker.await_log("Calculating")["published"] == len(topics()["journal"])
        cluster.publish("later")
        cluster.settle()
        new = cluster.read("levels")[before:]
    expected = {key: level for key, level in stored("whole.json").items() if key not in stored("state.json")}
    assert len(new) == len(expected)
    assert keyed(new) == close_to(expected)


@pytest.mark.parametrize("release", ARCHIVES[1:], ids=lambda path: path.name, indirect=True)
async def test_the_feed_carries_on_from_its_checkpoint(kafka, prefix, redis_server):
    """0.1.0's archive has none."""
    settings = Settings.from_environment(kafka, prefix, redis_server.url)
    await ensure_topics(settings, 1)
    for topic, messages in topics().items():
        await restore(settings, topic, messages)
    (last,) = (json.loads(value) for key, value in topics()["ticks"] if key == b"BASKET")
    async with RunningFeed(settings, SetClock(at("09:30:20", NEXT_MORNING))) as running:
        await running.leading()
        ticks = await running.tick(at("09:30:30", NEXT_MORNING))
    assert (ticks["BASKET"].sequence, ticks["BASKET"].level) == (last["sequence"] + 1, last["level"])
    assert last["change"] != 0
    assert "DOUBTED" not in ticks


async def restore(settings, topic, messages):
    async with Writer(settings) as writer:
        await writer.send({(topic, 0): messages})

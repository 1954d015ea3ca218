"""The copy in Redis, on real servers."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
from redis.asyncio import Redis

from closebell.feed.copies.tape import Tape
from closebell.feed.mirror import writing
from closebell.feed.mirror.checks import check_redis
from closebell.feed.notes import Notes
from closebell.stream.settings import Settings
from scripts import servers
from tests.feed.rig import RunningFeed, SetClock, at, basket, cycle, published, send, trade, until


async def test_ticks_go_on_while_redis_is_away_and_it_is_rebuilt_when_it_returns(settings, redis_server):
    names = ["X", "<script> é"]
    await send(settings, "baskets", *(basket(name, A=(1, 100)) for name in names))
    await send(settings, "trades", [trade(f"10:0{minute}", "A", 100 + minute) for minute in range(6)])

    async def in_redis(level):
        """Once it has caught up with `level`: each index's stream of levels."""
        async with Redis.from_url(redis_server.url, decode_responses=True) as redis:
            latest = await redis.hgetall(f"{settings.prefix}:latest")
            streams = [await redis.xrange(f"{settings.prefix}:ticks:{name}") for name in names]
        levels = [[json.loads(fields["tick"])["level"] for _, fields in stream] for stream in streams]
        newest = [json.loads(tick)["level"] for tick in latest.values()] + [
            each[-1] for each in levels if each
        ]
        return newest == [level] * 4 and levels

    clock = SetClock(at("09:59:59"))
    async with RunningFeed(settings, clock, kept=4, interval=60) as running:
        await running.leading()
        await running.tick(at("10:01"))
        assert await until(lambda: in_redis(101)) == [[100, 101]] * 2

        redis_server.stop(kill=True)
        await running.tick(at("10:02"))
        await running.until(lambda: running.feed.status().redis == "away")
        await running.tick(at("10:03"))
        assert len(await published(settings)) == 8
        redis_server.start()
        assert await until(lambda: in_redis(103)) == [[100, 101, 102, 103]] * 2

        await running.tick(at("10:05"))
        assert await until(lambda: in_redis(105)) == [[102, 103, 104, 105]] * 2
    assert sum("Ticks go on" in note for note in running.notes) == 1

    # With the feed gone too, all of it must come from Kafka.
    redis_server.stop(kill=True)
    redis_server.start()
    async with RunningFeed(settings, clock, kept=4, interval=60):
        assert await until(lambda: in_redis(105)) == [[102, 103, 104, 105]] * 2


@pytest.fixture
async def redis(redis_server):
    async with Redis.from_url(redis_server.url, decode_responses=True) as redis:
        yield redis


@asynccontextmanager
async def mirroring(url, tape):
    """Gives what it tells the operator."""
    notes = []
    task = asyncio.create_task(writing.Mirror(Settings(redis=url), tape, 100, Notes(notes.append)).run())
    try:
        yield notes
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def holds(redis, index, *levels):
    """Wait until its stream has just these levels, and `latest` the last of them."""

    async def found():
        stream = [fields["tick"] for _, fields in await redis.xrange(f"closebell:ticks:{index}")]
        ticks = [*stream, await redis.hget("closebell:latest", index)]
        return [tick and json.loads(tick)["level"] for tick in ticks] == [*levels, levels[-1]]

    await until(found, f"{index} to have {levels}")


@asynccontextmanager
async def one_address(ports):
    """As a load balancer or a name does: a new connection goes to the first port, and an old one stays."""

    async def copy(reader, writer):
        try:
            while data := await reader.read(65_536):
                writer.write(data)
        finally:
            writer.close()

    async def forward(reader, writer):
        theirs, ours = await asyncio.open_connection("127.0.0.1", ports[0])
        await asyncio.gather(copy(reader, ours), copy(theirs, writer), return_exceptions=True)

    async with await asyncio.start_server(forward, "127.0.0.1", 0) as server:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize("demoted", [True, False], ids=["the old one is demoted", "it still takes writes"])
async def test_after_a_failover_behind_one_address_the_new_primary_is_written(
    redis_server, redis, tmp_path, monkeypatch, demoted
):
    monkeypatch.setattr(writing, "SECONDS_BETWEEN_AUDITS", 10_000 if demoted else 0.2)
    monkeypatch.setattr(writing, "_SECONDS_BETWEEN_CHECKS", 0.05)
    second, ports, tape = servers.Redis(tmp_path, *servers.free_ports(1)), [redis_server.port], Tape()
    second.start()
    try:
        async with (
            one_address(ports) as address,
            mirroring(address, tape) as notes,
            Redis.from_url(second.url, decode_responses=True) as new,
        ):
            tape.add(cycle(1, {"X": 101.0}))
            await holds(redis, "X", 101)
            ports[0] = second.port
            if demoted:
                await redis.replicaof("127.0.0.1", second.port)
                (finding,) = await check_redis(Settings(redis=redis_server.url))
                assert (finding.severity, "read-only replica" in finding.found) == ("fault", True)
            tape.add(cycle(2, {"X": 102.0}))
            await holds(new, "X", 101, 102)
    finally:
        second.stop(kill=True)
    assert any("read-only replica" in note for note in notes) == demoted


async def test_evicted_keys_are_named_and_written_again(redis_server, redis, monkeypatch):
    monkeypatch.setattr(writing, "SECONDS_BETWEEN_AUDITS", 0.2)
    monkeypatch.setattr(writing, "_SECONDS_BETWEEN_CHECKS", 0.05)
    monkeypatch.setattr(writing, "TICKS_A_SCRIPT", 1050)
    tape, names = Tape(), [f"I{number}" for number in range(1100)]
    await redis.config_set("maxmemory-policy", "allkeys-lru", "maxmemory", "1gb")
    (finding,) = await check_redis(Settings(redis=redis_server.url))
    assert (finding.severity, finding.command) == ("warning", "CONFIG SET maxmemory-policy noeviction")
    async with mirroring(redis_server.url, tape) as notes:
        tape.add(cycle(1, dict.fromkeys(names, 101.0)))
        await holds(redis, names[-1], 101)
        # The streams are the least recently used, as they are overnight. Redis's clock for that counts seconds.
        await asyncio.sleep(1.1)
        async with redis.pipeline(transaction=False) as squeeze:
            used = (await redis.info("memory"))["used_memory"]
            squeeze.touch("closebell:progress").config_set("maxmemory", used - 20_000).set("other", 1)
            await squeeze.config_set("maxmemory", "1gb").execute()
        assert (await redis.info("stats"))["evicted_keys"] > 0
        await redis.delete("closebell:latest")
        # The next tick would start an evicted stream afresh, and hide the loss.
        tape.add(cycle(2, dict.fromkeys(names, 102.0)))

        async def whole():
            async with redis.pipeline(transaction=False) as lengths:
                for name in names:
                    lengths.xlen(f"closebell:ticks:{name}")
                return set(await lengths.execute()) == {2}

        await until(lambda: any("noeviction" in note for note in notes))
        await until(whole)
        # With no tick to come, too.
        await redis.delete("closebell:latest", "closebell:ticks:I7")
        await holds(redis, "I7", 101, 102)


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ("~closebell:* +@all -xadd", "XADD"),
        ("~closebell:progress ~closebell:latest +@all", "ticks:"),
        ("~closebell:* +@all -@scripting", "evalsha"),
    ],
)
async def test_a_missing_acl_is_named_and_the_advice_mends_it_with_nothing_lost(
    redis_server, redis, monkeypatch, rules, said
):
    monkeypatch.setattr(writing, "_SECONDS_BETWEEN_CHECKS", 0.05)
    await redis.execute_command("ACL", "SETUSER", "USER", "on", ">hunter2", *rules.split())
    settings, tape = Settings(redis=f"redis://USER:hunter2@{redis_server.address}"), Tape()
    (finding,) = await check_redis(settings)
    assert (finding.severity, said in finding.found, await redis.dbsize()) == ("fault", True, 0)
    tape.add(cycle(1, {"X": 101.0}))
    async with mirroring(settings.redis, tape) as notes:
        await until(lambda: notes)
        assert notes[0].endswith(finding.command)
        assert "hunter2" not in notes[0]
        # What it advises is enough by itself.
        await redis.execute_command(
            *finding.command.replace("USER USER", "USER USER resetkeys nocommands").split()
        )
        await holds(redis, "X", 101)
    assert [each.severity for each in await check_redis(settings)] == ["warning"]


async def test_a_large_cycle_goes_in_pieces_which_two_feeds_share_and_one_takes_over(
    redis_server, redis, monkeypatch
):
    monkeypatch.setattr(writing, "TICKS_A_SCRIPT", 2)
    monkeypatch.setattr(writing, "_SECONDS_BETWEEN_CHECKS", 0.05)
    tape = Tape()
    tape.add(cycle(1, dict.fromkeys("ABCDE", 101.0)))
    # The second piece fails, as if its feed had died there.
    await redis.set("closebell:ticks:C", "another program's")
    async with mirroring(redis_server.url, tape) as notes:
        await until(lambda: notes)
    assert ("another program's value" in notes[0], await redis.exists("closebell:ticks:E")) == (True, 0)
    await redis.delete("closebell:ticks:C")
    await redis.config_resetstat()
    async with mirroring(redis_server.url, tape), mirroring(redis_server.url, tape):
        await holds(redis, "E", 101)
        tape.add(cycle(2, dict.fromkeys("ABCDE", 102.0)))
        for index in "ABCDE":
            await holds(redis, index, 101, 102)
    assert (await redis.info("commandstats"))["cmdstat_xadd"]["calls"] == 3 + 5


async def test_a_full_redis_is_named_and_a_sound_one_passes(redis_server, redis):
    assert [each.severity for each in await check_redis(Settings(redis=redis_server.url))] == ["ok"]
    tape = Tape(lambda index, _: index == "SHUT")
    tape.add(cycle(1, {"SHUT": 1.0, "STOPPED": 1.0, "X": 101.0}))
    tape.add(cycle(2, {"X": 102.0}))
    await redis.config_set("maxmemory", 1)
    async with mirroring(redis_server.url, tape) as notes:
        await until(lambda: notes)
        assert "out of memory" in notes[0]
        await redis.config_set("maxmemory", 0)
        await holds(redis, "X", 101, 102)
    assert sorted(await redis.hkeys("closebell:latest")) == ["SHUT", "X"]
    redis_server.stop(kill=True)
    assert "--redis" in str((await check_redis(Settings(redis=redis_server.url)))[0])

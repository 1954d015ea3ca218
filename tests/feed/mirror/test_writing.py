"""The copy in Redis, on real servers."""

import json

from redis.asyncio import Redis

from tests.feed.rig import RunningFeed, SetClock, at, basket, published, send, trade, until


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

"""An equal-weighted index as a plain Faust agent, and in Quix Streams. Each keeps every price in RocksDB.

Both run at least once, their default, so neither pays for transactions or a journal.
`python -m benchmarks.kafka_peers faust|quix worker --state DIR ...` starts one.
"""

import asyncio
import math
import os
import sys

BASE_VALUE = 1000.0


def take(message, get, put):
    """Gives a level if the message is a marker. The first day's closes fix the shares."""
    if isinstance(message, dict) and message["type"] == "end_of_day":
        if (shares := get("shares")) is None:
            symbols = message["symbols"]
            shares = {symbol: BASE_VALUE / len(symbols) / get(symbol) for symbol in symbols}
            put("shares", shares)
        level = math.fsum(count * get(symbol) for symbol, count in shares.items())
        return {"index": "EQ", "date": message["date"], "level": level}
    if isinstance(message, dict) and message["type"] == "closes":
        for symbol, close in zip(message["symbol"], message["close"], strict=True):
            put(symbol, close)
        return None
    for price in message if isinstance(message, list) else [message]:
        put(price["symbol"], price["close"])
    return None


async def run_faust(kafka, prefix, state):
    import faust

    app = faust.App(
        prefix,
        broker=f"kafka://{kafka}",
        store="rocksdb://",
        datadir=state,
        web_enabled=False,
        topic_partitions=1,
    )
    table = app.Table("prices", options={"driver": "rocksdict"})
    levels = app.topic(f"{prefix}.levels")

    @app.agent(app.topic(f"{prefix}.prices"), name="calculate")
    async def calculate(stream):
        async for message in stream:
            if level := take(message, table.get, table.__setitem__):
                await levels.send(key=b"EQ", value=level)

    await app.start()
    await app.wait_until_stopped()


def run_quix(kafka, prefix, state):
    from quixstreams import Application

    app = Application(
        kafka, consumer_group=prefix, auto_offset_reset="earliest", state_dir=state, loglevel="WARNING"
    )
    frame = app.dataframe(app.topic(f"{prefix}.prices"))
    frame = frame.apply(lambda message, state: take(message, state.get, state.set), stateful=True)
    frame.filter(lambda level: level is not None).to_topic(app.topic(f"{prefix}.levels"))
    app.run()


if __name__ == "__main__":
    given = (
        os.environ["CLOSEBELL_KAFKA"],
        os.environ["CLOSEBELL_PREFIX"],
        sys.argv[sys.argv.index("--state") + 1],
    )
    if sys.argv[1] == "faust":
        asyncio.run(run_faust(*given))
    else:
        run_quix(*given)

"""What the Kafka benchmarks share: a broker of their own, a sender, and a subscriber with a stopwatch."""

import asyncio
import json
import tempfile
import time
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import msgspec

from closebell.stream.kafka.range_reader import Reader
from scripts.servers import Broker, Unavailable, free_ports

# In seconds. On a slow machine, 100,000 first levels take more than five minutes.
PATIENCE = 1800

encode = msgspec.json.encode


@contextmanager
def broker():
    """Gives its address and a scratch folder."""
    with tempfile.TemporaryDirectory(prefix="closebell-bench-") as folder:
        server = Broker(Path(folder) / "kafka", *free_ports(2))
        try:
            server.start()
            yield server.address, Path(folder)
        except Unavailable as error:
            raise SystemExit(str(error)) from None
        finally:
            server.stop(kill=True)


def marker(date):
    return encode({"type": "end_of_day", "date": date})


def messages(**topics):
    return {(topic, 0): [(b"default", value) for value in values] for topic, values in topics.items()}


def write_definitions(path, tables):
    lines = (
        ["[[index]]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())] for table in tables
    )
    path.write_text("\n".join(line for table in lines for line in table))
    return path


def blends(count):
    """Each is a book of its own."""
    keys = {"family": "vol-blend", "stock": "SIM-DEFENSIVE", "bond": "SIM-BOND-2Y"}
    return [{"id": f"B{number}", **keys, "target": 0.03 + 0.1 * number / count} for number in range(count)]


class Subscriber:
    def __init__(self, reader):
        self._consumer = reader.consumer
        self.values = []

    async def until(self, date, count=1):
        """Gives the moment at which `count` levels of a date have been read."""
        wanted = f'"date":"{date}"'.encode()
        async with asyncio.timeout(PATIENCE):
            while count > 0:
                for records in (await self._consumer.getmany(timeout_ms=1000)).values():
                    values = [record.value for record in records]
                    count -= sum(wanted in value for value in values)
                    self.values += values
        return time.perf_counter()

    def levels(self):
        rows = map(msgspec.json.decode, self.values)
        return {(row["index"], row["date"]): row["level"] for row in rows}


@asynccontextmanager
async def subscriber(settings, partitions, topic="levels"):
    async with Reader(settings, wait_ms=100) as reader:
        reader.seek(topic, dict.fromkeys(range(partitions), 0))
        yield Subscriber(reader)

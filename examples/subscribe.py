"""Print an index's closes from a date on, then each new close and tick as it comes.

python examples/subscribe.py RC10 2025-12-01
"""

import asyncio
import datetime as dt
import sys
from contextlib import suppress

from closebell.stream.client import Client


async def print_closes(client: Client, index: str, start: dt.date) -> None:
    async for close in client.levels(index, start=start):
        print(close.date, close.index, close.level, f"revision {close.revision}", flush=True)


async def print_ticks(client: Client, index: str) -> None:
    async for tick in client.ticks(index):
        print(tick.time, tick.index, f"{tick.level:.2f} {tick.change:+.2f}", tick.status, flush=True)


async def main(index: str, start: dt.date) -> None:
    client = Client()
    await asyncio.gather(print_closes(client, index, start), print_ticks(client, index))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        asyncio.run(main(sys.argv[1], dt.date.fromisoformat(sys.argv[2])))

"""`python -m tests.stream.faulty FAULT,... worker ...` is a worker with faults put in."""

import asyncio
import os
import signal
import sys
import time
from functools import partial

from msgspec.structs import replace

from closebell.book import Book
from closebell.cli.main import main
from closebell.messages.outputs import Level
from closebell.stream.calculator import exactly_once, faust_app, inbox, shared_writer, slices, table_shelf
from closebell.stream.journal import sequencer, watermark
from closebell.stream.kafka.batch_writer import Writer

KILLS = [
    "journal-half-written",
    "journal-written",
    "1-fenced",
    "2-watermark-read",
    "3-book-opened",
    "4-calculated",
    "5-sent",
    "5-committed",
    "6-changelog-half-written",
    "6-changelog-written",
    "6-checkpointed",
]
faults = set()


def say(message):
    # In one write, since two threads may speak.
    os.write(sys.stderr.fileno(), b'{"message": "%s"}\n' % message.encode())


def reach(point):
    if point in faults:
        os.kill(os.getpid(), signal.SIGKILL)
    if f"pause-at-{point}" in faults:
        faults.remove(f"pause-at-{point}")
        say("Pausing")
        os.kill(os.getpid(), signal.SIGSTOP)


def wrap(owner, name):
    """Replace a function with one that is given the original first."""

    def put(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda *arguments, **named: wrapper(original, *arguments, **named))

    return put


def put_faults_in():
    # Small transactions, so that the watermark comes to rest within one journal entry.
    slices._SLICE_BYTES = 20_000

    def has(parcels, topic):
        return any(place[0] == topic for place in parcels)

    @wrap(Writer, "send")
    async def _(send, writer, parcels, **options):
        if has(parcels, "journal") and "journal-half-written" in faults:
            await send(writer, {("journal", 0): parcels["journal", 0]})
            reach("journal-half-written")
        if has(parcels, "checkpoints") and "6-changelog-half-written" in faults:
            await send(writer, {place: some[: len(some) // 2] for place, some in parcels.items()})
            reach("6-changelog-half-written")
        if has(parcels, "levels"):
            reach("4-calculated")
        is_shared = has(parcels, "levels") and sum(topic == "watermarks" for topic, _ in parcels) > 1
        if is_shared:
            reach("4-calculated-together")
        offsets = await send(writer, parcels, **options)
        sent = {"journal": "journal-written", "levels": "5-sent", "checkpoints": "6-changelog-written"}
        for topic in filter(partial(has, parcels), sent):
            reach(sent[topic])
        if is_shared:
            reach("5-sent-together")
        return offsets

    @wrap(Writer, "transact")
    async def _(transact, writer, parcels):
        await transact(writer, parcels)
        if has(parcels, "levels"):
            reach("5-committed")
            if not has(parcels, "baskets"):
                reach("5-levels-committed")
            await asyncio.sleep(0.1 if "slow" in faults else 0)

    @wrap(exactly_once, "find_watermark")
    async def _(find, *arguments, **named):
        reach("1-fenced")
        found = await find(*arguments, **named)
        reach("2-watermark-read")
        return found

    @wrap(exactly_once.Calculator, "_open")
    async def _(open_book, *arguments):
        work = await open_book(*arguments)
        reach("3-book-opened")
        return work

    @wrap(table_shelf.TableShelf, "flush")
    async def _(flush, *arguments):
        await flush(*arguments)
        reach("6-checkpointed")

    @wrap(watermark.Gate, "let_through")
    def _(let_through, gate, outputs):
        if "other-levels" in faults:
            outputs = [replace(o, level=o.level * (1 + 2**-52)) if type(o) is Level else o for o in outputs]
        kept = let_through(gate, outputs)
        return outputs if "no-watermark" in faults else kept

    @wrap(inbox.Inbox, "offer")
    def _(offer, self, *offered):
        if "nothing-is-offered" not in faults:
            offer(self, *offered)

    @wrap(faust_app.Agent, "_coast")
    async def _(coast, self):
        await coast(self)
        if self._calculators and "late-recovery" in faults:
            await self._table.call_recover_callbacks()
        if self._calculators and "long-rebalance" in faults:
            say("Coasting")
            await asyncio.sleep(8)

    if "endless-backlog" in faults:

        @wrap(slices.Calculation, "advance")
        def _(advance, work, **named):
            if work.partition:
                return advance(work, **named)
            say("Backlog: a slice")
            work.is_behind = True
            return time.sleep(0.1)

        @wrap(exactly_once.Calculator, "_save_all")
        async def _(save_all, calculator):
            if calculator.partition and calculator.tenure.is_letting_go:
                say("Backlog: another saves")
                await asyncio.sleep(1.5)
                say("Backlog: another has saved")
            await save_all(calculator)

    if "polls-are-due-often" in faults:

        @wrap(faust_app, "App")
        def _(app, *arguments, **options):
            return app(*arguments, **options, broker_max_poll_interval=4.0)

    if "sequencer-sticks" in faults:
        sequencer._SECONDS_TO_STALL = 0

        @wrap(sequencer.Sequencer, "_fetch")
        async def _(fetch, *arguments):
            if "sequencer-sticks" in faults:
                faults.remove("sequencer-sticks")
                await asyncio.Event().wait()
            return await fetch(*arguments)

    if "recovery-brings-nothing" in faults:

        @wrap(faust_app.Agent, "_take_over")
        async def _(take_over, self):
            for partition in self._mine():
                self._table.data.wipe(partition)
            await take_over(self)

    if "no-shared-fence" in faults:
        shared_writer.SharedWriter.fence = lambda *_: asyncio.sleep(0)

    if "recovery-never-ends" in faults:
        faust_app._SECONDS_TO_STALL = 0
        faust_app.Agent._take_over = lambda _: asyncio.sleep(0)

    @wrap(Book, "apply")
    def _(apply, book, offset, entry):
        if "long-solve" in faults and entry.source == "prices/0":
            faults.remove("long-solve")
            until = time.monotonic() + 8
            while time.monotonic() < until:
                pass
        return apply(book, offset, entry)


if __name__ == "__main__":
    faults.update(sys.argv.pop(1).split(","))
    put_faults_in()
    main()

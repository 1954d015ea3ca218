import asyncio

from closebell.feed import tasks


async def turns():
    for _ in range(5):
        await asyncio.sleep(0)


async def test_a_long_job_waits_while_ticks_are_going_out():
    priority = tasks.Priority()
    priority.claim()
    job = asyncio.create_task(priority.give_way())
    await turns()
    assert not job.done()
    priority.release()
    await turns()
    assert job.done()


async def test_ticks_that_never_pause_do_not_hold_it_up_for_good(monkeypatch):
    monkeypatch.setattr(tasks, "_LONGEST_CLAIM", 0.05)
    priority = tasks.Priority()
    priority.claim()
    await priority.give_way()
    priority.claim()
    job = asyncio.create_task(priority.give_way())
    await turns()
    assert job.done()

import gc
import weakref

from closebell.cli.memory import freeze_when_slow
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices


def test_a_book_that_has_been_frozen_is_still_freed():
    desk = Desk(tracker("T", "X")).deliver(prices("X", DAYS[:3], [100, 101, 102]))
    index = weakref.ref(desk.book._contents.indices["T"])
    gc.callbacks.append(freeze_when_slow(longest=0))
    try:
        gc.collect()
        assert gc.get_freeze_count() > 0
        del desk
        assert index() is None
    finally:
        gc.callbacks.pop()
        gc.unfreeze()

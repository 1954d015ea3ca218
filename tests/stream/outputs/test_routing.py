import datetime as dt
import json

from closebell.messages.outputs import Basket
from closebell.stream.outputs.routing import OUTPUT_TOPICS, Outbox


def test_long_baskets_keep_their_own_columns_whether_or_not_they_share_lists():
    symbols, date = [f'S"{number}' for number in range(60)], dt.date(2024, 1, 2)
    outbox, expected, units = Outbox(dict.fromkeys(OUTPUT_TOPICS, 1)), [], []
    for day in range(400):
        # A list that has been freed gives its `id` to a later one.
        units = units if day % 3 else [day / 7] * 60
        keys = {"index": "A", "revision": 0, "level": 1.0, "constant": 0.0, "prices": [float(day)] * 60}
        outbox.add([Basket(date=date, valid_for=date, symbols=symbols, units=units, **keys)])
        expected.append((symbols, [(day - day % 3) / 7] * 60, [day] * 60))
    ((bundle,),) = outbox.take().values()
    found = map(json.loads, bundle.values)
    assert [(each["symbols"], each["units"], each["prices"]) for each in found] == expected

"""The day's latest price of each symbol, kept clear of late trades and wild prints."""

from collections.abc import Iterable, Mapping

from closebell.feed.ticking.schedule import Session
from closebell.messages.records import Trade
from closebell.messages.ticks import Mark

# So many far-off prints in a row, each later than the last and near it, show that the price has really moved.
CONFIRMING_PRINTS = 3


class Marks:
    """Taking a run of trades again leaves the marks as they were, so a restart may read some twice.

    `closes` holds the adjusted last closes, against which each symbol's first print is judged. Prints count
    from `opens`, except that a symbol in `hours` counts in its own exchange's session, if there is one.
    """

    def __init__(self, opens: float, max_move: float, marks: Mapping[str, Mark] | None = None) -> None:
        self.opens = opens
        self.closes: Mapping[str, float] = {}
        self.hours: Mapping[str, Session | None] = {}
        self.by_symbol = dict(marks or {})
        self._max_move = max_move

    def take(self, trades: Iterable[Trade], until: float) -> list[Trade]:
        """Take the trades up to `until`, and give back the later ones."""
        marks, max_move, opens, hours = self.by_symbol, self._max_move, self.opens, self.hours
        later = []
        for trade in trades:
            time, price = trade.time.timestamp(), trade.price
            if time > until:
                later.append(trade)
                continue
            if hours and trade.symbol in hours:
                if not ((session := hours[trade.symbol]) and session.opens <= time <= session.closes):
                    continue
            elif time < opens:
                continue
            mark = marks.get(trade.symbol)
            if mark is None:
                # A time of 0 means that no trade has been accepted yet.
                mark = marks[trade.symbol] = Mark(0.0, 0.0)
            if time < mark.time:
                continue
            last = mark.price or self.closes.get(trade.symbol) or price
            if abs(price - last) <= max_move * last:
                mark.time, mark.price = time, price
                if time >= mark.suspect_time:
                    mark.suspects = 0
            elif time > mark.suspect_time:
                near = abs(price - mark.suspect_price) <= max_move * mark.suspect_price
                mark.suspects = mark.suspects + 1 if near else 1
                mark.suspect_time, mark.suspect_price = time, price
                if mark.suspects >= CONFIRMING_PRINTS:
                    mark.time, mark.price, mark.suspects = time, price, 0
        return later

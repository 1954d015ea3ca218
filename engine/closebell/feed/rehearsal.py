"""The feed with no broker: a book's outputs and a simulated day, through the same pricing and the same routes."""

import asyncio
import socket
from collections.abc import Callable, Iterable
from contextlib import closing

from closebell.book import Output
from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.tape import Tape
from closebell.feed.ticking.baskets import decode_basket
from closebell.feed.ticking.marks import Marks
from closebell.feed.ticking.pricing import Pricer
from closebell.feed.ticking.schedule import FastClock, TickRules, closing_bell, nyse, utc
from closebell.feed.web.access import Access
from closebell.feed.web.explainer import Explain, Explainer
from closebell.feed.web.replies import FeedStatus
from closebell.feed.web.routing import Sources
from closebell.feed.web.server import serving
from closebell.messages.outputs import Basket
from closebell.simulated import Market
from closebell.simulated.intraday import simulate_trades

# The day is joined so long after the open, so that the charts have something to show.
HEAD_START_SECONDS = 2 * 3600


class Rehearsal:
    """Give `listen` all that the book yields, then `run` the day after the market's last."""

    def __init__(self, market: Market) -> None:
        self.catalogue = Catalogue()
        self._market = market
        self._rules = TickRules()
        self._session = self._rules.session(closing_bell(market.dates[-1], nyse()) + 1, nyse())
        self._baskets: dict[str, Basket] = {}
        self._tape = Tape()

    def listen(self, outputs: Iterable[Output]) -> None:
        others = []
        for output in outputs:
            # Of the baskets only each index's last is wanted, and encoding them all would take long.
            if isinstance(output, Basket):
                self._baskets[output.index] = output
            else:
                others.append(output)
        self.catalogue.publish(others)

    async def run(
        self,
        listener: socket.socket,
        access: Access,
        explain: Explain,
        speed: float,
        ready: Callable[[], None],
    ) -> None:
        """Serve until cancelled. After the closing bell the page stays up."""
        rules, session, day = self._rules, self._session, self._session.date
        self.catalogue.publish(self._baskets.values())
        baskets = filter(None, map(decode_basket, self.catalogue.baskets.for_day(day, self._baskets)))
        pricer, marks = Pricer(baskets, day, nyse(), rules.stale_after), Marks(session.opens, rules.max_move)
        marks.closes = pricer.closes
        boundaries = range(session.opens, session.closes + 1, rules.interval)
        batches = simulate_trades(self._market, pricer.closes, [utc(time) for time in boundaries])
        steps = list(enumerate(boundaries, 1))

        def tick(sequence: int, boundary: int) -> None:
            marks.take(next(batches), boundary)
            self._tape.add(pricer.price(marks.by_symbol, sequence, boundary))

        past = HEAD_START_SECONDS // rules.interval + 1
        for step in steps[:past]:
            tick(*step)
        clock = FastClock(session.opens + HEAD_START_SECONDS, speed)

        def status() -> FeedStatus:
            return FeedStatus(
                time=utc(min(clock.now(), session.closes + 1)),
                interval=rules.interval,
                opens=utc(session.opens),
                closes=utc(session.closes),
                simulated=True,
                leading=True,
                redis=None,
            )

        with closing(self.catalogue):
            async with serving(
                Sources(self.catalogue, self._tape, rules, Explainer(explain), status), listener, access
            ):
                ready()
                for sequence, boundary in steps[past:]:
                    await clock.sleep_until(boundary)
                    tick(sequence, boundary)
                await asyncio.Future()

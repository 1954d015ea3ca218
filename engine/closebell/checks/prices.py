"""The verdict on a day's suspect closes, for the indices that rely on one set of symbols."""

import datetime as dt
from collections.abc import Iterator
from math import log, log1p, sqrt
from statistics import median_high
from typing import NamedTuple

from closebell.checks import causes
from closebell.checks.causes import Jump
from closebell.checks.finding import Finding, share
from closebell.checks.market import Market, Sheet
from closebell.checks.moves import Move, Peers, recent_moves
from closebell.checks.screen import Suspects, is_repeat
from closebell.checks.series import NEAR_LIMIT, deviation, goes_back, multiple
from closebell.families import Day
from closebell.families.limits import Limits

# So many symbols with one fault make one doubt.
_GROUP = 3
# Closes in one wrong unit differ in their factor only by a day's moves.
_SAME_FACTOR = log(1.35)
_FEWEST_VOLUMES = 10
_FEWEST_MOVES_BEFORE_FREEZING = 3
# A price that is unchanged on more of its days than this does not usually move.
_OFTEN_UNCHANGED = 0.2


class Verdict(NamedTuple):
    findings: list[Finding]
    # The largest log move that passed its limit and was found to have a reason.
    excused: float
    # Whether a symbol has a close with none to compare it with, as a spun-off stock's first is.
    first_close: bool = False


class PriceReview:
    """Each symbol gets at most one finding, from the check that says most about the cause."""

    def __init__(
        self, market: Market, day: Day, limits: Limits, symbols: frozenset[str], *, actions: bool
    ) -> None:
        self._market, self._day, self._limits = market, day, limits
        self._symbols, self._actions = symbols, actions
        self._today = market.today(day)
        self._groups: dict[tuple[dt.date, dt.date], tuple[Peers, Peers, list[float]]] = {}
        self._excused, self._first_close = 0.0, False

    def verdict(self, suspects: Suspects) -> Verdict:
        limits, findings = self._limits, []
        jumps: list[Jump] = []
        frozen: list[list[Move]] = []
        disagreeing = {}
        for symbol in sorted(suspects.symbols & self._symbols):
            if symbol in suspects.unmatched and limits.is_on("action_unmatched", symbol):
                findings.append(causes.unmatched(suspects.unmatched[symbol], symbol, self._moves(symbol)))
            elif symbol in suspects.disagreeing:
                disagreeing[symbol] = (suspects.disagreeing[symbol], self._moves(symbol))
            elif symbol in suspects.moved and self._stands_out(symbol) and (jump := self._jump(symbol)):
                jumps.append(jump)
            elif symbol in suspects.frozen and self._is_frozen(symbol):
                frozen.append(self._moves(symbol))
        findings += self._of_jumps(jumps)
        if len(disagreeing) >= _GROUP:
            findings.append(
                causes.feeds_disagree_widely({name: pair[0] for name, pair in disagreeing.items()})
            )
        else:
            findings += [
                causes.feeds_disagree(name, self._day.date, *pair) for name, pair in disagreeing.items()
            ]
        if repeated := [
            name for name in suspects.repeated & self._symbols if limits.is_on("price_frozen", name)
        ]:
            findings.append(causes.repeated(repeated, len(suspects.repeated), self._today))
        findings += [causes.frozen_together(frozen)] if len(frozen) >= _GROUP else map(causes.frozen, frozen)
        return Verdict(findings, self._excused, self._first_close)

    def _moves(self, symbol: str) -> list[Move]:
        """Oldest first."""
        return self._day.shared(
            (recent_moves, symbol, self._actions),
            lambda: list(recent_moves(self._market, self._today, symbol, adjusted=self._actions))[::-1],
        )

    def _stands_out(self, symbol: str) -> bool:
        """Most suspects are explained by an action or a gap, and then their past need not be read."""
        move = next(recent_moves(self._market, self._today, symbol, adjusted=self._actions), None)
        if move is None:
            self._first_close |= bool(self._today.close(symbol))
            return False
        limits, size = self._limits, abs(move.size)
        large = min(log1p(limits.of("price_move", symbol)), log(limits.of("price_unit", symbol)))
        return size > large or (self._is_acted_on(move) and size > abs(move.effect) / 2)

    def _is_acted_on(self, move: Move) -> bool:
        return abs(share(move.effect)) > self._limits.of("action_contradicted", move.symbol)

    def _jump(self, symbol: str) -> Jump | None:
        """Today's move, if nothing accounts for it."""
        moves, limits = self._moves(symbol), self._limits
        move, size = moves[-1], moves[-1].size
        plain, unit = limits.of("price_move", symbol), log(limits.of("price_unit", symbol))
        net, peers, spread = self._net(move)
        usual = deviation([each.size / sqrt(each.days) for each in moves[:-1]])
        allowed = multiple(limits, symbol) * max((usual or 0.0) * sqrt(move.days), spread / 2)
        passes = abs(share(net)) > plain
        far = (passes or abs(net) > unit) and abs(net) > allowed
        # An action is in doubt at a much smaller move, if the close fits far better without it.
        acted = self._is_acted_on(move)
        ignored = acted and abs(net) > max(2 * abs(net + move.effect), allowed / 3)
        if ignored or (far and not self._is_news(moves, net, unit)):
            large = min(NEAR_LIMIT * min(log1p(plain), unit), NEAR_LIMIT * abs(net))
            past = [self._net(each)[0] if abs(each.size) > large else each.size for each in moves[:-1]]
            if not goes_back([*past, net], large, unit):
                return Jump(moves, net, peers, usual, passes, acted)
        if abs(share(size)) > plain:
            self._excused = max(self._excused, abs(size))
        return None

    def _net(self, move: Move) -> tuple[float, float | None, float]:
        """A move less what its peers account for, the index's other symbols' median, and the peers' spread.

        The peers are the index's other symbols or the whole feed, whichever moved more like it.
        """
        own, feed, raw = self._peers(move.since, move.sheet)
        moved = raw[move.sheet.symbols.slots[move.symbol]]
        medians = own.median(moved), feed.median(moved)
        nets = [move.size - each for each in medians if each is not None]
        # Standing still while peers move is no jump. A change of unit is measured against them all the same.
        if not nets or abs(move.size) < log(self._limits.of("price_unit")):
            nets.append(move.size)
        return min(nets, key=abs), medians[0], max(own.spread, feed.spread)

    def _peers(self, since: Sheet, sheet: Sheet) -> tuple[Peers, Peers, list[float]]:
        if (span := (since.date, sheet.date)) not in self._groups:
            moves, slots = sheet.moves_since(since), sheet.symbols.slots
            largest = log(self._limits.of("price_unit"))
            feed, raw = self._day.shared(
                (Peers, span, largest), lambda: (Peers(moves, largest), moves.tolist())
            )
            own = Peers(moves[[slots[name] for name in self._symbols if name in slots]], largest)
            self._groups[span] = (own, feed, raw)
        return self._groups[span]

    def _is_news(self, moves: list[Move], net: float, unit: float) -> bool:
        """A real jump brings heavy trading, and a mistyped close does not. But a split brings it too."""
        move = moves[-1]
        if abs(net) > unit or move.actions or not (volume := move.sheet.volume(move.symbol)):
            return False
        past = [each for earlier in moves[:-1] if (each := earlier.sheet.volume(earlier.symbol))]
        heavy = self._limits.of("heavy_volume", move.symbol)
        return len(past) >= _FEWEST_VOLUMES and volume > heavy * median_high(past)

    def _of_jumps(self, jumps: list[Jump]) -> Iterator[Finding]:
        limits = self._limits
        rescaled = sorted(
            (
                jump
                for jump in jumps
                if not jump.acted and abs(jump.net) > log(limits.of("price_unit", jump.symbol))
            ),
            key=lambda jump: jump.net,
        )
        if rescaled:
            middle = rescaled[len(rescaled) // 2].net
            alike = [jump for jump in rescaled if abs(jump.net - middle) < _SAME_FACTOR]
            if len(alike) >= _GROUP or len(alike) == len(self._symbols) > 1:
                yield causes.other_unit(alike)
                grouped = {jump.symbol for jump in alike}
                jumps = [jump for jump in jumps if jump.symbol not in grouped]
        for jump in jumps:
            if jump.acted:
                yield causes.contradicted(jump)
            elif jump.passes:
                yield causes.jumped(jump, splits=limits.is_on("missing_split", jump.symbol))

    def _is_frozen(self, symbol: str) -> bool:
        moves, days = self._moves(symbol), int(self._limits.of("price_frozen", symbol))
        earlier = moves[:-days]
        if len(earlier) < _FEWEST_MOVES_BEFORE_FREEZING:
            return False
        if sum(each.close == each.prior for each in earlier) > _OFTEN_UNCHANGED * len(earlier):
            return False
        # A repeated delivery was doubted on its first day.
        if is_repeat(self._market, moves[-days].sheet):
            return False
        return bool((abs(self._today.moves_since(moves[-days].since)) > 0).any())

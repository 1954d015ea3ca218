"""Puts a verdict on closes into words: the figures, the likely cause and the remedy."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from math import log, log1p
from typing import NamedTuple

from closebell.checks.finding import OR_APPROVE, Finding, figure, listed, percent, share
from closebell.checks.market import Sheet
from closebell.checks.moves import Move
from closebell.checks.screen import Disagreement
from closebell.messages.records import Action, Price

# New shares for old. The small ones are the size of a bad day, so they must fit closely.
_SMALL_SPLITS = ((5, 4), (4, 3), (3, 2))
_SPLITS = ((5, 2), *((new, 1) for new in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)))
_CLOSE_FIT, _LOOSE_FIT = 0.015, 0.1
_TEN = log(10)


class Jump(NamedTuple):
    """A move that nothing accounts for. It is the last of `moves`."""

    moves: list[Move]
    # Log moves: its own net of its peers, the median of the index's other symbols, and its own on a usual day.
    net: float
    peers: float | None
    usual: float | None
    # Whether it passes `price_move`, and whether it has an action that passes `action_contradicted`.
    passes: bool
    acted: bool

    @property
    def symbol(self) -> str:
        return self.moves[-1].symbol


def jumped(jump: Jump, *, splits: bool) -> Finding:
    move = jump.moves[-1]
    found = f"{_closed(move)} ({percent(move.size)}{' after its actions' if move.actions else ''})."
    if jump.peers is not None:
        found += f" The index's other prices moved {percent(jump.peers)} at the median."
    if jump.usual is not None:
        found += f" It usually moves {share(jump.usual):.1%} a day."
    check, tens = "price_move", _power_of_ten(jump.net)
    if splits and (split := _split_like(jump.net)):
        new, old = split
        check = "missing_split"
        other = ", or a misplaced decimal point" if tens else ""
        cause = (
            f"That looks like a {new}-for-{old} split that was not sent{other}."
            f" Send the split (ratio {new / old:.6g}) or the right close,"
        )
    elif tens:
        cause = "That looks like another unit, such as pence for pounds. Send the close in the usual unit,"
    else:
        cause = (
            "One of these closes may be mistyped, or an action missing. Send the right close or the action,"
        )
    return Finding(move.symbol, check, f"{found} {cause} {OR_APPROVE}", _closes(jump.moves), _record(move))


def contradicted(jump: Jump) -> Finding:
    move = jump.moves[-1]
    action = max(move.actions, key=lambda each: (each.action == "split", each.amount or move.prior))
    expected = move.prior * (1 + share(move.effect))
    terms = " and ".join(map(_terms, move.actions))
    outcome = f"about {expected:.6g}" if share(move.effect) > -0.999_999 else "nothing"
    found = f"{_closed(move)}, but its {terms} should bring it to {outcome}."
    # How the close moved, net of its peers.
    seen = jump.net + move.effect
    unmoved = abs(seen) < abs(move.effect) / 2
    if action.action == "split" and abs(seen + move.effect) < abs(move.effect) / 4:
        cause = f"The ratio looks inverted: it is new shares for each old one. Send {1 / (action.ratio or 1):.6g},"
    elif action.action == "split" and unmoved:
        cause = (
            "The closes may be adjusted already, so that the split counts twice, or its date may be wrong."
            " Cancel the split or send raw closes,"
        )
    elif action.action == "split":
        cause = f"The closes suggest a ratio of {1 + share(-seen):.3g}. Correct the ratio or the close,"
    elif unmoved and action.action in ("dividend", "special_dividend"):
        cause = (
            "The amount may be in another unit, such as pence for pounds, or have the wrong date, or the closes"
            " may be adjusted already. Correct or cancel the dividend,"
        )
    else:
        cause = "Its terms or its date may be wrong. Correct the action or the close,"
    return Finding(
        move.symbol, "action_contradicted", f"{found} {cause} {OR_APPROVE}", _closes(jump.moves), action
    )


def other_unit(jumps: Sequence[Jump]) -> Finding:
    """`jumps` are in order of size."""
    example = jumps[len(jumps) // 2]
    size = example.moves[-1].size
    tens = abs(_power_of_ten(size))
    factor = f"{10**tens:,}" if 0 < tens < 10 else f"{1 + share(abs(size)):.3g}"
    message = (
        f"The closes of {listed([jump.symbol for jump in jumps])} are all about {factor} times"
        f" {'larger' if size > 0 else 'smaller'} than before: {_closed(example.moves[-1])}. The delivery looks to"
        f" be in another unit or currency. Send it again in the usual one, {OR_APPROVE}"
    )
    return Finding("", "price_unit", message, _closes(example.moves))


def unmatched(action: Action, symbol: str, moves: Sequence[Move]) -> Finding:
    message = (
        f"{action.symbol} has a {_terms(action)} but no prices, so that is not applied. It looks like another"
        f" spelling of {symbol}, which the index reads. Send the action under {symbol}, or approve the day if"
        " they are different securities."
    )
    return Finding(action.symbol, "action_unmatched", message, _closes(moves), action)


def frozen(moves: Sequence[Move]) -> Finding:
    move = moves[-1]
    message = (
        f"{move.symbol} has closed at {figure(move.close)} on every day since {_last_moved(moves)}, though it"
        " usually moves and other prices have. The vendor may be repeating an old close, or trading may be"
        f" suspended. Send the right closes, {OR_APPROVE}"
    )
    return Finding(move.symbol, "price_frozen", message, _closes(moves), _record(move))


def frozen_together(each: Sequence[Sequence[Move]]) -> Finding:
    message = (
        f"The closes of {listed([moves[-1].symbol for moves in each])} have not changed since"
        f" {max(map(_last_moved, each))}, though they usually move and other prices have. The vendor may be"
        f" repeating old closes. Send the right ones, {OR_APPROVE}"
    )
    return Finding("", "price_frozen", message, _closes(each[0]))


def repeated(symbols: Collection[str], count: int, sheet: Sheet) -> Finding:
    message = (
        f"{count:,} of the day's {len(sheet.symbols.names):,} closes are exactly those of {sheet.previous},"
        f" including {listed(symbols)}. The vendor may have sent that day's file again, or the market was closed."
        f" Send the right closes or declare the closure, {OR_APPROVE}"
    )
    return Finding(min(symbols) if len(symbols) == 1 else "", "price_frozen", message)


def feeds_disagree(symbol: str, date: dt.date, found: Disagreement, moves: Sequence[Move]) -> Finding:
    last = f" Its last close was {figure(moves[-1].prior)}." if moves else ""
    message = (
        f"{_apart(symbol, found)}.{last} One of them is wrong, or is not the official close. The index uses"
        f" {found.feed}'s. Have the wrong one corrected, {OR_APPROVE}"
    )
    return Finding(symbol, "feeds_disagree", message, _closes(moves), Price(date, symbol, found.close))


def feeds_disagree_widely(found: Mapping[str, Disagreement]) -> Finding:
    worst = max(sorted(found), key=lambda symbol: abs(found[symbol].gap))
    message = (
        f"The feeds disagree on {listed(found)}. {_apart(worst, found[worst])}. One delivery may be of another day"
        f" or in another unit. The index uses {found[worst].feed}'s. Have the wrong one sent again, {OR_APPROVE}"
    )
    return Finding("", "feeds_disagree", message)


def _apart(symbol: str, found: Disagreement) -> str:
    return (
        f"{symbol} closed at {figure(found.close)} on the feed {found.feed}, but at {figure(found.other_close)}"
        f" on {found.other_feed} ({percent(found.gap)})"
    )


def _closed(move: Move) -> str:
    return f"{move.symbol} closed at {figure(move.close)} after {figure(move.prior)} on {move.since.date}"


def _terms(action: Action) -> str:
    ratio, amount = figure(action.ratio or 0.0), figure(action.amount or 0.0)
    return {
        "split": f"split of ratio {ratio}",
        "dividend": f"dividend of {amount}",
        "special_dividend": f"special dividend of {amount}",
        "rights": f"rights issue of {ratio} at {amount}",
        "spinoff": f"spin-off of {ratio} {action.other}",
        "delete": "deletion",
    }.get(action.action, f"{action.action} into {action.other}")


def _split_like(move: float) -> tuple[int, int] | None:
    """The usual split that would give this log move. Nobody makes a small reverse split."""
    miss, new, old = min(
        (abs(abs(move) - log(new / old)), new, old) for new, old in (*_SMALL_SPLITS, *_SPLITS)
    )
    if (new, old) in _SMALL_SPLITS:
        return (new, old) if move < 0 and miss < _CLOSE_FIT else None
    if miss > log1p(_LOOSE_FIT):
        return None
    return (new, old) if move < 0 else (old, new)


def _power_of_ten(move: float) -> int:
    tens = round(move / _TEN)
    return tens if abs(move - tens * _TEN) < log1p(_LOOSE_FIT) else 0


def _last_moved(moves: Sequence[Move]) -> dt.date:
    return next(move.sheet.date for move in reversed(moves) if move.close != move.prior)


def _closes(moves: Sequence[Move]) -> list[tuple[dt.date, float]]:
    first = [(move.since.date, move.prior) for move in moves[:1]]
    return first + [(move.sheet.date, move.close) for move in moves]


def _record(move: Move) -> Price:
    return Price(move.sheet.date, move.symbol, move.close)

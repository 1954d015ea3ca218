"""Doubts about a selection: members left out for want of data, and a list that does not fit the definition."""

from difflib import get_close_matches

from closebell.families.day import Day
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.screen import Screen, Suspect
from closebell.families.equity.selection import NO_CLOSE, NO_SIZE
from closebell.families.equity.state import EquityState
from closebell.families.spelling import Spellings
from closebell.messages.events import Doubt

# More than this many at once have one cause, and are given as one doubt.
_MEMBERS_NAMED = 20
# As `difflib` scores it: one letter in four may differ.
_TYPO = 0.75


def selection_doubts(rules: EquityDefinition, state: EquityState, screen: Screen, day: Day) -> list[Doubt]:
    found = [*_left_out(rules, state, screen, day), *_weights(rules, state), *_groups(rules, state)]
    return [
        Doubt(index=rules.id, date=day.date, symbol=symbol, check=check, message=message)
        for symbol, check, message in found
    ]


def _left_out(
    rules: EquityDefinition, state: EquityState, screen: Screen, day: Day
) -> list[tuple[str, str, str]]:
    """A gap that lasts is doubted only at its first review."""
    stocks, universe, limits = state.stocks, state.universe, rules.limits()
    known = set(state.doubted)
    state.doubted = sorted(known & screen.gaps.keys())
    stocks.young = [slot for slot in stocks.young if slot in screen.gaps or slot not in universe.members]
    gaps = {
        stocks.symbols[slot]: (reason, _is_suspect(rules, state, slot, reason, suspect))
        for slot, (reason, suspect) in screen.gaps.items()
        if slot not in known and limits.is_on("member_left_out", stocks.symbols[slot])
    }
    if not gaps:
        return []
    # The tickers that have data, and that the list does not name.
    reference = {*universe.counted, *universe.reports, *state.supplied.rows, *state.supplied.specific}
    unlisted = {*day.prices, *(stocks.symbols[slot] for slot in reference)}
    unlisted -= {"", *(stocks.symbols[slot] for slot in universe.members)}
    spellings = Spellings(unlisted)
    near = {symbol: sorted(spellings.like(symbol)) for symbol in gaps}
    doubted = sorted(
        (each for each in gaps if gaps[each][1] or near[each]), key=lambda each: (not near[each], each)
    )
    state.doubted += [stocks.slots[symbol] for symbol in doubted if symbol in stocks.slots]

    where, found = f"the list of {rules.universe} dated {universe.listed_on}", []
    for symbol in doubted[:_MEMBERS_NAMED]:
        reason = gaps[symbol][0]
        alike = near[symbol] or (get_close_matches(symbol, unlisted, 1, _TYPO) if reason == NO_CLOSE else [])
        remedy = "Send what it lacks, or cancel its line in the list."
        if alike:
            remedy = (
                f"The data has {' and '.join(alike[:3])}, which the list does not. If that is the same stock,"
                f" spell it the same way in both. Otherwise: {remedy[0].lower()}{remedy[1:]}"
            )
        found.append(
            (symbol, "member_left_out", f"{symbol} is in {where}, but is left out: it has {reason}. {remedy}")
        )
    if rest := doubted[_MEMBERS_NAMED:]:
        message = (
            f"{len(rest):,} more members of {where} are left out for want of data, such as {rest[0]}, which has"
            f" {gaps[rest[0]][0]}. A whole file may be missing. The `selection` event names them all."
        )
        found.append((rules.id, "member_left_out", message))
    return found


def _is_suspect(
    rules: EquityDefinition, state: EquityState, slot: int, reason: str, suspect: Suspect
) -> bool:
    """A spun-off stock is held without having been chosen, and has no past of its own for a while."""
    if slot not in state.stocks.young:
        return suspect == "always" or bool(state.stocks.shares[slot])
    # Until its first accounts, the risk model's stand-in leaves it out whatever its size.
    unfiled = rules.weighting == "optimised" and not rules.risk_model and slot not in state.universe.reports
    return suspect == "always" and not (unfiled and reason == NO_SIZE)


def _weights(rules: EquityDefinition, state: EquityState) -> list[tuple[str, str, str]]:
    total = state.universe.listed_weight
    if rules.weighting != "supplied" or min(abs(total - 1), abs(total / 100 - 1)) <= rules.limits().of(
        "weights_sum"
    ):
        return []
    message = (
        f"The weights in the list of {rules.universe} dated {state.universe.listed_on} add up to {total:.6g}, not"
        " to 1 or 100. A line may be missing or mistyped: send it again. If they are scores, turn this check off."
    )
    return [(rules.universe, "weights_sum", message)]


def _groups(rules: EquityDefinition, state: EquityState) -> list[tuple[str, str, str]]:
    """A table's key that is another spelling of what the list has would silently do nothing."""
    tables = [("group_cap", rules.group_cap, rules.group_by), ("withholding", rules.withholding, "country")]
    found = []
    for key, table, column in tables:
        if not isinstance(table, dict) or (key == "withholding" and rules.returns != "net"):
            continue
        listed = {getattr(listing, column) for listing in state.universe.members.values()}
        unnamed = {name.casefold(): name for name in sorted(listed - {"", *table})}
        for name in sorted(table.keys() - listed - {"default"}):
            for alike in get_close_matches(name.casefold(), unnamed, 1, 0.9):
                message = (
                    f"`{key}` names {name!r}, which is no member's {column}, though {unnamed[alike]!r} is."
                    " Spell it the same way in the definition and the list."
                )
                found.append((name, "group_unmatched", message))
    return found

"""What leaves the index after the close: children that were only passing, and merged and deleted stocks."""

from itertools import pairwise

from closebell.errors import CalculationError
from closebell.families.equity.actions import Actions, actions_of, givers_first
from closebell.families.equity.portfolio import Vector
from closebell.messages.records import Action


def remove_leavers(actions: Actions) -> list[int]:
    """Gives the slots of the stocks that were merged or deleted."""
    stocks, record = actions.stocks, actions.record
    for slot in [slot for slot in stocks.passing if stocks.price[slot]]:
        stocks.passing.remove(slot)
        with record.change(slot, Action(actions.day.date, stocks.symbols[slot], "delete"), revalues=True):
            stocks.shares[slot] = 0.0
    if not actions.leaving:
        return []

    # A chain may pass through a company that the index does not follow.
    mergers = [action for action in actions_of(actions.day) if action.action == "merger"]
    takeovers = {actions.company(action.symbol): action for action in mergers}
    place = {id(action): number for number, action in enumerate(givers_first(mergers, actions.company))}
    leaving = sorted(actions.leaving, key=lambda pair: place.get(id(pair[1]), len(place)))
    if not any(actions.company(action.other or "") in takeovers for action in mergers):
        leaving = actions.leaving
    priced = {slot for slot, action in leaving if action.action == "delete" and action.amount is not None}
    for slot, action in leaving:
        if slot not in priced:
            actions.require_price(slot, action)
        with record.change(slot, action, revalues=True) as event:
            for shares, by_price in (
                (stocks.pending, stocks.pending_by_price),
                (stocks.shares, stocks.by_price),
            ):
                gained = 0.0
                if action.action == "merger" and shares[slot] and not by_price:
                    gained = _merge(actions, shares, slot, takeovers)
                for stake in (each for each in stocks.stakes if each.parent == slot):
                    stake.sell(shares, shares.item(slot))
                shares[slot] = 0.0
            if event:
                event.other_shares = gained
    gone = [slot for slot, _ in leaving]
    stocks.price[gone] = 0.0
    stocks.passing = [slot for slot in stocks.passing if stocks.shares[slot]]
    stocks.stakes = [each for each in stocks.stakes if each.parent not in gone and each.child not in gone]
    return gone


def _merge(actions: Actions, shares: Vector, target: int, takeovers: dict[int | str, Action]) -> float:
    """Give the target's worth in shares to the first acquirer along the chain that is held, and give that number."""
    chain: list[int | str] = [target]
    while (action := takeovers.get(chain[-1])) and (acquirer := actions.company(action.other or "")) != chain[
        -1
    ]:
        if acquirer in chain:
            raise CalculationError(
                f"The day's mergers form a circle, through {action.symbol} and {action.other}."
                " Cancel the one that is the wrong way round."
            )
        chain.append(acquirer)
    if len(chain) > 2:
        actions.record.corrected.append("chained mergers resolve to the last acquirer")
    gained = shares.item(target)
    for seller, buyer in pairwise(chain):
        gained *= takeovers[seller].ratio or 0.0
        # One that stands at zero would gain shares that the divisor cannot allow for.
        if isinstance(buyer, int) and shares[buyer] and actions.stocks.price[buyer]:
            actions.stocks.buy(shares, buyer, gained)
            return gained
    return 0.0

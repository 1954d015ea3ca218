"""The workings of an equity index's close."""

import datetime as dt

import numpy as np

from closebell.families.day import Day
from closebell.families.equity.actions import actions_of
from closebell.families.equity.portfolio import Portfolio
from closebell.families.workings import Workings
from closebell.messages.events.equity import CorporateAction
from closebell.messages.records import Action, Price


def explain_actions(title: str, events: list[CorporateAction], day: Day, workings: Workings) -> None:
    workings.section(title)
    renamed = {each.other: each.symbol for each in actions_of(day) if each.action == "rename"}
    for event in events:
        name = f"{event.symbol} {event.action}"
        for action in actions_of(day):
            same = (action.action, action.other, action.amount) == (event.action, event.other, event.amount)
            if same and action.symbol in (event.symbol, renamed.get(event.symbol)):
                terms = {key: getattr(action, key) for key in ("ratio", "amount", "other")}
                given = ", ".join(f"{key} {value}" for key, value in terms.items() if value is not None)
                workings.input(name, Action, action.identity, action.date, given)
        how = (
            f"from {event.divisor_before}; price {event.price_before} to {event.price_after},"
            f" shares {event.shares_before} to {event.shares_after}"
        )
        workings.step(f"Divisor after the {name}", event.divisor_after, how)


def explain_value(stocks: Portfolio, day: Day, workings: Workings) -> None:
    workings.section("Market value")
    for slot in stocks.in_order(np.flatnonzero(stocks.shares).tolist()):
        symbol, shares, price = stocks.symbols[slot], stocks.shares.item(slot), stocks.price.item(slot)
        if price:
            dated = dt.date.fromordinal(int(stocks.dated[slot]))
            if dated < day.date:
                workings.input(
                    f"{symbol} close", Price, (symbol,), dated, price, "carried, after any actions"
                )
            elif day.prices.get(symbol) == price:
                workings.input(f"{symbol} close", Price, (symbol,), dated, price)
        workings.step(symbol, shares * price, f"{shares} shares × {price}")
    workings.step("Market value", stocks.value(), "the sum of the lines above")


def explain_level(level: float, value: float, cash: float, divisor: float, workings: Workings) -> None:
    workings.section("Level")
    workings.step("Divisor", divisor, "in force during the day")
    if cash:
        workings.step("Dividend points", cash / divisor, f"{cash} / {divisor}")
    workings.step("Level", level, f"({value} + {cash}) / {divisor}" if cash else f"{value} / {divisor}")

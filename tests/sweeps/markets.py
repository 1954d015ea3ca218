"""Small imperfect markets, and the comparison of a sweep with ordinary runs."""

import datetime as dt

import numpy as np

import closebell
from tests.desk import sessions


def market(chance, days=70):
    """Gaps, late starts, flat spells, closes on a Saturday, actions, a new ticker, and sparse rates."""
    dates = sessions(chance.choice(("2023-11-20", "2024-02-26")), days)
    prices, actions, rates = [], [], []
    for first in "ABC":
        close, symbol = chance.uniform(20, 200), first
        for date in dates[chance.choice((0, 0, 3)) :]:
            close *= 1 + chance.gauss(0, 0.01) * (chance.random() < 0.85)
            dated = {"date": date - dt.timedelta(date.weekday() == 0 and chance.random() < 0.5)}
            if symbol == "C" and chance.random() < 0.02:
                actions.append(dated | {"symbol": "C", "action": "rename", "other": (symbol := "D")})
            if chance.random() < 0.03:
                ratio = 3.0 if close > 60 else 0.3
                actions.append(dated | {"symbol": symbol, "action": "split", "ratio": ratio})
                close /= ratio
            for action in ("dividend", "special_dividend"):
                if chance.random() < 0.03:
                    actions.append(dated | {"symbol": symbol, "action": action, "amount": close / 50})
                    close *= 0.98
            if chance.random() < 0.94 or date == dates[-1]:
                when = dated["date"] if chance.random() < 0.1 and date < dates[-1] else date
                prices.append({"date": when, "symbol": symbol, "close": round(close, 2)})
    spans = {"R": (-1, 6), "S": (0, 5), "Y": (1, 5), "PE": (15, 35), "V": (0, 30), "RHO": (-1, 1)}
    for symbol, span in spans.items():
        for age in range(-2, (dates[-1] - dates[0]).days):
            if age == -2 or chance.random() < 0.4:
                date = dates[0] + dt.timedelta(age)
                rates.append({"date": date, "symbol": symbol, "value": round(chance.uniform(*span), 2)})
    actions = [dict.fromkeys(("ratio", "amount", "other")) | each for each in actions]
    return dates, {"prices": prices, "rates": rates} | ({"actions": actions} if actions else {})


def assert_equals_runs(result, data, *others):
    """Every variant has the dates and the bits of `closebell.run`, and halts if that does."""
    tables = [result.definition(n) | {"id": f"V{n}", "checks": "off"} for n in range(len(result.variants))]
    run = closebell.run([*others, *tables], data, check=False)
    series = [run.series(table["id"]) for table in tables]
    assert result.dates == sorted({date for each in series for date in each})
    expected = np.array([[each.get(date, np.nan) for each in series] for date in result.dates])
    np.testing.assert_array_equal(result.levels, expected.reshape(len(result.dates), len(tables)))
    states = {status["index"]: status["state"] for status in run.status}
    assert set(result.halted) == {n for n, table in enumerate(tables) if states[table["id"]] != "live"}

"""An index that starts from another calculation agent's level, series and bonds."""

import csv

import pytest
from click.testing import CliRunner

import closebell
from closebell.cli.main import main
from closebell.families import BadKey
from closebell.families.registry import parse_definition, to_table
from closebell.messages.events.defined_outcome import BondRebalance
from tests.desk import Desk, day
from tests.families.defined_outcome.markets import (
    EXPIRIES,
    PUTS,
    bond,
    close,
    dates,
    index,
    level,
    moved,
    quotes,
    rolls,
    write,
)

EVE, EXPIRY = "2024-04-18", "2024-04-19"
LEGS = {"atm_put": {"strike": 100}, "atm_call": {"strike": 100}, "otm_call": {"strike": 110}}


def series(expiry, **keys):
    """Its options are worth 0.5 × (2 × 8 - 7 - 2 × 4) = 0.5, so 49.5 is in bonds."""
    terms = {
        "value": 50,
        "struck": "2023-06-16",
        "expiry": expiry,
        "spot": 100,
        "equity_shares": 0.5,
        "legs": LEGS,
    }
    return terms | keys


def taken_over(first=None, **start):
    held = [first or series(EXPIRY), *map(series, EXPIRIES[1:4])]
    return index(base_date=EVE, start={"level": 200, "series": held} | start)


def test_the_next_level_continues_from_the_given_strikes_shares_and_bonds():
    def marks(date, price):
        return [bond(date), bond(date, "HELD", price=price, rating_sp="BB")]

    desk = Desk(taken_over(bonds={"B": 500, "HELD": 400}, cash=100))
    desk.deliver(
        [*close(EVE, bonds=marks(EVE, 100.0)), *close(EXPIRY, 101, marks(EXPIRY, 97.5), puts=moved(PUTS, 1))]
    )
    assert level(desk, EVE) == (200, "ok")
    told = [(roll.cause, str(roll.struck), roll.cap, roll.fixed_income) for roll in rolls(desk, EVE)]
    assert told == [("definition", "2023-06-16", pytest.approx(0.2), 49.5)] * 4
    # The bonds lose 1%. Series 1 settles at 2 × 1 a share, and the others' options are now worth 0.
    assert level(desk, EXPIRY) == (4 * 49.5 * 0.99 + 0.5 * 2, "ok")
    assert [(roll.series, roll.cause) for roll in rolls(desk, EXPIRY)] == [(1, "expiry")]
    assert not desk.of(BondRebalance)


def test_the_old_agents_values_and_brackets_count_in_place_of_ours():
    bracket = [[EXPIRIES[1], 100], [EXPIRIES[1], 120]]
    first = series(EXPIRIES[1], legs=LEGS | {"otm_call": {"strike": 110, "value": 4.5, "bracket": bracket}})
    desk = Desk(taken_over(first)).deliver([*close(EVE), *close(EXPIRY)])
    # Its short calls go from 4.5 to halfway between 8 and 2.
    assert level(desk, EXPIRY) == (200 - 0.5 * 2 * 0.5, "ok")
    assert desk.of(BondRebalance)[0].weights == {"B": 1}


def test_a_rounded_level_is_kept_and_a_waiting_series_rolls_at_once():
    desk = Desk(taken_over({"value": 50.004})).deliver([*close(EVE), *close(EXPIRY)])
    assert level(desk, EVE) == level(desk, EXPIRY) == (200, "ok")
    assert [roll.cause for roll in rolls(desk, EVE)] == ["definition"] * 3 + ["delayed"]


def test_a_missing_mark_or_chain_halts_until_it_is_sent():
    desk = Desk(taken_over(bonds={"B2": 1})).deliver(close(EVE, expiries=[]))
    assert "Bond B2 of `start` has no mark by 2024-04-18" in desk.alerts("halted")[0].message
    desk.send([bond(EVE, "B2")])
    assert "U has no usable quote on 2024-04-18 for the ATM put" in desk.alerts("halted")[1].message
    desk.send(quotes(EVE))
    assert desk.levels("X") == {day(EVE): 200}


@pytest.mark.parametrize(
    ("table", "says"),
    [
        (taken_over() | {"base_date": None}, "needs `base_date`"),
        (taken_over(level=100), "worth 200 together, but its `level` is 100"),
        (taken_over(series=[series(EXPIRY)]), "has 1 series, but the index has 4"),
        (taken_over(series(EVE)), "Series 1 of `start` runs from 2023-06-16 to 2024-04-18"),
        (taken_over(series(EXPIRY, spot=None)), "Series 1 of `start` lacks `spot`"),
        (taken_over(series(EXPIRY, shape="hedge")), "The hedge shape has otm_put, atm_call"),
        (taken_over(series(EXPIRY, legs=LEGS | {"otm_call": {"strike": 11}})), "struck at 11.0"),
        (taken_over(series(EXPIRY, shares=1)), "unknown field `shares`"),
    ],
)
def test_a_mistake_in_start_is_named(table, says):
    with pytest.raises(BadKey, match=says):
        parse_definition(table)


def test_start_comes_back_whole_from_the_journal():
    rules = parse_definition(taken_over(bonds={"B": 5}))
    assert parse_definition(to_table(rules)) == rules


def moving(date):
    """A market with coupon cash, a day with no chain, and a strike that is listed after the brackets are chosen."""
    step = day(date).day
    marks = [bond(date, price=100 - step / 10), bond(date, "=PAYS", coupon=7.2, maturity=day("2026-04-15"))]
    if date == "2024-04-17":
        return close(date, bonds=marks, expiries=[])
    listed = quotes(date, EXPIRIES[1:], {115: 2.8}, {}) if date > "2024-03-25" else []
    return [*close(date, 100 + step / 20, marks, puts=moved(PUTS, step / 20)), *listed]


@pytest.mark.parametrize("date", ["2024-04-16", "2024-04-17", EXPIRY, "2024-04-30"])
def test_what_export_writes_is_enough_to_carry_on(tmp_path, date):
    records = [each for today in dates("2024-03-18", "2024-05-02") for each in moving(today)]
    table = 'id = "X"\nfamily = "defined-outcome"\nshape = "protection"\nunderlying = "U"\n'
    old, new = tmp_path / "old.toml", tmp_path / "new.toml"
    old.write_text(f"[[index]]\n{table}launch_months = [1, 4, 7]\n")
    new.write_text(f'[[index]]\n{table}start = "export/{date}"\n')
    data = write(tmp_path / "all", records)
    arguments = ["export", "--defs", old, "--data", data, "--on", date, "--out", tmp_path / "export"]
    assert CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False).exit_code == 0

    # The new agent has nothing from before that day.
    ours = closebell.run(new, write(tmp_path / "since", [each for each in records if each.date >= day(date)]))
    theirs = {on: level for on, level in closebell.run(old, data).series("X").items() if on >= day(date)}
    assert len(set(theirs.values())) == len(theirs) > 2
    assert ours.series("X") == pytest.approx(theirs, rel=1e-12)

    def total(name, column):
        with (tmp_path / "export" / date / name).open() as file:
            return sum(float(row[column]) for row in csv.DictReader(file))

    assert total("series.csv", "value") == pytest.approx(theirs[day(date)])
    assert total("bond_basket.csv", "market_value") == pytest.approx(total("series.csv", "fixed_income"))

    legs = tmp_path / "export" / date / "legs.csv"
    legs.write_text(legs.read_text().replace("atm_put,P,", "atm_put,P,x", 1))
    with pytest.raises(closebell.InputError, match=r"legs.csv, line 2: `strike` is 'x10"):
        closebell.run(new, data)

"""Whenever the reader suggests a flag, that very text is given back to it, and the right values come out."""

import re
import shlex

import click
import pytest
from click.testing import CliRunner

from closebell.cli.options_data import data_options
from closebell.errors import InputError
from closebell.files.reader import read_tables
from closebell.messages.markers import SetAside
from tests.reader import test_kinds
from tests.reader.reading import workbook, write
from tests.reader.samples import SAMPLES

DAY = "2024-03-18"
SUGGESTED = re.compile(r"--[a-z-]+ (?:'[^']*'|\S*[^\s.,:])")


def attempt(arguments):
    """What is said, and each record as its date, kind and values."""
    said, records = [], []

    @click.command()
    @data_options
    def command(data, read_options):
        try:
            for table in read_tables(data, read_options, said.append):
                if not isinstance(table, SetAside):
                    rows = zip(table.dates, *table.columns.values(), strict=True)
                    records.extend(f"{table.kind.file} {' '.join(map(str, row))}" for row in rows)
        except InputError as error:
            said[:] = [f"Refused: {error}"]

    assert CliRunner().invoke(command, arguments, catch_exceptions=False).exit_code == 0
    return "\n".join(said), sorted(records)


def case(text, *steps, gives, name="ABC.csv", data=None):
    """A step is the start of the suggestion to take, and what a user would put for its capitals, if it has any."""
    steps = [step if isinstance(step, tuple) else (step, {}) for step in steps]
    return pytest.param(name, text, data or name, steps, gives, id=" ".join(start for start, _ in steps))


ONE = [f"prices {DAY} ABC 41.5"]
BOARDS = f"date,symbol,close,Board\n{DAY},ABC,41.5,Main list\n{DAY},ABC,990,Debt\n"
UNDATED = "Ticker,Close\nABC,41.5\n"
PAID = f"date,symbol,action,amount,cusip,why\n{DAY},A,dividend,1,X,usual\n{DAY},A,dividend,3,X,extra\n"
BOND = "date,id,price,coupon,maturity{}\n" + DAY + ",B,99,{},2030-01-15{}\n"
ROOTS = "date,underlying,option_symbol,bid,ask\n" + "".join(
    f"{DAY},ABC,{root}240621C00100000,{n},9\n" for n, root in enumerate(("ABC", "ABCW"), 1)
)
CASES = [
    case(BOARDS, "--where 'Board=Main", gives=ONE),
    case(BOARDS, "--column", gives=[f"prices {DAY} ABC Debt 990.0", f"prices {DAY} ABC Main list 41.5"]),
    case(BOARDS, "--where 'Board=*", gives=[*ONE, f"prices {DAY} ABC 990.0"]),
    case(
        f"Date,Papier,Close\n{DAY},A,1.5\n{DAY},B,2.5\n",
        "--column",
        gives=[f"prices {DAY} A 1.5", f"prices {DAY} B 2.5"],
    ),
    case(
        PAID,
        "--column",
        name="actions.csv",
        gives=[f"actions {DAY} A dividend 1.0 usual", f"actions {DAY} A dividend 3.0 extra"],
    ),
    case(
        ROOTS, "--where root=ABC", name="options.csv", gives=[f"options {DAY} ABC 2024-06-21 C 100.0 1.0 9.0"]
    ),
    case(test_kinds.BHAVCOPY.replace("EQ", "SM").replace("N2", "ST"), "--where", gives=ONE),
    case(
        f"Date,Ticker,Weight,Security Type\n{DAY},ABC,9,Stock\n{DAY},USD,1,Cash\n",
        "--where",
        data="U=ABC.csv",
        gives=[f"universe {DAY} U ABC 9.0"],
    ),
    case(UNDATED, ("--date", {"2024-01-31": DAY}), gives=ONE),
    case(
        f"Date: le 18 ventôse 2024\n{UNDATED}",
        ("--date", {"2024-01-31": DAY}),
        name="p_20240319.csv",
        gives=ONE,
    ),
    case(f"Ticker,Close,Foo,Dag\nABC,41.5,1,{DAY}\n", ("--column", {"HEADING": "Dag"}), gives=ONE),
    case("Date,Close\n03/04/2024,1.5\n", "--date-order dmy", gives=["prices 2024-04-03 ABC 1.5"]),
    case("Date,Close\n03/04/2024,1.5\n", "--date-order mdy", gives=["prices 2024-03-04 ABC 1.5"]),
    case(f"Date;Close\n{DAY};41.500\n", "--decimal point", gives=ONE),
    case(f"Date;Close\n{DAY};41.500\n", "--decimal comma", gives=[f"prices {DAY} ABC 41500.0"]),
    case(f"Date,Close\n{DAY},41'200\n", "--decimal point", gives=[f"prices {DAY} ABC 41200.0"]),
    case(f"Date,Settle\n{DAY},41'4\n", "--decimal ticks", gives=ONE),
    case(f"Date,Settle\n{DAY},110'037\n", "--decimal ticks", gives=[f"prices {DAY} ABC {110 + 3.75 / 32}"]),
    case(
        SAMPLES["CME web settlements"][1],
        "--decimal ticks",
        "--column",
        gives=[f"prices {DAY} JUN 24 110.109375", f"prices {DAY} SEP 24 110.5"],
    ),
    case("Date,Close\n2024-03-19T01:00Z,41.5\n", "--timezone America", gives=ONE),
    case("Date,Close\n2024-03-17 23:00:00+00:00,41.5\n", "--timezone Europe/Paris", gives=ONE),
    case("Date,Close\n1710687600,41.5\n", "--timezone Asia/Tokyo", gives=ONE),
    case(
        "Date,Close\n2024-03-18T15:00Z,41.5\n", "--timezone Asia/Tokyo", gives=["prices 2024-03-19 ABC 41.5"]
    ),
    case(f"Date,Close\n{DAY}T23:00Z,41.5\n", "--timezone UTC", gives=ONE),
    case(
        f"date,symbol,close\n{DAY},Газпром,1.5\n".encode("cp1251"),
        "--encoding cp1251",
        gives=[f"prices {DAY} Газпром 1.5"],
    ),
    case(
        f"Date,Close\n{DAY},41.5\n",
        ("--data", {"SYMBOL": "ABC", "FILE": "download 1.csv"}),
        name="download 1.csv",
        gives=ONE,
    ),
    case(f"Date,Open,High\n{DAY},1,41.5\n", ("--column", {"HEADING": "High"}), gives=ONE),
    case(
        f"Päivä,Avaus,Päätös\n{DAY},40,41.5\n",
        ("--column", {"HEADING": "Päätös"}),
        data="ABC=ABC.csv",
        gives=ONE,
    ),
    case(f"Date,Close*,Close (USD)\n{DAY},1,41.5\n", ("--column", {"HEADING": "Close (USD)"}), gives=ONE),
    case(
        f"Date,Rate Type,Rate (%),30-Day Average\n{DAY},X,,3.5\n", "--column", gives=[f"rates {DAY} ABC 3.5"]
    ),
    case(f",Mkt-RF,RF\n{DAY},,0.02\n", "--unit RF=daily", gives=[f"rates {DAY} RF 5.04"]),
    case(f"Date,R\n{DAY},0.0525\n", "--unit R=fraction", gives=[f"rates {DAY} R 5.25"]),
    case(f"Date,R\n{DAY},0.02\n", "--unit R=daily", gives=[f"rates {DAY} R 5.04"]),
    case(f"Date,Rate\n{DAY},525\n", "--unit ABC=bp", gives=[f"rates {DAY} ABC 5.25"]),
    case(f"Date,ABC\n{DAY},4.5\n", ("--prices", {"SYMBOL": "ABC"}), gives=[f"prices {DAY} ABC 4.5"]),
    case(f"Date,ABC\n{DAY},41.5\n", ("--rates", {"SYMBOL": "ABC"}), gives=[f"rates {DAY} ABC 41.5"]),
    case(f"Date,Close,Adj Close\n{DAY},41.5,40\n", "--close raw", gives=ONE),
    case(BOND.format("", 0.05, ""), "--unit coupon", gives=[f"bonds {DAY} B 99.0 5.0 2030-01-15"]),
    case(
        BOND.format("", 5, ""),
        ("--set rating", {"RATING": "A"}),
        gives=[f"bonds {DAY} B 99.0 5.0 2030-01-15 A"],
    ),
    case(
        BOND.format(",Par Value", 5, ",7"),
        ("--column par", {"HEADING": "Par Value"}),
        gives=[f"bonds {DAY} B 99.0 5.0 2030-01-15 7.0"],
    ),
    case(
        f"date,symbol,amount\n{DAY},A,1\n",
        ("--set", {"VALUE": "dividend"}),
        name="actions.csv",
        gives=[f"actions {DAY} A dividend 1.0"],
    ),
    case(
        f"date,symbol\n{DAY},A\n",
        ("--data", {"UNIVERSE": "U", "FILE": "universe.csv"}),
        name="universe.csv",
        gives=[f"universe {DAY} U A"],
    ),
    case(
        f"date,symbol\n{DAY},A\n",
        ("--set", {"VALUE": "U"}),
        data="universe=ABC.csv",
        gives=[f"universe {DAY} U A"],
    ),
    case(f"date,universe,symbol,indsutry\n{DAY},U,A,Oil\n", "--column", gives=[f"universe {DAY} U A Oil"]),
    case(
        {"One": [["Date", "Close"], [DAY, 41.5]], "Two": [["Date", "Close"], [DAY, 1]]},
        ("--sheet", {"NAME": "One"}),
        name="ABC.xlsx",
        gives=ONE,
    ),
]


@pytest.mark.parametrize(("name", "content", "data", "steps", "expected"), CASES)
def test_the_suggestion_leads_to_the_right_values(name, content, data, steps, expected):
    workbook(name, **content) if isinstance(content, dict) else write(name, content)
    arguments = ["--data", data]
    for start, filled in steps:
        said, records = attempt(arguments)
        assert said.startswith("Refused") or records != expected
        suggestions = [each for each in SUGGESTED.findall(said) if each.startswith(start)]
        assert suggestions, said
        flag, setting = shlex.split(suggestions[0])
        for capitals, word in filled.items():
            setting = setting.replace(capitals, word)
        arguments = [flag, setting] if flag == "--data" else [*arguments, flag, setting]
    said, records = attempt(arguments)
    assert (records, said.startswith("Refused")) == (expected, False), said


def test_every_flag_is_among_those_tried():
    flags = {option.opts[0] for option in click.command()(data_options(lambda: None)).params}
    assert {start.split()[0] for each in CASES for start, _ in each.values[3]} == flags

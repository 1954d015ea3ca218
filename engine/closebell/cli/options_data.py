"""The flags of every command that reads market data files."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, get_args

import click

from closebell.cli.terminal import DATE
from closebell.errors import InputError
from closebell.files.reader import ReadOptions
from closebell.files.reader.options import DateOrder, DecimalMark

# Commands have a `date` of their own, so these flags' values go by other names.
_PREFIX = "read_flag_"
_FLAGS: dict[str, dict[str, Any]] = {
    "close": {
        "multiple": True,
        "metavar": "[SYMBOL=]adjusted|raw",
        "help": "Which closes to take from a download.",
    },
    "rates": {"multiple": True, "metavar": "SYMBOL", "help": "Read this series as a rate."},
    "prices": {"multiple": True, "metavar": "SYMBOL", "help": "Read this series as a price."},
    "unit": {
        "multiple": True,
        "metavar": "SYMBOL=UNIT",
        "help": "A rate's unit: percent, fraction, bp or daily.",
    },
    "date": {"type": DATE, "metavar": "DATE", "help": "The date of a file that has none."},
    "set": {"multiple": True, "metavar": "FIELD=VALUE", "help": "A field for files that lack its column."},
    "column": {"multiple": True, "metavar": "FIELD=HEADING", "help": "The column that holds a field."},
    "where": {
        "multiple": True,
        "metavar": "COLUMN=VALUE",
        "help": "Read only such rows. != leaves them out.",
    },
    "date-order": {"type": click.Choice(get_args(DateOrder)), "help": "How to read 01/02/2024."},
    "decimal": {"type": click.Choice(get_args(DecimalMark)), "help": "How to read 1.234 and 1,234."},
    "timezone": {"metavar": "ZONE", "help": "The exchange's zone, such as America/New_York."},
    "encoding": {"metavar": "NAME", "help": "The code page of files that are not Unicode."},
    "sheet": {"metavar": "NAME", "help": "The sheet to read from a workbook."},
}


def data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --data and the flags that settle it. The command receives `data` and `read_options`."""

    @wraps(command)
    def with_options(*args: Any, **given: Any) -> Any:
        flags = {flag: given.pop(_parameter(flag)) for flag in _FLAGS}
        return command(*args, read_options=_options(flags), **given)

    decorated: Callable[..., Any] = with_options
    for flag, settings in reversed(_FLAGS.items()):
        decorated = click.option(f"--{flag}", _parameter(flag), **settings)(decorated)
    return click.option(
        "--data",
        multiple=True,
        metavar="PATH",
        help="A folder, a file, SYMBOL=FILE or KIND=FILE. Repeatable.",
    )(decorated)


def _parameter(flag: str) -> str:
    return _PREFIX + flag.replace("-", "_")


def _options(flags: dict[str, Any]) -> ReadOptions:
    # A symbol may hold an equals sign, as ES=F does, and so may a heading or a value.
    closes: dict[str, Any] = dict(each.rpartition("=")[::2] for each in flags["close"])
    where: dict[str, Any] = {}
    for text in flags["where"]:
        heading, equals, value = map(str.strip, text.partition("="))
        if not heading or not equals:
            raise InputError(f"--where is {text!r}. Write it as --where COLUMN=VALUE.")
        where.setdefault(heading, []).append(value)
    return ReadOptions(
        date=flags["date"] and flags["date"].date(),
        date_order=flags["date-order"],
        decimal=flags["decimal"],
        encoding=flags["encoding"],
        timezone=flags["timezone"],
        sheet=flags["sheet"],
        close=closes.pop("", None),
        close_of=closes,
        rates=flags["rates"],
        prices=flags["prices"],
        units=_pairs("unit", flags["unit"], str.rpartition),
        columns=_pairs("column", flags["column"], str.partition),
        values=_pairs("set", flags["set"], str.partition),
        where=where,
    )


def _pairs(
    flag: str, given: Iterable[str], cut: Callable[[str, str], tuple[str, str, str]]
) -> dict[str, Any]:
    pairs = {}
    for text in given:
        name, _, value = map(str.strip, cut(text, "="))
        # `--column volume=` leaves a field unread.
        if not name or "=" not in text or not (value or flag == "column"):
            raise InputError(f"--{flag} is {text!r}. Write it as --{flag} {_FLAGS[flag]['metavar']}.")
        pairs[name] = value
    return pairs

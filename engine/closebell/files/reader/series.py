"""Lays out tables of prices or rates: long, wide, or the download of one series."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from closebell.errors import InputError
from closebell.files.reader.grid import Unsettled, flag, listed, text_of
from closebell.files.reader.header import FIGURES, Header, NoTable
from closebell.files.reader.headings import is_known, key_of, means
from closebell.files.reader.numbers import looks_like_number
from closebell.files.reader.options import wildcards
from closebell.files.reader.parts import Part, name_after_label, not_among, required
from closebell.files.reader.sheet import Sheet
from closebell.messages.records import Action, Price, Rate

_DETAILS = Price.__struct_fields__[len(required(Price)) :]
# Each action that may have a column of its own: the field that it gives, and the figures that mean none.
_EVENTS = {"split": ("ratio", (0.0, 1.0)), "dividend": ("amount", (0.0,))}
# With nothing else to go by, a table whose figures are all below this is one of rates.
_HIGHEST_RATE = 30
_RATE_WORDS = re.compile(r"(?i)%|(?<![a-z])(rates?|yields?|percent)(?![a-z])")
_PRICE_WORDS = re.compile(r"(?i)(?<![a-z])(prices?|closes?|levels?|index ?value)(?![a-z])")
_PAIR = re.compile(
    "((AUD|BRL|CAD|CHF|CN[HY]|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KRW|MXN|MYR|NOK|NZD|PHP|PLN|RON|RUB"
    "|SAR|SEK|SGD|THB|TRY|TWD|USD|ZAR)/?){2}(=X)?"
)
_TICKER = re.compile(r"[A-Z][A-Z0-9.-]{0,5}")
# One symbol's columns, by what they hold.
Roles = dict[str, int]


def series_fit(header: Header) -> int:
    """How many columns would be read if this were a table of series."""
    named = [("date", "day"), ("symbol", "series"), FIGURES, ("volume",), ("dividend",), ("split",)]
    return sum(bool(header.every(*each)) for each in named) if header.every(*FIGURES, *_EVENTS) else 0


class Series:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._options = sheet, sheet.options
        self._header = header = sheet.header
        self._dates = dates = _date_columns(header)
        sheet.date_columns.update(dates)
        self._symbols = _symbol_column(header, dates)
        taken = (*dates, self._symbols)
        self._others = [at for at, name in enumerate(header.names) if name and at not in taken]
        found = {role: sorted({*header.every(role)} - {*dates}) for role in (*FIGURES, *_DETAILS, *_EVENTS)}
        self._found = {role: columns for role, columns in found.items() if columns}
        # By symbol. The columns of a table that does not name its series in the header are under "".
        self._groups = (self._symbols is None and self._named_in_header()) or {"": self._one_group()}
        self._guessed: list[str] = []

    def parts(self) -> Iterator[Part]:
        sheet, options = self._sheet, self._options
        groups = self._groups = self._renamed()
        sheet.numbers([at for roles in groups.values() for at in roles.values()])
        for name, roles in groups.items():
            base = Part(Price, {} if self._symbols is None else {"symbol": self._symbols})
            base.sparse = ("close",) if len(groups) > 1 or (name and "level" in roles) else ()
            if self._dates:
                # Where each series has its own column of dates, that is the nearest on its left.
                on_left = (at for at in self._dates if at < min(roles.values()))
                base.columns["date"] = max(on_left, default=self._dates[0])
            if name:
                base.constants["symbol"] = name
            else:
                name_after_label(sheet, base)
            if "symbol" not in base.columns or base.only:
                only = name or sheet.label.symbol or options.values.get("symbol") or sheet.label.ticker()
                yield from self._parts(roles, base, only)
                continue
            singled = {*options.rates, *options.prices, *options.close_of}
            singled &= set(map(text_of, sheet.distinct([base.columns["symbol"]] if singled else [])))
            yield from self._parts(roles, replace(base, without=singled), "")
            for symbol in sorted(singled):
                yield from self._parts(roles, replace(base, only=symbol), symbol)
        if self._guessed:
            kind, other = ("rates", "--prices") if self._all_small else ("prices", "--rates")
            names = listed(filter(None, self._guessed)) or "its series"
            sheet.reading.note(f"Read {names} as {kind}, going by their size. {other} SYMBOL says otherwise.")

    def _named_in_header(self) -> dict[str, Roles]:
        header, found, others = self._header, self._found, self._others
        figures = [found[role] for role in FIGURES if role in found]
        if figures and (row := header.symbols(repeated=max(map(len, figures)) > 1)):
            return self._gathered((row[at], role, at) for role in found for at in found[role])
        paired = [(*pair, at) for at in others if (pair := _symbol_and_role(header.names[at]))]
        if not figures and any(role != "volume" for _, role, _ in paired):
            return self._gathered(paired)
        unknown = [header.names[at] for at in others if not is_known(header.names[at])]
        known, tickers = len(others) - len(unknown), len(list(filter(_TICKER.fullmatch, unknown)))
        # LOW, OPEN and NAV are tickers as well as headings, so the company that they keep decides.
        wide = tickers > max(2, 2 * known) or (found.keys() <= {"currency"} and known <= len(unknown))
        if not self._dates or not wide or header.is_chosen(*FIGURES):
            return {}
        columns = (at for at in others if not header.holds_text(at) and not header.holds_dates(at))
        return self._gathered((header.names[at], "level", at) for at in columns)

    def _gathered(self, columns: Iterable[tuple[str, str, int]]) -> dict[str, Roles]:
        groups: dict[str, Roles] = {}
        for symbol, role, at in columns:
            if groups.setdefault(symbol, {}).setdefault(role, at) != at or not symbol:
                both = f"two columns are both {self._header.names[at]!r} of {symbol!r}"
                raise InputError(f"{self._header.place}: {both}. Rename or delete one.")
        return {symbol: roles for symbol, roles in groups.items() if roles.keys() - _DETAILS}

    def _one_group(self) -> Roles:
        sheet, header = self._sheet, self._header
        for role in (role for role, columns in self._found.items() if len(columns) > 1):
            header.one(role)
        roles = {role: columns[0] for role, columns in self._found.items()}
        taken = [at for role, at in roles.items() if role not in _DETAILS]
        others = (at for at in self._others if at not in taken and not is_known(header.names[at]))
        unknown = [header.names[at] for at in others if any(map(looks_like_number, header.sample(at, 5)))]
        field = "value" if sheet.label.kind == "rates" or "rate" in roles else "close"
        if not taken:
            raise (InputError if sheet.label.kind else NoTable)(
                f"{header.place}: no column is a close, a rate or any other market data; it has"
                f" {listed(filter(None, header.names), 12)}. Name the column with --column {field}=HEADING."
            )
        starts_empty = not any(map(header.sample, taken)) and not header.every("cancelled")
        if unknown and starts_empty and not any(map(text_of, sheet.distinct(taken))):
            raise InputError(
                f"{header.place}: {header.names[taken[0]]!r} is empty, and {listed(map(repr, unknown))} hold"
                f" figures. Choose one, as in {flag('column', f'{field}={unknown[0]}')}."
            )
        return roles

    def _renamed(self) -> dict[str, Roles]:
        """With the layout's other names for its series, and the name that the file was given under."""
        groups, label, header = dict(self._groups), self._sheet.label, self._header
        filled = [name for name, roles in groups.items() if any(map(header.sample, roles.values()))]
        base = "".join(text_of(cell) for at in header.named("base") for cell in header.sample(at, 1))
        for pattern, alias in self._options.aliases.items():
            for name in filter(None, self._groups):
                if found := re.fullmatch(wildcards(pattern) + "()", name):
                    groups[alias.replace("{base}", base).replace("*", found[1])] = groups[name]
        only = list(self._groups) if len(self._groups) == 1 else filled
        if "" in groups or not label.symbol:
            # A statistical office's key, such as ESTR.B.X.WT, in a file that is named after its first part.
            is_key = len(only) == 1 and only[0].startswith(f"{label.ticker()}.") and only[0].count(".") > 2
            return {label.ticker(): groups[only[0]]} if is_key else groups
        if label.symbol not in groups and len(only) != 1:
            raise not_among(self._sheet, set(groups), " If it is one, give --column close=HEADING.")
        return {label.symbol: groups.get(label.symbol) or groups[only[0]]}

    def _parts(self, roles: Roles, base: Part, symbol: str) -> Iterator[Part]:
        if symbol in self._options.per_period and symbol not in self._options.units:
            raise InputError(
                f"{self._header.place}: {symbol} is a daily rate, the interest of one trading day, and indices"
                f" take yearly ones. Give {flag('unit', f'{symbol}=daily')}, which multiplies it by 252."
            )
        raw = True
        if figures := [roles[role] for role in ("level", "rate", *FIGURES) if role in roles]:
            if self._is_rate(roles, symbol):
                columns = base.columns | {"value": figures[0]}
                yield replace(base, kind=Rate, columns=columns, sparse=("value",))
                return
            at, raw = self._close(roles, symbol)
            columns = base.columns | {"close": at} | {name: roles[name] for name in _DETAILS if name in roles}
            maybe = bool(roles.keys() & {"adjusted", "split"} or self._options.closes_include)
            yield replace(base, columns=columns, adjusted=not raw, maybe_split_adjusted=maybe)
        for role, (name, nothing) in _EVENTS.items():
            if raw and role in roles:
                columns, constants = base.columns | {name: roles[role]}, base.constants | {"action": role}
                yield Part(Action, columns, constants, (name,), nothing, base.only, base.without)

    def _close(self, roles: Roles, symbol: str) -> tuple[int, bool]:
        """The column to take, and whether its closes are raw."""
        sheet, header, options = self._sheet, self._header, self._options
        plain = [roles[role] for role in ("close", "level", "rate") if role in roles]
        wanted = options.close_of.get(symbol, options.close)
        if not plain and wanted == "raw":
            raise InputError(
                f"{header.place}: it has only adjusted closes, {header.names[roles['adjusted']]!r}."
                " Leave out --close raw, or give it for other symbols alone, as in --close SPY=raw."
            )
        usually_adjusted = options.closes_include == "dividends"
        if not usually_adjusted and roles.keys().isdisjoint(("adjusted", *_EVENTS)):
            return plain[0], options.close_of.get(symbol) != "adjusted"
        # In a file of the project's own layout `close` is raw, and the dividends are in `actions`.
        own = (sheet.label.kind == "prices" and self._symbols is not None) or header.is_chosen("close")
        raw = wanted == "raw" or bool(plain and not wanted and own and not usually_adjusted)
        at = plain[0] if raw or "adjusted" not in roles else roles["adjusted"]
        state = "raw, so actions are added" if raw else "adjusted, so no dividend or split is added"
        other = "If they are raw, give --close raw." if not raw and "adjusted" not in roles else ""
        if plain and "adjusted" in roles:
            other = f"--close {'adjusted' if raw else 'raw'} takes the others."
        which = f"{symbol}'s closes" if symbol in options.close_of else "Closes"
        source = f" from {header.names[at]!r}" if is_known(header.names[at]) else ""
        sheet.reading.note(f"{which}{source} are taken as {state}. {'' if wanted else other}".strip())
        return at, raw

    def _is_rate(self, roles: Roles, symbol: str) -> bool:
        """The first sign that shows decides."""
        label, header, options = self._sheet.label, self._header, self._options
        at = next(roles[role] for role in FIGURES if role in roles)
        first = header.sample(self._symbols) if not symbol and self._symbols is not None else [symbol]
        in_percent = any(str(cell).endswith("%") for cell in header.sample(at, 5))
        for of_rates, of_prices in (
            (symbol in options.rates, symbol in options.prices),
            (label.kind == "rates", label.kind == "prices"),
            (symbol in options.units or in_percent, False),
            (False, roles.keys() & {"close", "adjusted"} or (first and _PAIR.fullmatch(text_of(first[0])))),
            ("rate" in roles or _RATE_WORDS.search(header.names[at]), "volume" in roles),
            (False, _PRICE_WORDS.search(f"{header.names[at]} {label.stem}")),
            (_RATE_WORDS.search(label.stem), False),
        ):
            if of_rates or of_prices:
                return bool(of_rates)
        self._guessed.append(symbol)
        return self._all_small

    @cached_property
    def _all_small(self) -> bool:
        columns = [roles["level"] for roles in self._groups.values() if "level" in roles]
        numbers = self._sheet.numbers(columns)
        with suppress(Unsettled):
            return not any(
                isinstance(figure := numbers.parse(cell, "percent"), float)
                and figure >= _HIGHEST_RATE
                and not self._header.is_remark([*(block.columns[at][row] for at in self._dates), cell], True)
                for block in self._sheet.blocks({*columns, *self._dates})
                for column in columns
                for row, cell in enumerate(block.columns[column])
            )
        return False


def _date_columns(header: Header) -> list[int]:
    named = header.every("date", "day", "ex_date")
    # Numbers under such a heading are counts of days, unless pandas has put the dates under no heading.
    counts = named and header.names[0] and not header.holds_text(named[0])
    if header.is_chosen("date") or counts or any(map(header.holds_dates, named)):
        return named
    first = (at for at, key in enumerate(header.keys[:3]) if not means(key, "expiry", "maturity"))
    return next(([at] for at in first if header.holds_dates(at)), named)


def _symbol_column(header: Header, dates: list[int]) -> int | None:
    named = (at for at in header.every("series") if at not in dates and header.holds_text(at))
    return header.one("symbol") if set(header.every("symbol")) - set(dates) else next(named, None)


def _symbol_and_role(heading: str) -> tuple[str, str] | None:
    """From a heading such as SPY.Close or Adj Close_SPY. The longest name of a role wins."""
    sides = [(heading[: cut.start()], heading[cut.end() :]) for cut in re.finditer(r"[ ._:-]+", heading[:80])]
    for symbol, rest in [*sides, *(side[::-1] for side in reversed(sides))]:
        role = "adjusted" if means(key_of(rest), "adjusted") else key_of(rest)
        if role in ("adjusted", "close", "volume") and symbol == symbol.upper():
            return symbol, role
    return None

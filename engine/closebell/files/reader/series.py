"""Lays out tables of prices or rates: long, wide, or the download of one series."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.grid import Unsettled, flag, listed, text_of
from closebell.files.reader.header import FIGURES, Header, NoTable
from closebell.files.reader.headings import is_known, key_of, names_for
from closebell.files.reader.parts import Part, name_after_label, not_among, required
from closebell.files.reader.sheet import Sheet
from closebell.messages.records import Action, Price, Rate

_DETAILS = Price.__struct_fields__[len(required(Price)) :]
_EVENTS = ("dividend", "split")
_ROLES = (*FIGURES, *_DETAILS, *_EVENTS)
# With nothing else to go by, a table whose figures are all below this is one of rates.
_HIGHEST_RATE = 30
_RATE_WORDS = re.compile(r"(?i)%|(?<![a-z])(rates?|yields?|percent)(?![a-z])")
_PRICE_WORDS = re.compile(r"(?i)(?<![a-z])(prices?|closes?|levels?)(?![a-z])")
_CURRENCY = (
    "(AUD|BRL|CAD|CHF|CN[HY]|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KRW|MXN|MYR|NOK|NZD|PHP|PLN|RUB|SAR|SEK|SGD"
    "|THB|TRY|TWD|USD|ZAR)"
)
_PAIR = re.compile(rf"{_CURRENCY}/?{_CURRENCY}(=X)?")
_SEPARATORS = re.compile(r"[ ._:-]+")
_TICKER = re.compile(r"[A-Z][A-Z0-9.-]{0,5}")


@dataclass
class _Group:
    """The columns of one symbol, by role. With no `symbol`, a column or the file's name supplies it."""

    symbol: str = ""
    roles: dict[str, int] = field(default_factory=dict)
    # Its heading is the symbol, and says nothing of what the figures are.
    bare: bool = False


def series_fit(header: Header) -> int:
    """How many columns would be read if this were a table of series."""
    if not header.every(*FIGURES, *_EVENTS):
        return 0
    named = [("date", "day"), ("symbol", "series"), FIGURES, ("volume",), ("dividend",), ("split",)]
    return sum(bool(header.every(*meanings)) for meanings in named)


def series_parts(sheet: Sheet) -> list[Part]:
    header = sheet.header
    dates = _date_columns(header)
    sheet.date_columns.update(dates)
    symbols = _symbol_column(header, dates)
    groups = _groups(sheet, dates, symbols)
    if sheet.label.symbol and groups[0].symbol:
        chosen = [group for group in groups if group.symbol == sheet.label.symbol or len(groups) == 1]
        if not chosen:
            raise not_among(
                sheet, {group.symbol for group in groups}, " If it is one, give --column close=HEADING."
            )
        groups = [replace(chosen[0], symbol=sheet.label.symbol)]
    elif (
        len(groups) == 1
        and groups[0].symbol.count(".") > 1
        and sheet.label.ticker() == groups[0].symbol.split(".")[0]
    ):
        # A statistical office's key, such as ESTR.B.X.WT, in a file that is named after its first part.
        groups[0].symbol = sheet.label.ticker()
    figures = [at for group in groups for at in group.roles.values()]
    sheet.numbers(figures)
    planner = _Planner(sheet, [group.roles["level"] for group in groups if "level" in group.roles], symbols)
    parts: list[Part] = []
    for group in groups:
        base = Part(Price, {} if symbols is None else {"symbol": symbols})
        if dates:
            # Where each series has its own column of dates, that is the nearest on its left.
            first = min(group.roles.values())
            base.columns["date"] = max((at for at in dates if at < first), default=dates[0])
        if group.symbol:
            base.constants["symbol"] = group.symbol
        else:
            name_after_label(sheet, base)
        parts += planner.parts(group, base, sparse=group.bare or len(groups) > 1)
    planner.report()
    return parts


def _date_columns(header: Header) -> list[int]:
    named = header.every("date", "day", "ex_date")
    if named and (
        header.is_chosen("date") or header.holds_dates(named[0]) or not header.holds_text(named[0])
    ):
        return named
    return next(([at] for at in range(min(len(header.names), 3)) if header.holds_dates(at)), named)


def _symbol_column(header: Header, dates: list[int]) -> int | None:
    found = [at for at in header.every("symbol") if at not in dates]
    if found:
        return header.one("symbol") if len(found) > 1 else found[0]
    return next((at for at in header.every("series") if at not in dates and header.holds_text(at)), None)


def _groups(sheet: Sheet, dates: list[int], symbols: int | None) -> list[_Group]:
    header = sheet.header
    others = [at for at, name in enumerate(header.names) if name and at not in dates and at != symbols]
    found = {role: [at for at in header.every(role) if at not in dates] for role in _ROLES}
    if symbols is None:
        repeated = any(len(found[role]) > 1 for role in FIGURES)
        if any(found[role] for role in FIGURES) and (row := header.symbols(repeated)):
            return _gathered(header, ((row[at], role, at) for role in _ROLES for at in found[role]))
        paired = [(*pair, at) for at in others if (pair := _symbol_and_role(header.names[at]))]
        if not any(found[role] for role in FIGURES) and any(
            role in ("close", "adjusted") for _, role, _ in paired
        ):
            return _gathered(header, iter(paired))
        known = sum(is_known(header.names[at]) for at in others)
        tickers = sum(
            not is_known(header.names[at]) and bool(_TICKER.fullmatch(header.names[at])) for at in others
        )
        # LOW, OPEN and NAV are tickers as well as headings, so the company that they keep decides.
        wide = tickers > max(2, 2 * known) or (
            not any(found[role] for role in (*FIGURES, *_EVENTS, "volume")) and 2 * known <= len(others)
        )
        if dates and wide and not header.is_chosen(*FIGURES):
            figures = [at for at in others if not header.holds_text(at) and not header.holds_dates(at)]
            if figures:
                return _gathered(header, ((header.names[at], "level", at) for at in figures), bare=True)
    roles = {role: columns[0] for role, columns in found.items() if columns}
    for role in (role for role in roles if len(found[role]) > 1):
        header.one(role)
    taken = [at for role, at in roles.items() if role not in _DETAILS]
    unknown = [at for at in others if not is_known(header.names[at]) and header.holds_figures(at)]
    field = "value" if sheet.label.kind == "rates" or "rate" in roles else "close"
    if not taken:
        raise (InputError if sheet.label.kind else NoTable)(
            f"{header.place}: no column is a close, a rate or any other market data; it has"
            f" {listed(filter(None, header.names), 12)}. Name the column with --column {field}=HEADING."
        )
    if unknown and not any(map(text_of, sheet.distinct(taken))) and not header.every("cancelled"):
        raise InputError(
            f"{header.place}: {header.names[taken[0]]!r} is empty, and"
            f" {listed(repr(header.names[at]) for at in unknown)}"
            f" hold figures. Choose one, as in {flag('column', f'{field}={header.names[unknown[0]]}')}."
        )
    return [_Group("", roles)]


def _symbol_and_role(heading: str) -> tuple[str, str] | None:
    """From a heading such as SPY.Close or Adj Close_SPY. The longest name of a role wins."""
    cuts = list(_SEPARATORS.finditer(heading[:80]))
    sides = [(heading[: cut.start()], heading[cut.end() :]) for cut in cuts]
    for symbol, rest in [*sides, *(side[::-1] for side in reversed(sides))]:
        for role in ("adjusted", "close", "volume"):
            if key_of(rest) in names_for(role)[: 3 if role == "adjusted" else 1] and symbol == symbol.upper():
                return symbol, role
    return None


def _gathered(header: Header, columns: Iterator[tuple[str, str, int]], bare: bool = False) -> list[_Group]:
    groups: dict[str, _Group] = {}
    for symbol, role, at in columns:
        if groups.setdefault(symbol, _Group(symbol, {}, bare)).roles.setdefault(role, at) != at or not symbol:
            raise InputError(
                f"{header.place}: two columns are both {header.names[at]!r} of {symbol!r}. Rename or delete one."
            )
    return [group for group in groups.values() if group.roles.keys() - _DETAILS]


class _Planner:
    """Decides for each symbol whether it is a price or a rate, and which closes to take."""

    def __init__(self, sheet: Sheet, neutral: list[int], symbols: int | None) -> None:
        self._sheet, self._neutral, self._symbols = sheet, neutral, symbols
        self._guess: bool | None = None
        self._guessed: dict[bool, list[str]] = {True: [], False: []}

    def parts(self, group: _Group, base: Part, sparse: bool) -> Iterator[Part]:
        options = self._sheet.options
        if self._symbols is None or "symbol" in base.constants or base.only:
            symbol = base.constants.get("symbol") or min(base.only or [options.values.get("symbol", "")])
            yield from self._parts(group, base, symbol or self._sheet.label.ticker(), sparse)
            return
        singled = {*options.rates, *options.prices, *options.close_of}
        singled = singled and singled & set(map(str.strip, map(str, self._sheet.distinct([self._symbols]))))
        yield from self._parts(group, Part(Price, base.columns, without=frozenset(singled)), "", sparse)
        for symbol in sorted(singled):
            yield from self._parts(group, Part(Price, base.columns, only=frozenset([symbol])), symbol, sparse)

    def report(self) -> None:
        for as_rates, symbols in self._guessed.items():
            if symbols:
                kind, other = ("rates", "--prices") if as_rates else ("prices", "--rates")
                names = listed(filter(None, symbols)) or "its series"
                self._sheet.reading.note(
                    f"Read {names} as {kind}, going by the size of the figures. {other} SYMBOL says otherwise."
                )

    def _parts(self, group: _Group, base: Part, symbol: str, sparse: bool) -> Iterator[Part]:
        def part(kind: type[Price | Rate | Action], columns: dict[str, int], **rest: Any) -> Part:
            constants = base.constants | rest.pop("constants", {})
            return replace(base, kind=kind, columns=base.columns | columns, constants=constants, **rest)

        roles, options, raw = group.roles, self._sheet.options, True
        if symbol in options.per_period and symbol not in options.units:
            raise InputError(
                f"{self._sheet.header.place}: {symbol} is a daily rate, the interest of one trading day, and indices"
                f" take yearly ones. Give {flag('unit', f'{symbol}=daily')}, which multiplies it by 252."
            )
        if roles.keys() & FIGURES and self._is_rate(group, symbol):
            at = next(roles[role] for role in ("level", "rate", *FIGURES) if role in roles)
            yield part(Rate, {"value": at}, sparse=("value",))
            return
        if roles.keys() & FIGURES:
            at, raw = self._close(roles, symbol)
            yield part(
                Price,
                {"close": at} | {name: roles[name] for name in _DETAILS if name in roles},
                sparse=("close",) * sparse,
                adjusted=not raw,
                maybe_split_adjusted=bool(roles.keys() & {"adjusted", "split"} or options.closes_include),
            )
        for role, name, nothing in (("split", "ratio", (0.0, 1.0)), ("dividend", "amount", (0.0,))):
            if raw and role in roles:
                yield part(
                    Action, {name: roles[role]}, constants={"action": role}, sparse=(name,), nothing=nothing
                )

    def _close(self, roles: dict[str, int], symbol: str) -> tuple[int, bool]:
        """The column to take, and whether its closes are raw."""
        sheet, header, options = self._sheet, self._sheet.header, self._sheet.options
        plain = next((roles[role] for role in ("close", "level", "rate") if role in roles), None)
        wanted = options.close_of.get(symbol, options.close)
        if plain is None and wanted == "raw":
            raise InputError(
                f"{header.place}: it has only adjusted closes, {header.names[roles['adjusted']]!r}."
                " Leave out --close raw, or give it for other symbols alone, as in --close SPY=raw."
            )
        events = bool(roles.keys() & _EVENTS)
        if (
            plain is not None
            and "adjusted" not in roles
            and not events
            and options.closes_include != "dividends"
        ):
            return plain, options.close_of.get(symbol) != "adjusted"
        # In a file of the project's own layout `close` is raw, and the dividends are in `actions`.
        own = sheet.label.kind == "prices" and self._symbols is not None
        chosen = header.is_chosen("close") and options.closes_include != "dividends"
        raw = plain is not None and (wanted == "raw" or (wanted is None and (own or chosen)))
        at = plain if plain is not None and (raw or "adjusted" not in roles) else roles["adjusted"]
        if raw:
            state = "raw" + ", and its dividends and splits are actions" * events
            other = "--close adjusted takes the adjusted ones." * ("adjusted" in roles)
        elif "adjusted" in roles:
            state, other = (
                "adjusted, so they include dividends",
                "--close raw takes the others." * (plain is not None),
            )
        else:
            state, other = (
                "taken as adjusted, so no dividend or split is added",
                "If they are raw, give --close raw.",
            )
        which = f"{symbol}'s closes" if symbol in options.close_of else "Closes"
        source = f" from {header.names[at]!r}" * is_known(header.names[at])
        sheet.reading.note(f"{which}{source} are {state}. {other * (not wanted)}".strip())
        return at, raw

    def _is_rate(self, group: _Group, symbol: str) -> bool:
        sheet, roles = self._sheet, group.roles
        if symbol and (symbol in sheet.options.rates or symbol in sheet.options.prices):
            return symbol in sheet.options.rates
        if sheet.label.kind in ("prices", "rates"):
            return sheet.label.kind == "rates"
        at = next(roles[role] for role in FIGURES if role in roles)
        heading = sheet.header.names[at]
        if symbol in sheet.options.units or any(
            str(cell).endswith("%") for cell in sheet.header.sample(at)[:5]
        ):
            return True
        names = [symbol] if symbol or self._symbols is None else sheet.header.sample(self._symbols)[:1]
        if "close" in roles or "adjusted" in roles or any(_PAIR.fullmatch(text_of(name)) for name in names):
            return False
        if "rate" in roles or _RATE_WORDS.search(heading):
            return True
        if "volume" in roles or _PRICE_WORDS.search(heading) or _PRICE_WORDS.search(sheet.label.stem):
            return False
        if _RATE_WORDS.search(sheet.label.stem):
            return True
        if self._guess is None:
            self._guess = self._all_small()
        self._guessed[self._guess].append(symbol)
        return self._guess

    def _all_small(self) -> bool:
        numbers = self._sheet.numbers(self._neutral)
        for block in self._sheet.blocks({*self._neutral, *self._sheet.date_columns}):
            dates = [block.columns[at] for at in self._sheet.date_columns]
            for at in self._neutral:
                for row, cell in enumerate(block.columns[at]):
                    try:
                        figure = numbers.parse(cell, "percent")
                    except Unsettled:
                        return False
                    if isinstance(figure, float) and figure >= _HIGHEST_RATE:
                        cells = [*(column[row] for column in dates), cell]
                        if not self._sheet.header.is_remark(cells, dated=True):
                            return False
        return True

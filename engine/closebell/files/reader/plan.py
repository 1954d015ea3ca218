"""Works out from a table's headings which kind of record it holds, and where each field is."""

import difflib
import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.grid import flag, listed, text_of
from closebell.files.reader.header import Header, NoTable
from closebell.files.reader.headings import is_known, names_for, squash
from closebell.files.reader.mixtures import check_members
from closebell.files.reader.parts import Part, name_after_label, required
from closebell.files.reader.series import series_fit, series_parts
from closebell.files.reader.sheet import Sheet
from closebell.messages.records import (
    KINDS,
    Action,
    Fundamental,
    Member,
    OptionQuote,
    Price,
    Rate,
    Record,
    Trade,
)
from closebell.messages.records.base import ALWAYS

_BY_FILE = {kind.file: kind for kind in KINDS.values()}
# The OCC's contract symbol: root, expiry, right, and strike in thousandths.
_CONTRACT = re.compile(r"(?:O:|\.)?([A-Z][A-Z0-9.]{0,6}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.IGNORECASE)
_PIECES: dict[str, Callable[[re.Match[str]], Any]] = {
    "underlying": lambda found: found[1],
    "expiry": lambda found: f"20{found[2]}-{found[3]}-{found[4]}",
    "right": lambda found: found[5],
    "strike": lambda found: int(found[6]) / 1000,
}
# Where a kind's field goes by other headings than its name's. An ISIN names the stock, and not the action.
_MEANINGS: dict[tuple[type, str], tuple[str, ...]] = {
    (Action, "date"): ("ex_date", "date"),
    (Action, "id"): ("action_id",),
    (Fundamental, "date"): ("date", "known"),
}
_SIDES = {"C": ("call", "calls", "c"), "P": ("put", "puts", "p")}


def parts_of(sheet: Sheet) -> list[Part]:
    kind = _kind_of(sheet)
    if kind is Member:
        check_members(sheet)
    if kind is None:
        parts = series_parts(sheet)
    else:
        parts = _option_parts(sheet) if kind is OptionQuote else [_part(sheet, kind)]
    cancelled = sheet.header.one("cancelled")
    for part in parts:
        if kind:
            name_after_label(sheet, part)
        if cancelled is not None:
            part.columns["cancelled"] = cancelled
        _supply(sheet, part)
    _account(sheet, parts)
    return parts


def trade_part(sheet: Sheet) -> Part | None:
    """None unless the table is named as trades, or has the columns and times of day that they have."""
    header = sheet.header
    if sheet.label.kind not in ("", "trades") or not (sheet.label.kind or holds_trades(header)):
        return None
    part = _part(sheet, Trade)
    if (date := header.one("date")) is not None and (time := part.columns.get("time", date)) != date:
        part.columns["time"] = header.derive(header.names[time], [date, time], _moment)
    name_after_label(sheet, part)
    _supply(sheet, part)
    return part


def _moment(day: Any, time: Any) -> str:
    return text_of(time) if len(text_of(time)) > 18 else f"{text_of(day)} {text_of(time)}"


def holds_trades(header: Header) -> bool:
    times = header.every("time")
    if not times or not header.every("price") or header.keys[times[0]] == "date":
        return False
    if header.keys[header.every("price")[0]] == "close":
        return False
    clocks = {
        re.sub(r".*?(\d?\d:\d\d\S*).*|.*", r"\1", text_of(cell)[:64]) for cell in header.sample(times[0])
    }
    # Closes may be stamped too, but at one time of day, or at two or three in UTC.
    return len(clocks - {""}) > (0 if header.keys[times[0]] == "time" else 3)


def _kind_of(sheet: Sheet) -> type[Record] | None:
    """None stands for series of prices or rates, which are laid out alike."""
    if named := _BY_FILE.get(sheet.label.kind):
        events_only = (
            named is Action and not sheet.header.every("action") and sheet.header.every("dividend", "split")
        )
        return None if named in (Price, Rate) or events_only else named
    header = sheet.header
    best, best_fit = None, series_fit(header)
    has_closes = best_fit and header.every("date", "day")
    for kind in KINDS.values():
        if kind in (Price, Rate) or (kind.dateless and best_fit):
            continue
        found = {
            name for name in kind.__struct_fields__ if header.every(*_MEANINGS.get((kind, name), [name]))
        }
        if kind is OptionQuote:
            found |= {"right", "bid", "ask"} if _sides(header) else set()
            found |= set(_PIECES) if _contracts(header) else set()
        own = set(required(kind)) - {"date", "symbol"}
        named_by_label = sheet.label.symbol and not (kind is Member and has_closes)
        lacking = own - found - {*sheet.options.values, *kind.key[: bool(named_by_label)]}
        # One that lacks a field or two is still the kind meant, and the error should say which.
        plausible = len(lacking) < len(own & found) or (not lacking and found - {"date"})
        fit = len(found) + 2 * (kind.file.rstrip("s") in sheet.label.stem.lower())
        if plausible and fit > best_fit and not (has_closes and "strike" in lacking):
            best, best_fit = kind, fit
    return best


def _part(sheet: Sheet, kind: type[Record] | type[Trade], skip: tuple[str, ...] = ()) -> Part:
    header = sheet.header
    names = (name for name in kind.__struct_fields__ if name not in skip)
    found = {name: header.one(*_MEANINGS.get((kind, name), [name])) for name in names}
    # A field's own name outranks another field's synonym.
    own = {at for name, at in found.items() if at is not None and header.keys[at] == squash(name)}
    columns = {
        name: at
        for name, at in found.items()
        if at is not None and (at not in own or header.keys[at] == squash(name) or header.is_chosen(name))
    }
    unnamed = header.keys[0] in ("", *names_for("day")) and header.keys[0] != "effectivedate"
    if "date" not in columns and kind is not Trade and unnamed and header.holds_dates(0):
        columns["date"] = 0
    return Part(kind, columns)


def _sides(header: Header) -> dict[str, dict[str, int]]:
    """The bid and ask of each right, where calls and puts stand side by side."""
    named = {
        right: {
            quote: at
            for quote in ("bid", "ask")
            for at, key in enumerate(header.keys)
            if any(key in (word + quote, quote + word) for word in words)
        }
        for right, words in _SIDES.items()
    }
    if all(len(quotes) == 2 for quotes in named.values()):
        return named
    bids, asks = header.every("bid"), header.every("ask")
    if len(bids) != 2 or len(asks) != 2:
        return {}
    words = [*header.keys, *(squash(text_of(cell)) for row in header.titles[-1:] for cell in row.cells)]
    rights = "PC" if next((word for word in words if word in ("calls", "puts")), "") == "puts" else "CP"
    return {right: {"bid": bid, "ask": ask} for right, bid, ask in zip(rights, bids, asks, strict=True)}


def _contracts(header: Header) -> list[int]:
    names = {*names_for("contract"), *names_for("symbol")}
    columns = (at for at, key in enumerate(header.keys) if key in names or at in header.every("contract"))
    return [at for at in columns if any(_CONTRACT.fullmatch(text_of(cell)) for cell in header.sample(at)[:5])]


_contract = lru_cache(maxsize=2**17)(lambda cell: _CONTRACT.fullmatch(text_of(cell)))


def _piece(name: str, *cells: Any) -> Any:
    return next((_PIECES[name](found) for found in map(_contract, cells) if found), None)


def _deliverable(underlying: Any, root: Any) -> Any:
    """After a corporate action the old contracts deliver something else, under a root such as XYZ1."""
    root = _piece("underlying", root) or text_of(root)
    return root if root[-1:].isdigit() and root.isalnum() and len(root) < 8 else underlying


def _option_parts(sheet: Sheet) -> list[Part]:
    header = sheet.header
    sides, contracts = _sides(header), _contracts(header)
    part = _part(sheet, OptionQuote, ("bid", "ask", "right") if sides else ())
    columns = part.columns = {name: at for name, at in part.columns.items() if at not in contracts}
    if (at := columns.get("underlying")) is not None and (roots := header.named("root") or contracts):
        columns["underlying"] = header.derive(header.names[at], [at, roots[0]], _deliverable)
        if roots is contracts:
            header.derive("root", contracts, partial(_piece, "underlying"))
    for name in _PIECES if contracts else ():
        if name not in columns and not (name == "right" and sides):
            columns[name] = header.derive(header.names[contracts[0]], contracts, partial(_piece, name))
    return [
        replace(part, columns=columns | quotes, constants={"right": right}, sparse=("bid", "ask"))
        for right, quotes in sides.items()
    ] or [part]


def _supply(sheet: Sheet, part: Part) -> None:
    """Fill in what the table lacks from the options and the file's name, or say which flag would."""
    header, name = sheet.header, part.name_field
    given = part.columns.keys() | part.constants.keys()
    for each in part.kind.__struct_fields__:
        if each not in given and each in sheet.options.values:
            part.constants[each] = sheet.options.values[each]
            sheet.reading.detail(f"`{each}` is {part.constants[each]!r} in every row, as --set says.")
    lacking = [each for each in required(part.kind) if each not in given and each not in part.constants]
    if name in lacking and name in ("symbol", "underlying") and (ticker := sheet.label.ticker()):
        part.constants[name] = ticker
        lacking.remove(name)
        sheet.reading.note(f"The symbol is {ticker}, from the file's name. --data SYMBOL=FILE gives another.")
    if others := [each for each in lacking if each != "date"]:
        field = next((each for each in others if each != name), name)
        whole = f"--data {name.upper()}=FILE" if field == name else f"--set {field}=VALUE"
        error = InputError if sheet.label.kind or field == name else NoTable
        raise error(
            f"{header.place}: `{part.file}` needs `{field}`, and it is not among the columns"
            f" ({listed(filter(None, header.names), 12)}). Name its column with --column {field}=HEADING,"
            f" or give it for the whole file with {whole}."
        )
    if lacking:
        part.constants["date"] = ALWAYS if getattr(part.kind, "dateless", False) else sheet.date()


def _account(sheet: Sheet, parts: list[Part]) -> None:
    header, reading = sheet.header, sheet.reading
    used: dict[str, dict[str, None]] = {}
    for part in parts:
        for name, at in part.columns.items():
            used.setdefault(name, {})[header.names[at]] = None
    reading.columns = {name: list(headings) for name, headings in used.items()}
    taken = {at for part in parts for at in part.columns.values()}
    taken.update(sheet.where, header.derived, *(sources for sources, _ in header.derived.values()))
    reading.unused = [name for at, name in enumerate(header.names) if name and at not in taken]
    absent = [
        name
        for name in parts[0].kind.__struct_fields__
        if name not in used and name not in parts[0].constants
    ]
    for heading in reading.unused[:100]:
        if not is_known(heading) and (near := difflib.get_close_matches(heading.lower(), absent, 1, 0.82)):
            reading.note(
                f"The column {heading!r} is not read."
                f" If it is `{near[0]}`, give {flag('column', f'{near[0]}={heading}')}."
            )
    if "par_outstanding" in absent:
        reading.note(
            "No column is the amount outstanding, without which no bond is eligible. A fund's par value is only"
            " its holding. Give --column par_outstanding=HEADING or --set par_outstanding=AMOUNT."
        )
    ratings = [name for name in parts[0].kind.__struct_fields__ if name.startswith("rating_")]
    if ratings and set(ratings) <= set(absent):
        reading.note(
            f"No column is a rating, without which no bond is eligible. Give one, as in --set {ratings[0]}=A."
        )

"""Works out from a table's headings which kind of record it holds, and where each field is."""

import difflib
import re
from dataclasses import replace
from functools import partial
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.grid import HEAD_ROWS, flag, listed, text_of
from closebell.files.reader.header import Header, NoTable
from closebell.files.reader.headings import is_known, means, names_for, squash
from closebell.files.reader.mixtures import check_members
from closebell.files.reader.parts import Part, name_after_label, required
from closebell.files.reader.series import Series, series_fit
from closebell.files.reader.sheet import Sheet
from closebell.files.reader.sources import kind_named
from closebell.messages.records import KINDS, Action, Member, OptionQuote, Price, Rate, Record, Trade
from closebell.messages.records.base import ALWAYS

_BY_FILE = {kind.file: kind for kind in KINDS.values()}
# The OCC's contract symbol: root, expiry, right, and strike in thousandths.
_CONTRACT = re.compile(r"(?:O:|\.)?([A-Z][A-Z0-9.]{0,6}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.IGNORECASE)
_PIECES = {"underlying": "{0}", "expiry": "20{1}-{2}-{3}", "right": "{4}", "strike": ""}
# Where a kind's field goes by other headings than its name's. An ISIN names the stock, and not the action.
_MEANINGS = {
    "actions": {"date": "ex_date date", "id": "action_id"},
    "fundamentals": {"date": "date known"},
    "contracts": {"root": "root product", "symbol": "symbol contract", "expiry": "expiry last_trade_date"},
}
_SIDE = re.compile(r"(calls?|puts?|c|p)?(bid|ask)(calls?|puts?|c|p)?")


def parts_of(sheet: Sheet) -> list[Part]:
    kind = _kind_of(sheet)
    if kind is Member:
        check_members(sheet)
    if kind is None:
        parts = list(Series(sheet).parts())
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
    times, prices = header.every("time"), header.every("price")
    if not times or not prices or header.keys[times[0]] == "date" or header.keys[prices[0]] == "close":
        return False
    moments = (text for text in map(text_of, header.sample(times[0], HEAD_ROWS)) if len(text) < 40)
    clocks = {clock for text in moments for clock in re.findall(r"\d?\d:\d\d\S*", text)[:1]}
    # Closes may be stamped too, but at one time of day, or at two or three in UTC.
    return len(clocks) > (0 if header.keys[times[0]] == "time" else 3)


def _kind_of(sheet: Sheet) -> type[Record] | None:
    """None stands for series of prices or rates, which are laid out alike."""
    header = sheet.header
    if named := _BY_FILE.get(sheet.label.kind):
        events_only = named is Action and not header.every("action") and header.every("dividend", "split")
        return None if named in (Price, Rate) or events_only else named
    best, best_fit = None, series_fit(header)
    has_closes = best_fit and header.every("date", "day")
    for kind in KINDS.values():
        if kind in (Price, Rate) or (kind.dateless and best_fit):
            continue
        found = {name for name in kind.__struct_fields__ if header.every(*_meanings(kind, name))}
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


def _meanings(kind: type[Record] | type[Trade], name: str) -> list[str]:
    return _MEANINGS.get(getattr(kind, "file", ""), {}).get(name, name).split()


def _part(sheet: Sheet, kind: type[Record] | type[Trade], skip: tuple[str, ...] = ()) -> Part:
    header = sheet.header
    found = {name: header.one(*_meanings(kind, name)) for name in kind.__struct_fields__ if name not in skip}
    columns = {name: at for name, at in found.items() if at is not None}
    # A field's own name outranks another field's synonym.
    own = {name: at for name, at in columns.items() if header.keys[at] == squash(name)}
    lent = {name for name, at in columns.items() if at in own.values() and not header.is_chosen(name)}
    columns = {name: at for name, at in columns.items() if name in own or name not in lent}
    unnamed = header.keys[0] in ("", *names_for("day")) and header.keys[0] != "effectivedate"
    if "date" not in columns and kind is not Trade and unnamed and header.holds_dates(0):
        columns["date"] = 0
    return Part(kind, columns)


def _sides(header: Header) -> dict[str, dict[str, int]]:
    """The bid and ask of each right, where calls and puts stand side by side."""
    named: dict[str, dict[str, int]] = {"C": {}, "P": {}}
    for at, key in enumerate(header.keys):
        if (found := _SIDE.fullmatch(key)) and bool(found[1]) != bool(found[3]):
            named[key.replace(found[2], "")[0].upper()][found[2]] = at
    bids, asks = header.every("bid"), header.every("ask")
    if len(bids) == len(asks) == 2:
        words = [*header.keys, *(squash(text_of(cell)) for row in header.titles[-1:] for cell in row.cells)]
        rights = "PC" if next((word for word in words if word in ("calls", "puts")), "") == "puts" else "CP"
        return {right: {"bid": bid, "ask": ask} for right, bid, ask in zip(rights, bids, asks, strict=True)}
    return named if all(len(quotes) == 2 for quotes in named.values()) else {}


def _contracts(header: Header) -> list[int]:
    named = (at for at, key in enumerate(header.keys) if means(key, "contract", "symbol"))
    columns = sorted({*named, *header.every("contract")})
    return [at for at in columns if _piece("right", *header.sample(at, 5))]


def _piece(name: str, *cells: Any) -> Any:
    """From the first of some cells that is a contract's symbol."""
    found = next(filter(None, (_CONTRACT.fullmatch(text_of(cell)) for cell in cells)), None)
    return found and (int(found[6]) / 1000 if name == "strike" else _PIECES[name].format(*found.groups()))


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
            sheet.reading.details.add(f"`{each}` is {part.constants[each]!r} in every row, as --set says.")
    lacking = [each for each in required(part.kind) if each not in given and each not in part.constants]
    if name in lacking and name in ("symbol", "underlying") and (ticker := sheet.label.ticker()):
        part.constants[name] = ticker
        lacking.remove(name)
        sheet.reading.note(f"The symbol is {ticker}, from the file's name. --data SYMBOL=FILE gives another.")
    if others := [each for each in lacking if each != "date"]:
        field = next((each for each in others if each != name), name)
        by_name = field == name and sheet.label.kind == kind_named(sheet.label.stem)
        whole = f"--data {name.upper()}=FILE" if by_name else f"--set {field}=VALUE"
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
    absent = [name for name in parts[0].kind.__struct_fields__ if name not in used | parts[0].constants]
    for heading in reading.unused[:100]:
        if not is_known(heading) and (near := difflib.get_close_matches(heading.lower(), absent, 1, 0.82)):
            remedy = flag("column", f"{near[0]}={heading}")
            reading.note(f"The column {heading!r} is not read. If it is `{near[0]}`, give {remedy}.")
    if "par_outstanding" in absent:
        reading.note(
            "No column is the amount outstanding, without which no bond is eligible. A fund's par value is only"
            " its holding. Give --column par_outstanding=HEADING or --set par_outstanding=AMOUNT."
        )
    if {"rating_sp", "rating_moodys", "rating_fitch"} <= set(absent):
        reading.note("No column is a rating, without which no bond is eligible. Give --set rating_sp=RATING.")

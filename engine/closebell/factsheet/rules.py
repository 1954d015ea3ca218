"""What a definition tells a client: its rules, its volatility target, and what in it is not the real thing."""

import re
from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

from closebell.factsheet.formats import counted
from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.files.definitions_out import spelled_out

# The names of the simulated market's symbols, universes and contracts start so.
_SIMULATED = "SIM-"
# These are in the page's heading, or are the desk's own business.
_NO_RULES = ("id", "name", "family", "book", "feeds", "effective", "restate_within", "on_doubt", "checks")
_FORMULAS = ("signals", "weights")
_TARGETS = ("target", "target_vol", "vol_target", "target_volatility", "volatility_target")
_ENTRIES_SHOWN = 40


class Rules(NamedTuple):
    """Names and values, as text."""

    keys: list[tuple[str, str]]
    formulas: list[tuple[str, str]]


def rules_of(definition: Definition) -> Rules:
    table = {key: value for key, value in spelled_out(definition).items() if key not in _NO_RULES}
    formulas, parameters = [], {}
    if definition.family == "basket":
        signals, weights = (table.pop(part, {}) for part in _FORMULAS)
        formulas = [*signals.items(), *((f"weight of {name}", text) for name, text in weights.items())]
        formulas += [("growth", table.pop("growth"))] if "growth" in table else []
        parameters = table.pop("parameters", {})
    if isinstance(start := table.get("start"), dict):
        table["start"] = f"taken over at {start.get('level')}"
    keys = [*parameters.items(), *({"calendar": definition.calendar} | table).items()]
    return Rules(*([(name, as_text(value)) for name, value in part] for part in (keys, formulas)))


def changes(before: Definition, after: Definition) -> str:
    old, new = ({"family": each.family} | dict(chain(*rules_of(each))) for each in (before, after))
    changed = (key for key in old | new if old.get(key) != new.get(key))
    return "; ".join(f"{key} from {old.get(key, 'none')} to {new.get(key, 'none')}" for key in changed)


def as_text(value: Any, digits: int = 12) -> str:
    if isinstance(value, dict):
        return _joined([f"{key} = {as_text(each)}" for key, each in value.items()])
    if isinstance(value, list | tuple):
        return _joined([f"({as_text(each)})" if isinstance(each, dict) else as_text(each) for each in value])
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.{digits}g}" if isinstance(value, float) else str(value)


def volatility_target(definition: Definition) -> float | None:
    """A basket has one if it measures a volatility, and has a parameter with one of the usual names."""
    table = spelled_out(definition)
    if definition.family == "basket":
        formulas = " ".join(text for _, text in rules_of(definition).formulas)
        table = table.get("parameters", {}) if re.search(r"stdev|volatility|ewma|har\(", formulas) else {}
    targets = (table.get(name) for name in _TARGETS)
    return next((each for each in targets if isinstance(each, float) and 0 < each <= 1), None)


def is_simulated(definitions: Iterable[Definition], symbols: Iterable[str] = ()) -> bool:
    needs = (family_of(each).needs() for each in definitions)
    names = (name for each in needs for read in (each.prices, *each.records.values()) for name in read or ())
    return any(name.startswith(_SIMULATED) for name in (*symbols, *names))


def stand_ins(definitions: Iterable[Definition]) -> list[str]:
    """A sentence for each open model that takes the place of a proprietary one."""
    found = []
    for definition in definitions:
        table, index = spelled_out(definition), definition.id
        if definition.family == "balanced" and table["risk"] != "supplied":
            found.append(f"{index} measures risk by {table['risk'].upper()}, an open stand-in for truVol.")
        if definition.family != "equity" or table["weighting"] != "optimised":
            continue
        if table["score"] == "rbp" and table["rbp"] != "supplied":
            unless = ", unless its universe supplies the probabilities" if table["rbp"] == "auto" else ""
            found.append(f"{index} scores stocks by a reverse DCF, an open stand-in for RBP{unless}.")
        if "risk_model" not in table:
            found.append(f"{index} is optimised under an open stand-in for a commercial risk model.")
    return list(dict.fromkeys(found))


def _joined(entries: list[str]) -> str:
    more = len(entries) - _ENTRIES_SHOWN
    return (", ".join(entries[:_ENTRIES_SHOWN]) or "none") + (
        f" and {counted(more, 'other')}" if more > 0 else ""
    )

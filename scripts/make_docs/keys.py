"""The reference of keys. Defaults and ranges come from the structs, and meanings from `closebell init`'s comments."""

import json
import re
from dataclasses import dataclass, field
from importlib.resources import files

import msgspec
from msgspec.inspect import FloatType, IntType, LiteralType, UnionType, type_info

from closebell.families.definition import Definition
from closebell.families.registry import BUILT_IN, family_type
from closebell.messages.records.base import LARGEST
from scripts.make_docs.markdown import number, table

# A key, perhaps commented out and perhaps with an entry's name, and then the comment after its value.
KEY_LINE = re.compile(r"(?:# )?(\w+)(?:\.\w+)? = .*?(?:  # (.*))?")
# Values in a comment, which the page sets as code.
VALUE = re.compile(r'\{.*\}|"[^"]*"')


@dataclass
class Group:
    """The keys under one comment line of a template."""

    caption: str
    meanings: dict[str, str] = field(default_factory=dict)


def groups_of(template):
    groups, key = [], None
    for line in (files("closebell") / "templates" / f"{template}.toml").read_text("utf-8").splitlines():
        if found := KEY_LINE.fullmatch(line):
            key = found[1]
            groups[-1].meanings.setdefault(key, found[2] or "")
        elif line.startswith("#"):
            groups.append(Group(line.removeprefix("# ")))
        elif line:
            # An indented comment goes on with the one above.
            groups[-1].meanings[key] += line.strip().removeprefix("#")
    return groups


def default_of(key):
    if key.required:
        return "required"
    value = key.default_factory() if key.default is msgspec.NODEFAULT else key.default
    if value in (None, "", (), [], {}):
        return ""
    return number(value) if type(value) in (int, float) else f"`{json.dumps(value)}`"


def types_of(key):
    return key.type.types if isinstance(key.type, UnionType) else (key.type,)


def range_of(key):
    for kind in types_of(key):
        if isinstance(kind, IntType):
            return f"{kind.ge}–{kind.le}"
        if isinstance(kind, FloatType):
            low, high = (kind.ge if kind.gt is None else kind.gt), (kind.le if kind.lt is None else kind.lt)
            if high == LARGEST:
                return "" if low == -LARGEST else f"{'≥' if kind.gt is None else '>'} {number(low)}"
            opens, closes = "[" if kind.gt is None else "(", "]" if kind.lt is None else ")"
            return f"{opens}{number(low)}, {number(high)}{closes}"
    return ""


def row(key, meaning):
    """Raises for a comment that is missing, or that leaves out one of the key's choices."""
    if not meaning:
        raise ValueError(f"`{key.encode_name}` has no comment in its template.")
    choices = [value for kind in types_of(key) if isinstance(kind, LiteralType) for value in kind.values]
    if unnamed := [value for value in choices if value != key.default and f'"{value}"' not in meaning]:
        raise ValueError(f"The template's comment on `{key.encode_name}` does not name {unnamed}.")
    meaning = re.sub(r"^[a-z]+\b(?!_)", lambda word: word[0].capitalize(), meaning)
    return f"`{key.encode_name}`", default_of(key), range_of(key), VALUE.sub(r"`\g<0>`", meaning)


def tables(struct, groups):
    keys = {key.encode_name: key for key in type_info(struct).fields}
    for group in groups:
        yield VALUE.sub(r"`\g<0>`", group.caption)
        rows = (row(keys[name], meaning) for name, meaning in group.meanings.items())
        yield table(("Key", "Default", "Range", "Meaning"), rows)


def blocks():
    (common,) = groups_of("common")
    common.caption = "Every family takes these, besides its own."
    yield "## Every index"
    yield from tables(Definition, [common])
    for family in BUILT_IN:
        groups = groups_of(family)
        groups[0].caption += f" [How it is calculated](../families/{family}.md)."
        yield f"## `{family}`"
        yield from tables(family_type(family).definition_type, groups)

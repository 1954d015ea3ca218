"""Short definitions of everyday rulebooks, which run as they stand on the simulated market.

An entry is NAME.toml. Its first line is a comment that says what it is. Its index has the id NAME, in
capitals, and the ids of any others that it defines start with that and a hyphen.
"""

import json
import re
from pathlib import Path


def entries() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"), key=lambda p: p.stem)}


def summary(name: str) -> str:
    return entries()[name].read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def entry_text(name: str, index: str | None = None) -> str:
    """The entry, with `index` in place of its own id."""
    # A JSON string is a TOML string too.
    opening = json.dumps(index or name.upper(), ensure_ascii=False)[:-1]
    text = entries()[name].read_text(encoding="utf-8")
    return re.sub(f'"{re.escape(name.upper())}(?=["-])', lambda _: opening, text)

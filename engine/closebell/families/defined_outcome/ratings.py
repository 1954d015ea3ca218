"""The three agencies' long-term ratings on one scale."""

import re
from functools import lru_cache

_LETTERS = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C RD SD D"
_MOODYS = "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA C"
_NOTCHES = {name: place for scale in (_LETTERS, _MOODYS) for place, name in enumerate(scale.split())}
# Marks for a provisional, unsolicited or watched rating leave its notch as it is.
_DECORATED = re.compile(r"(?:\(P\))?\s*(.*?)U?\s*(?:/?\*[+-]?)?", re.DOTALL)
_NO_RATING = ("", "-", "NR", "WR", "WD", "NA", "N/A")


def is_rating(text: str) -> bool:
    """False for the words with which vendors say that an agency gives none."""
    return text.strip().upper() not in _NO_RATING


@lru_cache(maxsize=256)
def notch(rating: str) -> int | None:
    """Steps below AAA, or None for what is on no agency's scale."""
    bare = _DECORATED.fullmatch(rating.strip().upper().replace("−", "-"))
    return _NOTCHES.get(bare[1]) if bare else None

"""Who may read, who may act, and which other sites' pages may call the feed. Tokens are never shown."""

import hmac
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from aiohttp import web

from closebell.errors import ClosebellError, InputError

SHORTEST_OPERATOR_TOKEN = 16
_TOKEN = re.compile(r"[!-~]+")
_ORIGIN = re.compile(r"(https?)://([a-z0-9._-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?/?")
_USUAL_PORTS = {"http": "80", "https": "443"}


class Unauthorised(ClosebellError):
    """The request has no token, or one that the feed does not know."""


class Forbidden(ClosebellError):
    """The request asks to act, and may only read."""


@dataclass(frozen=True)
class Access:
    """`token` is the subscribers'. `operators` gives each one's own token by name."""

    token: str | None = field(default=None, repr=False)
    operators: Mapping[str, str] = field(default_factory=dict, repr=False)
    origins: frozenset[str] = frozenset()

    @classmethod
    def from_environment(cls, origins: Iterable[str] = (), environ: Mapping[str, str] = os.environ) -> Self:
        token = environ.get("CLOSEBELL_FEED_TOKEN", "").strip() or None
        if token and not _TOKEN.fullmatch(token):
            raise InputError("CLOSEBELL_FEED_TOKEN cannot go in a header. Use ASCII, with no spaces.")
        given = list(origins) or environ.get("CLOSEBELL_FEED_ORIGINS", "").replace(",", " ").split()
        return cls(
            token,
            _operators(environ.get("CLOSEBELL_FEED_OPERATORS", ""), token),
            frozenset(map(_origin, given)),
        )

    def reader(self, request: web.Request) -> None:
        """Raises `Unauthorised`. An operator's token reads too."""
        if self.token and not (_bears(request, self.token) or self._name(request)):
            raise Unauthorised("Send the feed's token as `Authorization: Bearer TOKEN`.")

    def operator(self, request: web.Request) -> str:
        """The name of the operator who sent it. Raises `Unauthorised` or `Forbidden`."""
        if not self.operators:
            raise Forbidden(
                "This feed only reads: it has no operators. Name them in CLOSEBELL_FEED_OPERATORS."
            )
        if name := self._name(request):
            return name
        if self.token and _bears(request, self.token):
            raise Forbidden("That is the subscribers' token, which only reads. Use your operator's token.")
        raise Unauthorised("That is no operator's token. Send yours as `Authorization: Bearer TOKEN`.")

    def cors_headers(self, request: web.Request) -> dict[str, str]:
        """They let another site's page read. None lets it act."""
        if not self.origins:
            return {}
        origin, headers = request.headers.get("Origin", ""), {"Vary": "Origin"}
        method = request.headers.get("Access-Control-Request-Method", request.method)
        if not origin or method not in ("GET", "HEAD") or self.origins.isdisjoint((origin, "*")):
            return headers
        headers["Access-Control-Allow-Origin"] = "*" if "*" in self.origins else origin
        if request.method == "OPTIONS":
            return headers | {
                "Access-Control-Allow-Headers": "Authorization, Last-Event-ID",
                "Access-Control-Max-Age": "600",
            }
        return headers | {"Access-Control-Expose-Headers": "Link, Retry-After, X-Total-Count"}

    def _name(self, request: web.Request) -> str | None:
        found = [name for name, token in self.operators.items() if _bears(request, token)]
        return found[0] if found else None


def _bears(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    return (
        hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
        and scheme.lower() == "bearer"
    )


def _operators(text: str, subscribers: str | None) -> dict[str, str]:
    operators: dict[str, str] = {}
    entries = [entry for entry in re.split(r"[,\n]", text) if entry.strip()]
    for number, entry in enumerate(entries, 1):
        name, _, token = (part.strip() for part in entry.partition("="))
        # An entry with no name is all token, so a fault is told by its number alone.
        where = f"Entry {number} of CLOSEBELL_FEED_OPERATORS"
        if not (0 < len(name) <= 128 and name.isprintable() and _TOKEN.fullmatch(token)):
            raise InputError(
                f"{where} cannot be read. Give NAME=TOKEN, with a token in ASCII and commas between entries."
            )
        if len(token) < SHORTEST_OPERATOR_TOKEN:
            raise InputError(
                f"{where} has a token of fewer than {SHORTEST_OPERATOR_TOKEN} characters. "
                "Make one with `openssl rand -hex 16`."
            )
        if token == subscribers or token in operators.values():
            raise InputError(f"{where} has a token that somebody else has too. Give each operator their own.")
        if name.casefold() in map(str.casefold, operators):
            raise InputError(f"{where} repeats a name. Give each operator one entry.")
        operators[name] = token
    return operators


def _origin(given: str) -> str:
    """As a browser sends it."""
    if given == "*":
        return given
    if not (found := _ORIGIN.fullmatch(given.lower())):
        raise InputError(
            f"The origin is {given[:80]!r}. Give one such as https://app.example.com, with no path, or *."
        )
    scheme, host, port = found.groups()
    return f"{scheme}://{host}" + (f":{port}" if port not in (None, _USUAL_PORTS[scheme]) else "")

"""The OpenAPI document, made from the routes and the structs that they give."""

import inspect
import re
from importlib.metadata import version
from typing import Any

import msgspec

from closebell.feed.web.replies import Gap, Problem
from closebell.feed.web.routes import ROUTES, Route, stream_ticks

_REFERENCE = "#/components/schemas/{name}"
_IN_PATH = {
    "index": {"type": "string", "description": "The index's id, percent-encoded."},
    "date": {"type": "string", "format": "date", "description": "The date of a close."},
}
_REFUSALS = {
    "400": "A parameter cannot be used.",
    "401": "The feed has a token, and the request did not give it.",
    "404": "There is no such index, level or basket.",
    "503": "The feed is too busy for this, or the replay failed.",
}


def document(*, token: bool) -> dict[str, Any]:
    kinds = [Problem, Gap, *(route.reply for route in ROUTES)]
    (problem, _, *replies), schemas = msgspec.json.schema_components(kinds, ref_template=_REFERENCE)
    refusals = {
        status: {"description": why, "content": {"application/json": {"schema": problem}}}
        for status, why in _REFUSALS.items()
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Closebell feed",
            "version": version("closebell"),
            "description": "Levels, ticks, holdings, events and explanations. Every route only reads.",
        },
        "paths": {
            route.path: {"get": _operation(route, reply, refusals)}
            for route, reply in zip(ROUTES, replies, strict=True)
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{"token": []}] if token else [],
    }


def _operation(route: Route, reply: dict[str, Any], refusals: dict[str, Any]) -> dict[str, Any]:
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": _IN_PATH[name]}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    fields = {each.encode_name: each.type for each in msgspec.structs.fields(route.query)}
    parameters += [
        {"name": name, "in": "query", "schema": msgspec.json.schema(kind)} for name, kind in fields.items()
    ]
    content: dict[str, Any] = {"application/json": {"schema": reply}}
    if "format" in fields:
        content["text/csv"] = {"schema": {"type": "string"}}
    if route.handler is stream_ticks:
        parameters.append({"name": "Last-Event-ID", "in": "header", "schema": {"type": "string"}})
        content = {"text/event-stream": {"schema": reply}}
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    return {
        "operationId": route.handler.__name__,
        "summary": summary,
        **({"description": description} if description else {}),
        "parameters": parameters,
        "responses": {"200": {"description": summary, "content": content}, **refusals},
    }

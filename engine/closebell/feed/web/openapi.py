"""The OpenAPI document, made from the routes and the structs that they take and give."""

import inspect
import re
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from closebell.feed.web.replies import Gap, Problem
from closebell.feed.web.routing import Route

Schema = dict[str, Any]
_REFERENCE = "#/components/schemas/{name}"
_IN_PATH = {
    "index": {"type": "string", "description": "The index's id, percent-encoded."},
    "date": {"type": "string", "format": "date", "description": "The date of a close."},
}
_REFUSALS = {
    "400": "A parameter or the body cannot be used, or the book would refuse the instruction.",
    "401": "The route needs a token, and the request gave none that the feed knows.",
    "404": "There is no such index, level or basket.",
    "503": "The feed is too busy for this, is still reading its history, or cannot reach Kafka.",
}
_FORBIDDEN = {"403": "The feed has no operators, or the token is the subscribers'."}
_PAGE_HEADERS = {
    "X-Total-Count": {"description": "How many pass the filters.", "schema": {"type": "integer"}},
    "Link": {"description": 'The next page, as rel="next", if there is one.', "schema": {"type": "string"}},
}


def document(routes: Sequence[Route], *, token: bool) -> dict[str, Any]:
    kinds = [Problem, Gap]
    for route in routes:
        kinds += [*(route.reply if route.streams else [route.reply]), *filter(None, [route.body])]
    references, schemas = msgspec.json.schema_components(kinds, ref_template=_REFERENCE)
    schema_of = dict(zip(kinds, references, strict=True)).__getitem__
    bearer = {"type": "http", "scheme": "bearer"}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Closebell feed",
            "version": version("closebell"),
            "description": "Levels, ticks, holdings, events and explanations. Only an operator can change anything.",
        },
        "paths": {
            route.path: {"post" if route.body else "get": _operation(route, schema_of)} for route in routes
        },
        "components": {"schemas": schemas, "securitySchemes": {"token": bearer, "operator": bearer}},
        "security": [{"token": []}] if token else [],
    }


def _operation(route: Route, schema_of: Callable[[Any], Schema]) -> dict[str, Any]:
    def as_json(kind: Any) -> dict[str, Any]:
        return {"application/json": {"schema": schema_of(kind)}}

    parameters = [
        {"name": name, "in": "path", "required": True, "schema": _IN_PATH[name]}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    fields = {each.encode_name: each.type for each in msgspec.structs.fields(route.query)}
    parameters += [
        {"name": name, "in": "query", "schema": msgspec.json.schema(kind)} for name, kind in fields.items()
    ]
    if route.streams:
        parameters.append({"name": "Last-Event-ID", "in": "header", "schema": {"type": "string"}})
        content = {"text/event-stream": {"schema": {"anyOf": [*map(schema_of, (*route.reply, Gap))]}}}
    else:
        content = as_json(route.reply) | (
            {"text/csv": {"schema": {"type": "string"}}} if "format" in fields else {}
        )
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    answer = {"description": summary, "content": content} | (
        {"headers": _PAGE_HEADERS} if "after" in fields else {}
    )
    refusals = _REFUSALS | (_FORBIDDEN if route.for_operators else {})
    return {
        "operationId": route.handler.__name__,
        "summary": summary,
        **({"description": description} if description else {}),
        **({"requestBody": {"required": True, "content": as_json(route.body)}} if route.body else {}),
        **({"security": [{"operator": []}]} if route.for_operators else {}),
        "parameters": parameters,
        "responses": {"200": answer}
        | {status: {"description": why, "content": as_json(Problem)} for status, why in refusals.items()},
    }

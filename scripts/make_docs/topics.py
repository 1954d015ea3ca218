"""The catalogue, the AsyncAPI document and the JSON Schemas in topics/, from the message structs.

The examples in topics/examples are kept by hand, so that they go on showing what earlier releases sent.
"""

import json
from importlib.metadata import version
from typing import get_args

import msgspec

from closebell.messages.control import Control
from closebell.messages.events import EVENTS
from closebell.messages.intake import cancellation, kinds_on
from closebell.messages.markers import Marker
from closebell.messages.outputs import Basket, Level, Reject
from closebell.messages.records import KINDS, Trade
from closebell.messages.records.market import Closes
from closebell.messages.ticks import Tick
from closebell.messages.topics import DEFAULT_PARTITIONS, MARKET_TOPICS, TOPICS

# The structs on each public topic. Internal topics are no part of the contract.
MESSAGES = {
    **{
        topic: (*kinds_on(topic), *map(cancellation, kinds_on(topic)), *get_args(Marker))
        for topic in MARKET_TOPICS
    },
    "trades": (Trade,),
    "control": get_args(Control),
    "levels": (Level,),
    "events": EVENTS,
    "baskets": (Basket,),
    "ticks": (Tick,),
    "rejects": (Reject,),
}
MESSAGES["prices"] += (Closes,)


def components(structs, ref_template):
    refs, schemas = msgspec.json.schema_components(structs, ref_template=ref_template)
    for struct in structs:
        schema = schemas[struct.__name__]
        if "cancelled" in schema["properties"]:
            schema["properties"]["cancelled"] = {"const": True}
    # Where a topic has one kind of record, a record may leave out its type.
    alone = [kinds[0] for kinds in map(kinds_on, MARKET_TOPICS) if len(kinds) == 1]
    for struct in (*alone, *map(cancellation, alone), Trade):
        if struct in structs:
            schemas[struct.__name__]["required"].remove("type")
    for kind in (kind for kind in KINDS.values() if kind.dateless and kind in structs):
        for struct in (kind, cancellation(kind)):
            schemas[struct.__name__]["required"].remove("date")
    return list(refs), dict(sorted(schemas.items()))


def value_of(topic, refs):
    """One message's value: an object, or on an input topic an array of them too."""
    one = refs[0] if len(refs) == 1 else {"anyOf": refs}
    return {"anyOf": [one, {"type": "array", "items": one}]} if TOPICS[topic].role == "input" else one


def json_schema(topic):
    refs, schemas = components(MESSAGES[topic], "#/$defs/{name}")
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": topic}
    return heading | {"description": TOPICS[topic].summary} | value_of(topic, refs) | {"$defs": schemas}


def asyncapi():
    channels, operations, schemas = {}, {}, {}
    for name, structs in MESSAGES.items():
        topic = TOPICS[name]
        refs, used = components(structs, "#/components/schemas/{name}")
        schemas |= used
        key = {"type": "string", "description": f"The {topic.key}, in UTF-8."}
        message = {
            "payload": value_of(name, refs),
            "bindings": {"kafka": {} if topic.key == "none" else {"key": key}},
        }
        configuration = {
            "cleanup.policy": [topic.configs["cleanup.policy"]],
            "retention.ms": int(topic.configs["retention.ms"]),
        }
        channels[name] = {
            "address": f"{{prefix}}.{name}",
            "description": topic.summary,
            "parameters": {"prefix": {"default": "closebell", "description": "CLOSEBELL_PREFIX."}},
            "messages": {name: message},
            "bindings": {
                "kafka": {
                    "partitions": topic.partitions or DEFAULT_PARTITIONS,
                    "topicConfiguration": configuration,
                }
            },
        }
        action = "receive" if topic.role == "input" else "send"
        operations[f"{action}_{name}"] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
    about = "Read output topics with isolation.level=read_committed. Schemas only gain optional fields."
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Closebell", "version": version("closebell"), "description": about},
        "defaultContentType": "application/json",
        "servers": {"kafka": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": channels,
        "operations": operations,
        "components": {"schemas": dict(sorted(schemas.items()))},
    }


def catalogue():
    lines = [
        "# Topic catalogue",
        "",
        "`make docs` writes this page. A topic's full name is the prefix, a dot and its name.",
        f"N is the journal's number of partitions, fixed when the topics are made ({DEFAULT_PARTITIONS} by default).",
        "",
        "| Topic | Role | Key | Partitions | Kept | Holds | Format |",
        "|---|---|---|---|---|---|---|",
    ]
    for name, topic in TOPICS.items():
        kept = f"{topic.retention_days} days" if topic.retention_days else "for ever"
        links = (
            f"[schema](schemas/{name}.json), [examples](examples/{name}.jsonl)"
            if name in MESSAGES
            else "private"
        )
        cells = (f"`{name}`", topic.role, topic.key, topic.partitions or "N")
        cells += ("latest of each key" if topic.compacted else kept, topic.summary, links)
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines) + "\n"


def files():
    """Each generated file's text, by its path under topics/."""
    documents = {"asyncapi.json": asyncapi()} | {
        f"schemas/{topic}.json": json_schema(topic) for topic in MESSAGES
    }
    texts = {
        name: json.dumps(document, indent=1, ensure_ascii=False) + "\n"
        for name, document in documents.items()
    }
    return texts | {"catalogue.md": catalogue()}

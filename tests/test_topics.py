"""topics/ says what the code does."""

import json

import jsonschema
import msgspec
import pytest

from closebell.messages.intake import Intake
from closebell.messages.journal import Refused
from closebell.messages.topics import SOURCE_TOPICS, TOPICS
from scripts.make_docs import ROOT
from scripts.make_docs.topics import MESSAGES
from tests.desk import ARRIVED

FOLDER = ROOT / "topics"


def examples(topic):
    return (FOLDER / f"examples/{topic}.jsonl").read_bytes().splitlines()


def schema_accepts(topic, value):
    schema = json.loads((FOLDER / f"schemas/{topic}.json").read_bytes())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema).is_valid(json.loads(value))


def sequencer_accepts(topic, value):
    intake = Intake(topic, 0, 0)
    intake.add(0, None, value, ARRIVED)
    refused = [item.reject for item in intake.entry(1).items if isinstance(item, Refused)]
    # A sender's own `set_aside` goes to rejects too, under the sender's source.
    return all(reject.source != intake.source for reject in refused)


def test_every_public_topic_has_a_schema():
    assert set(MESSAGES) == {name for name, topic in TOPICS.items() if topic.role != "internal"}


@pytest.mark.parametrize("topic", MESSAGES)
def test_every_message_has_an_example_and_every_example_fits_the_schema(topic):
    shown = set()
    for line in examples(topic):
        assert schema_accepts(topic, line), line
        for struct in MESSAGES[topic]:
            try:
                msgspec.json.decode(line, type=struct)
            except msgspec.ValidationError:
                continue
            shown.add(struct)
    assert [struct.__name__ for struct in MESSAGES[topic] if struct not in shown] == []


@pytest.mark.parametrize("topic", SOURCE_TOPICS)
def test_the_sequencer_takes_every_example(topic):
    assert [line for line in examples(topic) if not sequencer_accepts(topic, line)] == []


@pytest.mark.parametrize(
    "value",
    [
        b'{"date": "2024-03-04", "symbol": "A", "close": 0}',
        b'{"date": "2024-03-04", "symbol": "A"}',
        b'{"date": "2024-03-04", "symbol": "A", "close": 1, "open": 1}',
        b'{"date": "2024-03-04", "symbol": "A", "cancelled": false}',
        b'{"date": "2024-03-04"}',
    ],
)
def test_the_schema_refuses_what_the_sequencer_refuses(value):
    assert (schema_accepts("prices", value), sequencer_accepts("prices", value)) == (False, False)

"""Turns what Kafka refuses, and trying again cannot mend, into its cause and its remedy."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from aiokafka import errors

from closebell.errors import ClosebellError
from closebell.messages.topics import MAX_ENTRY_BYTES, MAX_MESSAGE_BYTES
from closebell.stream.finding import Finding
from closebell.stream.settings import KafkaUnreachable, Settings


class Refusal(ClosebellError):
    """Only the cluster's administrator can mend it."""


def set_command(settings: Settings, topic: str, configs: Mapping[str, object]) -> str:
    changes = ",".join(f"{name}={value}" for name, value in configs.items())
    return (
        f"kafka-configs.sh --bootstrap-server {settings.kafka} --alter --entity-type topics "
        f"--entity-name {topic} --add-config {changes}"
    )


def missing_acl(settings: Settings, kind: str, name: str, *operations: str) -> Finding:
    """`kind` is topic, group or transactional-id."""
    principal = shlex.quote(f"User:{settings.username or 'NAME'}")
    flags = " ".join(f"--operation {operation}" for operation in operations)
    return Finding(
        "fault",
        f"This login lacks the ACL for {' and '.join(operations)} on the {kind.replace('-', ' ')} {name}.",
        "Have it granted:",
        f"kafka-acls.sh --bootstrap-server {settings.kafka} --add --allow-principal {principal} {flags} "
        f"--{kind} {name}",
    )


def refusal(settings: Settings, error: BaseException | None, written: str = "") -> Refusal | None:
    """`written` is the topic that was being written, if one was. None for an error that may pass."""
    while error:
        if cause := _cause(settings, error, written):
            return Refusal(str(cause))
        # aiokafka wraps what it did not expect.
        error = error.__cause__
    return None


def _cause(settings: Settings, error: BaseException, written: str) -> Finding | str | None:
    named = error.args[0] if error.args else written
    if isinstance(named, set | frozenset):
        named = min(named)
    name = str(getattr(named, "topic", named))
    match error:
        case errors.TopicAuthorizationFailedError():
            return missing_acl(settings, "topic", name, "Write" if written else "Read")
        case errors.GroupAuthorizationFailedError():
            return missing_acl(settings, "group", name, "Read")
        case errors.TransactionalIdAuthorizationFailed():
            return missing_acl(settings, "transactional-id", name, "Write")
        case errors.ClusterAuthorizationFailedError():
            return (
                "Kafka gives this login no producer id. Have it granted Write on the topics under "
                f"{settings.topic('')}, and before Kafka 2.8 IdempotentWrite on the cluster."
            )
        case errors.MessageSizeTooLargeError() | errors.RecordListTooLargeError() if written:
            needed = {"max.message.bytes": MAX_ENTRY_BYTES + MAX_MESSAGE_BYTES}
            return (
                f"A message is larger than the max.message.bytes (or the segment.bytes) of {written}. "
                f"Have it raised: {set_command(settings, written, needed)}"
            )
        case errors.InvalidTimestampError():
            return (
                f"Kafka refused the time on a message for {written}. Set this machine's clock, or have the "
                "topic's message.timestamp.before.max.ms and message.timestamp.after.max.ms widened."
            )
        case errors.InvalidSessionTimeoutError():
            return (
                "Kafka refused the session timeout. Give a --session-timeout between the brokers' "
                "group.min.session.timeout.ms and group.max.session.timeout.ms."
            )
        case errors.InvalidTransactionTimeout():
            return "Kafka refused every transaction timeout. Have the brokers' transaction.max.timeout.ms raised."
    return None


@contextmanager
def kafka_errors(settings: Settings) -> Iterator[None]:
    """Turns the client's exceptions into ones that the command line reports in a sentence."""
    try:
        yield
    except (TimeoutError, errors.KafkaError) as error:
        if refused := refusal(settings, error):
            raise refused from None
        if isinstance(error, TimeoutError | errors.KafkaTimeoutError) or error.retriable:
            cause = str(error) or "no answer in time"
            raise KafkaUnreachable(f"Lost Kafka at {settings.kafka} ({cause}). Try again.") from None
        raise ClosebellError(f"Kafka at {settings.kafka} refused a request: {error}") from None

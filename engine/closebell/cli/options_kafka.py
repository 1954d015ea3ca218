"""The options of every command that talks to Kafka. The command receives them as one `settings` argument."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

_KAFKA = click.option(
    "--kafka", metavar="HOST:PORT", help="Brokers, with commas between.  [CLOSEBELL_KAFKA, or 127.0.0.1:9092]"
)
_PREFIX = click.option(
    "--prefix", metavar="NAME", help="Starts every topic, group and key.  [CLOSEBELL_PREFIX, or closebell]"
)
_REDIS = click.option(
    "--redis", metavar="URL", help="The Redis server.  [CLOSEBELL_REDIS, or 127.0.0.1:6379]"
)
state_option = click.option(
    "--state", type=Path, metavar="DIR", help="Use the state of `closebell run`, not Kafka."
)


def kafka_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --kafka and --prefix."""

    @functools.wraps(command)
    def with_settings(kafka: str | None, prefix: str | None, redis: str | None = None, **rest: Any) -> Any:
        from closebell.stream.settings import Settings

        return command(settings=Settings.from_environment(kafka, prefix, redis), **rest)

    return _KAFKA(_PREFIX(with_settings))


def kafka_and_redis_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --kafka, --prefix and --redis."""
    return _REDIS(kafka_options(command))

"""Fixtures that run real servers on free loopback ports."""

import os
import uuid

import pytest

from scripts.servers import Broker, Redis, Unavailable, free_ports


def start_or_skip(server):
    """A machine without the server skips its tests, unless it is CI."""
    try:
        server.start()
    except Unavailable as error:
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(str(error), pytrace=False)
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def kafka_broker(tmp_path_factory):
    """The session's broker, with stop() and start(). A test that stops it must start it again."""
    broker = Broker(tmp_path_factory.mktemp("kafka"), *free_ports(2))
    try:
        start_or_skip(broker)
        yield broker
    finally:
        broker.stop(kill=True)


@pytest.fixture(scope="session")
def kafka(kafka_broker):
    """The broker's host:port. It creates no topic unasked."""
    return kafka_broker.address


@pytest.fixture
def prefix():
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.fixture
def redis_server(tmp_path_factory):
    """Has `url`, `address`, `port` and `password`. stop() then start() gives it back empty."""
    server = Redis(tmp_path_factory.mktemp("redis"), *free_ports(1))
    try:
        start_or_skip(server)
        yield server
    finally:
        server.stop(kill=True)

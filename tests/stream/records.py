"""Kafka records for the tests that need no broker."""

from aiokafka import ConsumerRecord


def record(offset, arrived, value, key=None):
    return ConsumerRecord("", 0, offset, arrived, 1, key, value, None, 0, len(value), ())

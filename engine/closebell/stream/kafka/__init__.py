"""Kafka itself: its topics, and reading and writing them. Nothing here knows of indices."""

from closebell.stream.kafka import aiokafka_workarounds  # noqa: F401

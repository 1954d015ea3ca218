"""Kafka itself: its topics, and reading and writing them. Nothing here knows of indices."""

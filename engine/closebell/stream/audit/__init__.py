"""Calculates again what was published, to explain it, replay it or verify it."""

"""The copy of the ticks in Redis."""

"""Events of the equity family."""

"""Events of the defined-outcome family."""

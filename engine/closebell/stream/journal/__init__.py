"""The one order of all inputs: the sequencer that writes it, and reading it back."""

"""The one order of all inputs: the sequencer that writes it, reading it back, and how far it is published."""

"""Closebell on Kafka: the sequencer, the calculator, and the programs that write and read its topics."""
